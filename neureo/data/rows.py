"""Rows of integers on disk: appended to plain files a block at a time, and mapped when read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from neureo.core.ragged import Ragged

_BLOCK_ITEMS = 2**19


class RowWriter:
    """Writes `NAME.values` and `NAME.offsets`, and holds no file open."""

    def __init__(self, folder: Path, name: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._values, self._offsets = row_files(folder, name)
        self._values.write_bytes(b"")
        self._offsets.write_bytes(bytes(8))
        self._size = 0

    def add(self, rows: Ragged) -> None:
        _append(self._values, np.ascontiguousarray(rows.values, "<i4"))
        _append(self._offsets, np.asarray(rows.offsets[1:] + self._size, "<i8"))
        self._size += len(rows.values)


def row_files(folder: Path, name: str) -> tuple[Path, Path]:
    return folder / f"{name}.values", folder / f"{name}.offsets"


def map_rows(folder: Path, name: str, item_shape: tuple[int, ...] = ()) -> Ragged:
    values, offsets = row_files(folder, name)
    return Ragged(_mapped(values, "<i4").reshape(-1, *item_shape), _mapped(offsets, "<i8"))


def row_ranges(offsets: np.ndarray, items: int = _BLOCK_ITEMS) -> Iterator[range]:
    """Runs of rows with at most this many items, and at most as many rows. A longer row stands alone."""
    start, count = 0, len(offsets) - 1
    while start < count:
        stop = int(np.searchsorted(offsets, offsets[start] + items, "right")) - 1
        stop = min(max(stop, start + 1), start + items)
        yield range(start, stop)
        start = stop


def sliced(rows: Ragged, start: int, stop: int) -> Ragged:
    """A run of rows, with its values where they are."""
    offsets = rows.offsets[start : stop + 1]
    return Ragged(rows.values[offsets[0] : offsets[-1]], offsets - offsets[0])


def _append(path: Path, array: np.ndarray) -> None:
    with path.open("ab") as file:
        file.write(array.reshape(-1).data)


def _mapped(path: Path, dtype: str) -> np.ndarray:
    """Copy-on-write, because Numba compiles each kernel a second time for read-only arrays."""
    return np.asarray(np.memmap(path, dtype, "c")) if path.stat().st_size else np.empty(0, dtype)
