"""Builds and caches the stages of a run. A stage is a folder named by a hash of its inputs, and is whole or absent."""

import gc
import inspect
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from neureo.core.console import status
from neureo.core.errors import InputError, NeureoError
from neureo.core.resources import memory_budget, release_memory, resident_memory
from neureo.core.sharding import barrier, from_first_rank, other_ranks_waiting, rank
from neureo.core.storage import PARTIAL_SUFFIX, atomic_path, read_json, remove, write_json
from neureo.data.cache import Keys

Result = TypeVar("Result")

_RECORD = "stage.json"


@dataclass(frozen=True)
class Stage:
    """A cached call `function(out, *arguments)` that fills the folder `out`.

    Stages among the arguments arrive as their folders. The function must read nothing but its arguments.
    """

    path: Path
    function: Callable[..., None]
    arguments: tuple[Any, ...]
    outputs: Sequence[str]  # files or folders that it must make; it must make something in any case
    on_every_rank: bool

    def folder(self) -> Path:
        """Returns the finished folder, and builds it if need be.

        Under torchrun, all ranks must ask in the same order.
        """
        if on_first_rank(self._is_whole):
            return self.path
        # Inputs come before the lock, so nobody holds two locks and nobody can deadlock.
        arguments = _replaced(self.arguments, Stage.folder)
        with self._locked():
            if on_first_rank(self._is_whole):
                return self.path
            if self.on_every_rank and rank() != 0:
                with tempfile.TemporaryDirectory() as discarded:
                    self._call(Path(discarded), arguments)
            on_first_rank(lambda: self._build(arguments))
            if self._is_resumable:
                remove_unmapped(self._work)
            elif resident_memory() > memory_budget() // 4:
                gc.collect()  # cycles keep a stage's files mapped, which counts as memory
        release_memory()
        return self.path

    @property
    def unfinished_size(self) -> int:
        """The bytes that a stopped build has left for the next."""
        return sum(_sizes(self._work).values())

    def _build(self, arguments: tuple[Any, ...]) -> None:
        remove(self.path)
        remove_partials(self.path.parent, self.path.name)
        with atomic_path(self.path) as out:
            out.mkdir()
            with nullcontext() if self.on_every_rank else other_ranks_waiting():
                self._call(out, arguments)
            if missing := self._missing(out):
                raise NeureoError(f"The stage {self.path.name} ended without {missing}. Run again to go on with it.")
            write_json(out / _RECORD, _sizes(out))

    def _call(self, out: Path, arguments: tuple[Any, ...]) -> None:
        self.function(out, *arguments, **({"work": self._work} if self._is_resumable else {}))

    @property
    def _is_resumable(self) -> bool:
        return "work" in inspect.signature(self.function).parameters

    @property
    def _work(self) -> Path:
        return self.path.with_name(f".{self.path.name}.work")

    def _is_whole(self) -> bool:
        """Checks the sizes of the stage's files. Models share them by hard links, so they can be cut short later."""
        try:
            return read_json(self.path / _RECORD) == _sizes(self.path) and not self._missing(self.path)
        except InputError:
            return False

    def _missing(self, out: Path) -> str:
        made = {entry.name for entry in out.iterdir()} - {_RECORD}
        return ", ".join(f"`{name}`" for name in self.outputs if name not in made) or ("" if made else "any output")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with ExitStack() as stack:
            if rank() == 0:
                lock = FileLock(self.path.with_name(f".{self.path.name}.lock"))
                try:
                    stack.enter_context(lock.acquire(timeout=0))
                except Timeout:
                    status(f"Waiting for another run to finish {self.path.name}")
                    stack.enter_context(lock.acquire(poll_interval=0.5))
            yield


class Store:
    """A folder of stages. Any number of runs may share one."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._keys = folder.absolute(), Keys()

    def stage(
        self,
        function: Callable[..., None],
        *arguments: Any,
        outputs: Sequence[str] = (),
        on_every_rank: bool = False,
    ) -> Stage:
        """Name a stage without building it. A parameter `work` of the function gets a folder that outlives a kill."""
        key = self._keys.of_call(function, _replaced(arguments, lambda stage: stage.path.name))
        path = self._folder / f"{function.__name__.replace('_', '-')}-{key}"
        return Stage(path, function, arguments, outputs, on_every_rank)


def on_first_rank(function: Callable[[], Result]) -> Result:
    """Calls the function on rank 0 only. The others wait, and get its result or its error."""
    return next(from_first_rank(lambda: (function() for _ in range(1))))


def remove_unmapped(folder: Path) -> None:
    """Remove a folder once no rank maps its files, as NFS and Windows demand. Every rank must call this."""
    gc.collect()  # reference cycles keep files mapped
    barrier()
    on_first_rank(lambda: remove(folder))


def remove_partials(folder: Path, name: str = "*") -> None:
    """Clear away what a killed process left half-written. The caller holds the lock on it."""
    for partial in folder.glob(f".{name}.*{PARTIAL_SUFFIX}"):
        remove(partial)


def _replaced(value: Any, replace: Callable[[Stage], Any]) -> Any:
    if isinstance(value, Stage):
        return replace(value)
    if isinstance(value, dict):
        return {key: _replaced(item, replace) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_replaced(item, replace) for item in value)
    return value


def _sizes(folder: Path) -> dict[str, int]:
    files = (file for file in sorted(folder.rglob("*")) if file.is_file() and file != folder / _RECORD)
    return {file.relative_to(folder).as_posix(): file.stat().st_size for file in files}
