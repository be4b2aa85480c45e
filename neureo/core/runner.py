"""The one runner of sharded work: on the cores of a machine and the ranks of `torchrun`, and never twice."""

import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import xxhash

from neureo.core.console import progress
from neureo.core.resources import limited_to, release_memory, spare_memory, thread_budget
from neureo.core.sharding import with_waiting_ranks
from neureo.core.storage import PARTIAL_SUFFIX, atomic_path, remove

Shard = TypeVar("Shard")

_PROCESS_MEMORY = 2**29  # about what a worker takes, with its imports and a shard as strings
_IDLE_SECONDS = 20  # after which a worker ends, so that none outlives a killed job for long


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
    """With the shard itself in it, so that work which is cut up anew does not meet the results of other cuts."""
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
    """Those of loky, which neither fork a process with threads nor run the user's script again."""
    from joblib.externals.loky import ProcessPoolExecutor

    deaf_to_ctrl_c = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, **deaf_to_ctrl_c)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
