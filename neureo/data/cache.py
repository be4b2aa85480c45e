"""The cache of stages. A stage is a folder that is built once, and is whole or absent.

Its name is a hash of its arguments, of the files that they name, and of the code. Code counts by whole files and by the
versions of libraries, so any edit or upgrade builds the stages again.
"""

import gc
import inspect
import json
import os
import re
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import xxhash
from filelock import FileLock, Timeout

from neureo.core.console import status
from neureo.core.errors import InputError, NeureoError
from neureo.core.hub import pinned_commit
from neureo.core.plugins import ClassSpec
from neureo.core.resources import memory_budget, release_memory, resident_memory
from neureo.core.settings import Pretrained, Settings
from neureo.core.sharding import barrier, from_first_rank, other_ranks_waiting, rank
from neureo.core.storage import PARTIAL_SUFFIX, atomic_path, file_digest, read_json, remove, write_json
from neureo.data.reader import is_stream, require_file
from neureo.text.settings import CorpusSettings

# The libraries that shape a stage's result. The others only show, check or store it.
LIBRARIES = {
    *("chardet", "markdown-it-py", "numba", "numpy", "onnxruntime", "pytorch-lightning", "regex", "sacrebleu"),
    *("sacremoses", "scipy", "sentencepiece", "snowballstemmer", "torch", "transformers", "ufal-udpipe"),
}
_THIS_PROCESS = secrets.token_hex(8)

Result = TypeVar("Result")

_RECORD = "stage.json"


class Keys:
    """Makes the keys of one run, and reads each file once. No key depends on where a file or the code lies."""

    def __init__(self) -> None:
        self._file, self._folder, self._package = cache(_file), cache(_folder), cache(_package)

    def of_call(self, function: Callable[..., None], arguments: Any) -> str:
        """Returns the key of `function` called with these arguments."""
        classes: set[type] = set()
        described = self._described(arguments, classes)
        return _hash([sorted(set(map(self._code, (Keys, function, *classes)))), function.__qualname__, described])

    def _code(self, definition: Any) -> str:
        if getattr(sys.modules.get(definition.__module__), "__file__", None) is None:
            return f"{_THIS_PROCESS} {id(definition)}"  # typed into a notebook, so it holds only while it lives
        return self._package(definition.__module__.partition(".")[0])

    def _described(self, value: Any, classes: set[type], folders: bool = False) -> Any:
        """Returns the value as plain JSON data, and adds the classes that it names to `classes`."""
        if isinstance(value, Path):
            return self._folder(value) if folders and value.is_dir() else self._file(value)
        if isinstance(value, ClassSpec):
            classes.add(value.resolve())
            return [value.class_path, value.init_args, self._named_files(value.init_args)]
        if isinstance(value, Settings):
            classes.add(type(value))
            return [type(value).__name__, self._settings(value, classes)]
        if isinstance(value, Mapping):
            return {key: self._described(item, classes, folders) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._described(item, classes, folders) for item in value]
        return value

    def _settings(self, settings: Settings, classes: set[type]) -> dict[str, Any]:
        described = {}
        for name, value in settings:
            field = type(settings).model_fields.get(name)
            if field and Pretrained in field.metadata and value is not None:
                described[name] = self._folder(Path(value)) if Path(value).is_dir() else [value, pinned_commit(value)]
            elif not (field and field.exclude):
                described[name] = self._described(value, classes, folders=not isinstance(settings, CorpusSettings))
        return described

    def _named_files(self, value: Any) -> list[Any]:
        """Hashes the files that `init_args` name. Paths are strings there, so any name of a file counts as one."""
        if isinstance(value, dict | list):
            items = [value[key] for key in sorted(value)] if isinstance(value, dict) else value
            return [digest for item in items for digest in self._named_files(item)]
        return [self._file(Path(value))] if isinstance(value, str) and _is_file(value) else []


def _package(name: str) -> str:
    """Hashes the Python files of a top-level package or module, and the versions of libraries.

    What a user's code imports is unknown, so every installed library counts for it. If it is not installed, the
    modules and packages beside it count too.
    """
    module = sys.modules[name]
    places = [Path(place) for place in getattr(module, "__path__", None) or [str(module.__file__)]]
    root, versions = places[0].parent, _installed()
    if name == "neureo":
        versions = {library: versions.get(library, "") for library in LIBRARIES}
    elif name not in sys.stdlib_module_names and root.name not in ("site-packages", "dist-packages"):
        places += [*root.glob("*.py"), *(file.parent for file in root.glob("*/__init__.py"))]
    files = {
        file.relative_to(place.parent): file
        for place in places
        for file in (place, *place.rglob("*.py"))
        if file.is_file()
    }
    return _hash([{own.as_posix(): _source(own, file) for own, file in files.items()}, versions])


def _source(relative: Path, file: Path) -> str:
    """Hashes a module's file. A loaded module keeps its first hash, since an edit does not run until it is reloaded."""
    loaded = sys.modules.get(".".join(relative.with_suffix("").parts).removesuffix(".__init__"))
    spec = getattr(loaded, "__spec__", None)  # a reload makes a new one
    return vars(spec).setdefault("neureo_digest", file_digest(file)) if spec else file_digest(file)


@cache
def _installed() -> dict[str, str]:
    """Returns the version of each installed library. Of two copies, the one that Python imports counts."""
    found = [library.metadata for library in metadata.distributions()]
    return {re.sub("[._]", "-", str(own["Name"]).lower()): own["Version"] for own in reversed(found)}


def _hash(value: Any) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(value, sort_keys=True).encode())


def _file(path: Path) -> list[str]:
    require_file(path)
    if is_stream(path):
        raise InputError(path, None, "is a pipe or a device, which can be read only once", "Save it to a file")
    return [path.name, file_digest(path)]  # the name tells the format


def _folder(folder: Path) -> dict[str, str]:
    """Hashes each file in a folder, except hidden ones such as those of git."""
    names = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    return {name.as_posix(): file_digest(folder / name) for name in names if "/." not in f"/{name.as_posix()}"}


def _is_file(name: str) -> bool:
    return os.path.isfile(name)  # noqa: PTH113 (this one takes a string of any length)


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
