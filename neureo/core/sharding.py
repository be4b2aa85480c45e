"""Shares the shards of a stage among threads, processes and the ranks of `torchrun`.

A finished shard is never computed again. With one rank, PyTorch is not imported.
"""

import atexit
import gc
import os
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from datetime import timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import xxhash

from neureo.core.console import progress
from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to, release_memory, spare_memory, thread_budget
from neureo.core.storage import PARTIAL_SUFFIX, atomic_path, remove

Item = TypeVar("Item")
Result = TypeVar("Result")

_PATIENCE = timedelta(days=7)  # the others wait while rank 0 builds tables, or waits for input

_others_wait = ContextVar("others_wait", default=False)

Shard = TypeVar("Shard")

_PROCESS_MEMORY = 2**29  # about what a worker takes, with its imports and a shard as strings
_IDLE_SECONDS = 20  # after which a worker ends, so that none outlives a killed job for long


def rank() -> int:
    return int(os.environ["RANK"]) if world_size() > 1 else 0


def world_size() -> int:
    return int(os.environ["WORLD_SIZE"]) if "TORCHELASTIC_RUN_ID" in os.environ else 1


def broadcast(value: Item) -> Item:
    """Return rank 0's value on every rank."""
    if world_size() == 1:
        return value
    import torch.distributed

    box = [value]
    torch.distributed.broadcast_object_list(box, src=0, group=_group())
    return box[0]


def from_first_rank(make_items: Callable[[], Iterable[Item]]) -> Iterator[Item]:
    """Make the items on rank 0 alone, and yield them on every rank.

    The ranks share one standard input, so only one may read it. While the others wait, they run rank 0's errands.
    """
    if world_size() > 1:
        _group()  # joining has a short time-out, so it comes before rank 0's work
    items = iter(make_items() if rank() == 0 else ())
    while True:
        try:
            taken: list[Item] | NeureoError = [next(items)]
        except StopIteration:
            taken = []
        except NeureoError as error:
            taken = error
        received: Any = broadcast(taken)
        while isinstance(received, _Errand):
            outcome = _own_share(*received)
            # Once rank 0 has the outcome it may remove the errand's files, which NFS refuses while they are mapped.
            received = None
            gc.collect()
            with suppress(NeureoError):  # rank 0 gets it too, and passes it on as its result
                _gathered(outcome)
            received = broadcast(None)
        if not _raise_errors(received):
            return
        yield received[0]


def other_ranks_waiting() -> AbstractContextManager[None]:
    """Mark a block in which the other ranks wait in `from_first_rank`, so that rank 0 may give them work."""
    return _waiting(world_size() > 1)


def with_waiting_ranks(function: Callable[[Sequence[Item]], None], items: Sequence[Item]) -> None:
    """Apply the function to the items. Ranks that wait for this one take their shares, so both must pickle."""
    if _others_wait.get() and len(items) > 1:
        with _waiting(False):
            _gathered(_own_share(*broadcast(_Errand(function, items))))
    else:
        function(items)


class _Errand(NamedTuple):
    """Work that rank 0 sends to the waiting ranks."""

    function: Callable[[Sequence[Any]], None]
    items: Sequence[Any]


