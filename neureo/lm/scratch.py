"""Room for work that may outgrow the memory."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from neureo.core.resources import memory_budget
from neureo.core.storage import release_pages

SMALL_ARRAY = 2**22  # bytes
_ARRAYS_IN_BUDGET = 16


def scratch_array(folder: Path, dtype: DTypeLike, *shape: int) -> np.ndarray:
    """Zeros, in memory or, if they would take much of it, on disk."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= SMALL_ARRAY or size <= memory_budget() // _ARRAYS_IN_BUDGET:
        return np.zeros(shape, dtype)
    return array_on_disk(folder, dtype, *shape)


def array_on_disk(folder: Path, dtype: DTypeLike, *shape: int) -> np.ndarray:
    """Zeros that are mapped from a nameless file, so that their pages can be dropped."""
    if not math.prod(shape):
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


def in_blocks(count: int, size: int, *arrays: np.ndarray) -> Iterator[slice]:
    """After each block, the pages of the mapped arrays are dropped."""
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))
        for array in arrays:
            release_pages(array)


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Beside the result if possible, since the system's temporary folder may be small, or held in memory."""
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".ngrams-", dir=parent, ignore_cleanup_errors=True) as name:
        yield Path(name).absolute()
