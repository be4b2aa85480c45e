"""The memory, cores and disk that a job may use. No result depends on them."""

import ctypes
import math
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from neureo.errors import NeureoError

_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}
_LEAST_MEMORY = 2**26
_SHARE_OF_MEMORY = 0.8  # of what the machine allows; the rest is the system's
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class Budget(NamedTuple):
    """What one process may use, with its threads and workers. None is all that it is allowed."""

    memory: int | None = None
    threads: int | None = None


_budget = Budget()  # not a context variable, which new threads would not see


@contextmanager
def limited_to(memory: int | str | None = None, threads: int | None = None) -> Iterator[None]:
    """Within this, `memory_budget` and `thread_budget` give these values. None leaves one as it is."""
    global _budget
    if threads is not None and threads < 1:
        raise NeureoError(f"{threads} threads cannot work. Give 1 or more.")
    before = _budget
    _budget = Budget(before.memory if memory is None else parse_size(memory), threads or before.threads)
    try:
        yield
    finally:
        _budget = before


def memory_budget() -> int:
    """In bytes."""
    return _budget.memory or int(_SHARE_OF_MEMORY * _allowed_memory() / _local_processes())


def spare_memory() -> int:
    """What a step may plan with: the budget less what the process holds, but never under a quarter of it."""
    import psutil

    release_memory()
    held = psutil.Process().memory_info()
    return max(memory_budget() - held.rss + getattr(held, "shared", 0), memory_budget() // 4)


def resident_memory() -> int:
    """With the pages of mapped files."""
    import psutil

    return psutil.Process().memory_info().rss


def thread_budget() -> int:
    return _budget.threads or default_threads()


def default_threads() -> int:
    """The cores that this process may use, shared among the processes that torchrun started on the machine."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [math.ceil(quota / period) for quota, period in _cgroup_limits("cpu.max")]
    return max(1, min([cores, *quotas]) // _local_processes())


def release_memory() -> None:
    """glibc keeps what large steps have freed, which the next step would count as taken."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def require_disk(folder: Path, size: int, remedy: str) -> None:
    """Fail now, and not hours into the work."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if (free := shutil.disk_usage(existing).free) < size:
        raise NeureoError(f"{folder}: needs about {format_size(size)} of disk, and has {format_size(free)}. {remedy}.")


def parse_size(size: int | str) -> int:
    """Bytes, from `4G`, `1.5 GiB`, `500MB` or a plain number. Every unit is a power of 1,024."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([KMGT])I?)?B?", str(size).strip().upper())
    if not match:
        raise NeureoError(f"{size!r} is no amount of memory. Write it like 4G or 500M.")
    if (count := int(float(match[1]) * _UNITS[match[2] or ""])) < _LEAST_MEMORY:
        raise NeureoError(f"{size!r} is too little memory. Give {format_size(_LEAST_MEMORY)} or more, as in 4G.")
    return count


def format_size(size: int) -> str:
    return f"{size / 2**30:.1f}G" if size >= 2**30 else f"{size / 2**20:.0f}M"


def _allowed_memory() -> int:
    """The least of the machine's, its container's and its SLURM job's."""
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
def _cgroup_limits(name: str) -> list[list[int]]:
    """The numbers in this file, for the process's control group and each one above it that sets a limit."""
    try:
        groups = [line.split(":", 2)[1:] for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return []
    limits = []
    for controller, group in groups:
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such file, or `max`
                limits.append(list(map(int, (_CGROUPS / controller / folder / name).read_text().split())))
    return limits


def _local_processes() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", 1))