def sharded(function: Callable[[Sequence[Item]], Sequence[Result]], items: Sequence[Item]) -> list[Result]:
    """Apply the function to each rank's share of the items, and return all results in order. Every rank must call."""
    size = world_size()
    if size == 1:
        return list(function(items))
    _group()  # joining has a short time-out, so it comes before the work
    shares = _gathered(_own_share(function, items))
    return [shares[index % size][index // size] for index in range(len(items))]


def barrier() -> None:
    """Wait until every rank has come here."""
    if world_size() > 1:
        _gathered(None)


def _own_share(function: Callable[[Sequence[Item]], Result], items: Sequence[Item]) -> Result | NeureoError:
    try:
        return function(items[rank() :: world_size()])
    except NeureoError as error:
        return error.with_traceback(None)  # its frames would keep the items' files mapped


def _gathered(own: Result | NeureoError) -> list[Result]:
    """Return every rank's value, or raise the first that is an error."""
    import torch.distributed

    values: list[Any] = [None] * world_size()
    torch.distributed.all_gather_object(values, own, group=_group())
    return [_raise_errors(value) for value in values]


@contextmanager
def _waiting(others_wait: bool) -> Iterator[None]:
    before = _others_wait.set(others_wait)
    try:
        yield
    finally:
        _others_wait.reset(before)


def _raise_errors(value: Item | NeureoError) -> Item:
    """Raise a value that is an error. Errors travel like results, so that no rank is left waiting."""
    if isinstance(value, NeureoError):
        raise value
    return value


@cache
def _group() -> Any:
    """Join the other ranks, and return the gloo group in which they pass Python objects and wait for each other.

    Only this group waits for days. DDP takes over the default group, which keeps PyTorch's time-out, so that a training
    job with a hung rank fails instead of holding its GPUs.
    """
    import torch.distributed

    if not torch.distributed.is_initialized():
        torch.distributed.init_process_group(_backend())
        atexit.register(lambda: torch.distributed.is_initialized() and torch.distributed.destroy_process_group())
    return torch.distributed.new_group(backend="gloo", timeout=_PATIENCE)


def _backend() -> str:
    """Name a backend for both kinds of device. With a GPU, PyTorch takes NCCL alone, which CPU tensors cannot use."""
    import torch.distributed

    return "cpu:gloo,cuda:nccl" if torch.cuda.is_available() and torch.distributed.is_nccl_available() else "gloo"


def run_shards(
    function: Callable[[Shard, Path], object],
    shards: Sequence[Shard],
    folder: Path,
    description: str,
    holds_gil: bool = False,
    workers: int | None = None,
) -> list[Path]:
    """Call `function(shard, out)`, which fills the folder `out`, for each shard that `folder` does not hold yet.

    Gives the shards' folders, in order. The function runs on threads, or in processes if it `holds_gil`, and at most
    `workers` at a time on a machine. It and the shards must pickle; a stored layer or corpus does so as its path.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
        remove(leftover)
    outs = [folder.absolute() / _name(index, shard) for index, shard in enumerate(shards)]
    waiting = [(shard, out) for shard, out in zip(shards, outs, strict=True) if not out.is_dir()]
    with_waiting_ranks(partial(_run_here, function, description, holds_gil, workers), waiting)
    return outs


def _name(index: int, shard: object) -> str:
    """Name a shard's folder. It has the shard's hash, so that work which is cut up anew reuses no old results."""
    return f"{index:05}-{xxhash.xxh32_hexdigest(pickle.dumps(shard))}"


def _run_here(
    function: Callable[[Any, Path], object],
    description: str,
    holds_gil: bool,
    most_workers: int | None,
    jobs: Sequence[tuple[Any, Path]],
) -> None:
    workers = min(thread_budget(), most_workers or len(jobs), len(jobs))
    if holds_gil and workers > 1:
        workers = min(workers, spare_memory() // _PROCESS_MEMORY)
    with progress(description, len(jobs), "shard") as advance:
        if workers <= 1:
            for shard, out in jobs:
                _run_one(function, shard, out)
                advance(1)
            return
        run = partial(_run_in_worker, spare_memory() // workers) if holds_gil else _run_one
        with (_processes if holds_gil else _threads)(workers) as pool:
            for future in as_completed([pool.submit(run, function, *job) for job in jobs]):
                future.result()
                advance(1)
    release_memory()


def _run_one(function: Callable[[Any, Path], object], shard: Any, out: Path) -> None:
    with atomic_path(out) as unfinished:
        unfinished.mkdir()
        function(shard, unfinished)


def _run_in_worker(memory: int, function: Callable[[Any, Path], object], shard: Any, out: Path) -> None:
    with limited_to(memory, threads=1):
        _run_one(function, shard, out)


@contextmanager
def _threads(count: int) -> Iterator[Executor]:
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    """Yield a pool of loky's, which neither forks a process with threads nor runs the user's script again."""
    from joblib.externals.loky import ProcessPoolExecutor

    deaf_to_ctrl_c = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, **deaf_to_ctrl_c)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
