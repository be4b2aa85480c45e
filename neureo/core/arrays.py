"""Ragged arrays, and the sorting and grouping of integer keys by which Neureo counts."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike


class Ragged(NamedTuple):
    """Holds rows of unequal length: row r is `values[offsets[r]:offsets[r + 1]]`. Numba takes it as it is."""

    values: np.ndarray  # [item, ...]
    offsets: np.ndarray  # [row + 1] int64

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[Any] | np.ndarray], dtype: DTypeLike = np.int32) -> "Ragged":
        arrays = [np.asarray(row, dtype) for row in rows]
        filled = [array for array in arrays if len(array)]
        values = np.concatenate(filled) if filled else np.empty(0, dtype)
        return cls(values, offsets_of([len(array) for array in arrays]))

    @classmethod
    def concatenated(cls, parts: Sequence["Ragged"]) -> "Ragged":
        if not parts:
            return cls.from_rows([])
        lengths = np.concatenate([part.lengths for part in parts])
        return cls(np.concatenate([part.values for part in parts]), offsets_of(lengths))

    @property
    def row_count(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> np.ndarray:
        return self.offsets[1:] - self.offsets[:-1]

    def row(self, index: int) -> np.ndarray:
        return self.values[self.offsets[index] : self.offsets[index + 1]]

    def rows(self) -> list[np.ndarray]:
        return [self.row(index) for index in range(self.row_count)]

    def sums(self) -> np.ndarray:
        """Returns the sum of each row, in 64 bits."""
        totals = np.cumsum(self.values, dtype=np.result_type(self.values, np.int64))
        return np.diff(np.concatenate([[0], totals])[self.offsets])

    def select(self, indices: np.ndarray) -> "Ragged":
        """Returns a copy of the given rows, in the given order."""
        starts = self.offsets[indices]
        lengths = self.offsets[indices + 1] - starts
        offsets = offsets_of(lengths)
        return Ragged(self.values[np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])], offsets)


def offsets_of(lengths: Sequence[int] | np.ndarray) -> np.ndarray:
    """Returns where rows of these lengths start, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    offsets[1:] = lengths
    np.add.accumulate(offsets, out=offsets)
    return offsets


class Groups(NamedTuple):
    """Tells which rows have equal keys. Groups are numbered in the order of their keys."""

    first_rows: np.ndarray  # [group]
    ids: np.ndarray  # [row]: its group
    sizes: np.ndarray  # [group]


def group(keys: np.ndarray) -> Groups:
    """Groups the rows that have equal keys, by sorting."""
    order = sort_order(keys)
    is_first = starts_run(keys[order])
    ids = np.empty(len(keys), np.int64)
    ids[order] = np.cumsum(is_first) - 1
    starts = np.flatnonzero(is_first)
    return Groups(order[starts], ids, np.diff(starts, append=len(keys)))


def sort_order(keys: np.ndarray) -> np.ndarray:
    """Returns the stable argsort of keys that are not negative.

    NumPy sorts values several times as fast as it argsorts, so each row's number rides in its key's low bits. Keys too
    long for that are sorted in two passes, low bits first.
    """
    row_bits = len(keys).bit_length()
    order = np.arange(len(keys))
    for shift in range(0, int(keys.max(initial=0)).bit_length(), 64 - row_bits):
        packed = (keys[order] >> shift if shift else keys).astype(np.uint64)
        packed <<= row_bits
        packed |= np.arange(len(keys), dtype=np.uint64)
        packed.sort()
        packed &= 2**row_bits - 1
        order = order[packed.view(np.int64)] if shift else packed.view(np.int64)
    return order


def starts_run(*columns: np.ndarray) -> np.ndarray:
    """Tells for each row whether it differs from the one before it."""
    is_first = np.zeros(len(columns[0]), bool)
    is_first[:1] = True
    for column in columns:
        is_first[1:] |= column[1:] != column[:-1]
    return is_first


def row_keys(columns: Iterable[np.ndarray], seeds: np.ndarray) -> np.ndarray:
    """Hashes each row's seed and values to 64 bits. Zeros change nothing, so rows may be padded with them.

    Among ten million distinct rows, the odds of a collision are about 1 in 400,000.
    """
    keys = _scrambled(seeds)
    for index, column in enumerate(columns, 1):
        keys += column.astype(np.uint64) * (_scrambled(np.array([-index])) | np.uint64(1))
    return keys


def ragged_keys(rows: Ragged) -> np.ndarray:
    """Hashes each row of ids to 64 bits."""
    positions = np.arange(len(rows.values)) - np.repeat(rows.offsets[:-1], rows.lengths)
    sums = np.append(np.uint64(0), np.cumsum(_scrambled((positions + 1) << 32 | rows.values)))
    return np.diff(sums[rows.offsets])


def _scrambled(values: np.ndarray) -> np.ndarray:
    mixed = values.astype(np.uint64)
    for _ in range(3):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(31)
    return mixed
