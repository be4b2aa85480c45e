"""Files of records in numbered bins: how one step of sharded work hands records to the next, which is cut otherwise."""

from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from neureo.core.ragged import offsets_of

_OFFSET = np.dtype("<i8")


def write_bins(path: Path, records: np.ndarray, bins: np.ndarray, count: int) -> np.ndarray:
    """Return the order in which the records were written. Within a bin they keep theirs."""
    order = np.argsort(bins.astype(np.min_scalar_type(count)), kind="stable")  # a radix sort
    offsets = offsets_of(np.bincount(bins, minlength=count)) * records.itemsize + (count + 1) * _OFFSET.itemsize
    with path.open("wb") as file:
        file.write(offsets.astype(_OFFSET).data)
        file.write(records.take(order).view(np.uint8).data)
    return order


def read_bin(path: Path, index: int, dtype: DTypeLike) -> np.ndarray:
    with path.open("rb", buffering=0) as file:
        file.seek(index * _OFFSET.itemsize)
        start, end = np.frombuffer(file.read(2 * _OFFSET.itemsize), _OFFSET).tolist()
        file.seek(start)
        return np.fromfile(file, np.uint8, end - start).view(dtype)


def bin_bytes(path: Path, count: int) -> np.ndarray:
    return np.diff(np.fromfile(path, _OFFSET, count + 1))


def bins_of_keys(keys: np.ndarray, count: int) -> np.ndarray:
    """Even shares of 64-bit hashes, in their order."""
    return ((keys >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)).view(np.int64)
