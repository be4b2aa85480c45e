"""Find and limit the memory, cores and disk that a job may use. No result depends on them."""

import ctypes
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from neureo.core.errors import NeureoError

_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}
_LEAST_MEMORY = 2**26
_SHARE_OF_MEMORY = 0.8  # of what the machine allows; the rest is the system's
_THREAD_NAMES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class Budget(NamedTuple):
    """Says what one process may use, with its threads and workers. None means all that it is allowed."""

    memory: int | None = None
    threads: int | None = None


_budget = Budget()  # not a context variable, which new threads would not see
_forked_from_torch = False  # a child waits for ever for the threads that PyTorch had in its parent


def _note_fork() -> None:
    global _forked_from_torch
    _forked_from_torch = "torch" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@contextmanager
def limited_to(memory: int | str | None = None, threads: int | None = None) -> Iterator[None]:
    """Set the budget of the whole process for a block of work. None leaves a value as it is.

    Neureo's own pools ask `thread_budget`. Those of PyTorch and BLAS are set here: directly if the library is loaded,
    and through the environment if the block, or a process that it starts, loads it later.
    """
    global _budget
    if threads is not None and threads < 1:
        raise NeureoError(f"{threads} threads cannot work. Give 1 or more.")
    before, had_torch = _budget, "torch" in sys.modules
    variables = {name: os.getenv(name) for name in _THREAD_NAMES}
    try:
        _budget = Budget(before.memory if memory is None else parse_size(memory), threads or before.threads)
        count = library_threads()
        os.environ.update(dict.fromkeys(variables, str(count)))
        with threadpool_limits(count, "blas"), torch_threads(count):
            yield
    finally:
        _budget = before
        for name, value in variables.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        if not had_torch and (torch := sys.modules.get("torch")):
            torch.set_num_threads(library_threads())


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Hold PyTorch, if it is loaded, to this many threads for a block of work."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1 if _forked_from_torch else count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def memory_budget() -> int:
    """Return the bytes that this process may use."""
    return _budget.memory or int(_SHARE_OF_MEMORY * _allowed_memory() / _local_processes())


def spare_memory() -> int:
    """Return the bytes that a step may plan with: the budget less what is held, but at least a quarter of it."""
    import psutil

    release_memory()
    held = psutil.Process().memory_info()
    return max(memory_budget() - held.rss + getattr(held, "shared", 0), memory_budget() // 4)


def resident_memory() -> int:
    """Return the bytes that this process holds, including the pages of mapped files."""
    import psutil

    return psutil.Process().memory_info().rss


def thread_budget() -> int:
    """Return the number of threads that this process may use."""
    return _budget.threads or default_threads()


def library_threads() -> int:
    """Return the threads for PyTorch and BLAS: the budget, or without one a user's lower `OMP_NUM_THREADS`.

    `torchrun` sets that variable to 1 unasked, so there it does not count.
    """
    wish = os.environ.get("OMP_NUM_THREADS", "")
    if _budget.threads or "TORCHELASTIC_RUN_ID" in os.environ or not wish.isdigit():
        return thread_budget()
    return max(1, min(int(wish), thread_budget()))


def default_threads() -> int:
    """Return the cores that this process may use, shared among the processes of `torchrun` on this machine."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # cgroup v2 keeps a quota and its period in one file. v1 has a file for each, and a quota of -1 for none.
    limits = _cgroup_limits("cpu.max") + _cgroup_limits("cpu.cfs_quota_us", "cpu.cfs_period_us")
    quotas = [math.ceil(quota / period) for quota, period in limits if quota > 0]
    return max(1, min([cores, *quotas]) // _local_processes())


def release_memory() -> None:
    """Give freed memory back to the system. glibc keeps it, and the next step would count it as taken."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def require_disk(folder: Path, size: int, remedy: str) -> None:
    """Raise an error if the folder's disk has less than `size` bytes free, before any long work starts."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if (free := shutil.disk_usage(existing).free) < size:
        raise NeureoError(f"{folder}: needs about {format_size(size)} of disk, and has {format_size(free)}. {remedy}.")


def parse_size(size: int | str) -> int:
    """Read `4G`, `1.5 GiB`, `500MB` or a plain number as bytes. Every unit is a power of 1,024."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([KMGT])I?)?B?", str(size).strip().upper())
    if not match:
        raise NeureoError(f"{size!r} is no amount of memory. Write it like 4G or 500M.")
    if (count := int(float(match[1]) * _UNITS[match[2] or ""])) < _LEAST_MEMORY:
        raise NeureoError(f"{size!r} is too little memory. Give {format_size(_LEAST_MEMORY)} or more, as in 4G.")
    return count


def format_size(size: int) -> str:
    return f"{size / 2**30:.1f}G" if size >= 2**30 else f"{size / 2**20:.0f}M"


def _allowed_memory() -> int:
    """Return the least of the memory limits of the machine, the container and the SLURM job."""
    import psutil

    limits = [psutil.virtual_memory().total]
    limits += [limit for name in ("memory.max", "memory.limit_in_bytes") for (limit,) in _cgroup_limits(name)]
    per_node, per_core, cores = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if megabytes := per_node or per_core * cores:
        limits.append(megabytes * 2**20)
    return min(limits)


@cache
def _cgroup_limits(*names: str) -> list[list[int]]:
    """Read the numbers in these files, for the process's control group and each one above it that has them."""
    try:
        groups = [line.split(":", 2)[1:] for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return []
    limits = []
    for controller, group in groups:
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such file, or `max`
                texts = [(_CGROUPS / controller / folder / name).read_text() for name in names]
                limits.append(list(map(int, " ".join(texts).split())))
    return limits


def _local_processes() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", 1))
