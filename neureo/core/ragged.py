"""Rows of unequal length as values plus offsets, the form in which kernels take corpora and tables."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike


class Ragged(NamedTuple):
    """Row r is `values[offsets[r]:offsets[r + 1]]`. A named tuple, so Numba takes it as it is."""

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
        return np.diff(self.offsets)

    def row(self, index: int) -> np.ndarray:
        return self.values[self.offsets[index] : self.offsets[index + 1]]

    def rows(self) -> list[np.ndarray]:
        return [self.row(index) for index in range(self.row_count)]

    def select(self, indices: np.ndarray) -> "Ragged":
        """The given rows, in the given order."""
        starts = self.offsets[indices]
        lengths = self.offsets[indices + 1] - starts
        offsets = offsets_of(lengths)
        return Ragged(self.values[np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])], offsets)


def offsets_of(lengths: Sequence[int] | np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(np.asarray(lengths, np.int64), out=offsets[1:])
    return offsets
