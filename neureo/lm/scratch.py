"""Room for work that may outgrow the memory."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from neureo.resources import memory_budget

SMALL_ARRAY = 2**22  # bytes
_ARRAYS_IN_BUDGET = 16


def scratch_array(folder: Path, dtype: DTypeLike, *shape: int) -> np.ndarray:
    """Zeros. A large array is mapped from a nameless file, so that its pages can be dropped."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= SMALL_ARRAY or size <= memory_budget() // _ARRAYS_IN_BUDGET:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Beside the result if possible, since the system's temporary folder may be small, or held in memory."""
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".ngrams-", dir=parent, ignore_cleanup_errors=True) as name:
        yield Path(name).absolute()
