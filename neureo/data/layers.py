"""A layer of a corpus: one word or tag for each token, as integers that are appended to plain files and mapped."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, count, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.storage import link_or_copy, read_json, release_pages
from neureo.text.vocabulary import MARKERS, Vocabulary

_BLOCK_ITEMS = 2**19

Rows = Iterable[Sequence[Any]]

_BLOCK_ROWS = 2**13
_ODD_BITS = np.uint64(0x9E3779B97F4A7C15)


class RowWriter:
    """Appends rows of integers to `NAME.values` and `NAME.offsets`, and holds no file open."""

    def __init__(self, folder: Path, name: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._values, self._offsets = _row_files(folder, name)
        self._values.write_bytes(b"")
        self._offsets.write_bytes(bytes(8))
        self._size = 0

    def add(self, rows: Ragged) -> None:
        _append(self._values, np.ascontiguousarray(rows.values, "<i4"))
        _append(self._offsets, np.asarray(rows.offsets[1:] + self._size, "<i8"))
        self._size += len(rows.values)


def _row_files(folder: Path, name: str) -> tuple[Path, Path]:
    return folder / f"{name}.values", folder / f"{name}.offsets"


def map_rows(folder: Path, name: str, item_shape: tuple[int, ...] = ()) -> Ragged:
    """Maps the rows that a `RowWriter` wrote into memory."""
    values, offsets = _row_files(folder, name)
    return Ragged(_mapped(values, "<i4").reshape(-1, *item_shape), _mapped(offsets, "<i8"))


def row_ranges(offsets: np.ndarray, items: int = _BLOCK_ITEMS) -> Iterator[range]:
    """Yields runs of rows with at most this many items, and at most as many rows. A longer row stands alone."""
    start, count = 0, len(offsets) - 1
    while start < count:
        stop = int(np.searchsorted(offsets, offsets[start] + items, "right")) - 1
        stop = min(max(stop, start + 1), start + items)
        yield range(start, stop)
        start = stop


def sliced(rows: Ragged, start: int, stop: int) -> Ragged:
    """Returns a run of rows, without copying its values."""
    offsets = rows.offsets[start : stop + 1]
    return Ragged(rows.values[offsets[0] : offsets[-1]], offsets - offsets[0])


def _append(path: Path, array: np.ndarray) -> None:
    with path.open("ab") as file:
        file.write(array.reshape(-1).data)


def _mapped(path: Path, dtype: str) -> np.ndarray:
    """Maps a file copy-on-write, because Numba compiles each kernel a second time for read-only arrays."""
    return np.asarray(np.memmap(path, dtype, "c")) if path.stat().st_size else np.empty(0, dtype)


class _Stored(NamedTuple):
    folder: Path
    name: str
    rows: range
    is_whole: bool


class Layer(Sequence[list[Any]]):
    """Reads as lists of strings: row r is `values` at `ids.row(r)`. A stored layer pickles as its path."""

    def __init__(self, ids: Ragged, values: list[Any] | Callable[[], list[Any]], stored: _Stored | None = None) -> None:
        self.ids, self._stored = ids, stored
        self._values = values if callable(values) else lambda: values  # counting ids needs no strings

    @classmethod
    def of(cls, rows: Rows) -> "Layer":
        if isinstance(rows, Layer):
            return rows
        numbering = _Numbering()
        return cls(Ragged.concatenated(list(numbering.blocks(rows))), numbering.values)

    @classmethod
    def load(cls, folder: Path, name: str, rows: range | None = None) -> "Layer":
        ids = map_rows(folder, name)
        stored = _Stored(folder.absolute(), name, range(ids.row_count), is_whole=True)
        layer = cls(ids, cache(lambda: read_json(_values_file(stored.folder, name))), stored)
        return layer if rows in (None, stored.rows) else layer[rows.start : rows.stop]

    @property
    def values(self) -> list[Any]:
        """The distinct values, in the order of their first appearance. A slice or selection keeps all of them."""
        return self._values()

    @property
    def lengths(self) -> np.ndarray:
        return self.ids.lengths

    @property
    def token_count(self) -> int:
        return len(self.ids.values)

    def __len__(self) -> int:
        return self.ids.row_count

    @overload
    def __getitem__(self, index: int) -> list[Any]: ...
    @overload
    def __getitem__(self, index: slice) -> "Layer": ...
    def __getitem__(self, index: int | slice) -> "list[Any] | Layer":
        if not isinstance(index, slice):
            return list(map(self.values.__getitem__, self.ids.row(range(len(self))[index]).tolist()))
        rows = range(len(self))[index]
        if rows.step != 1 or not rows:
            return self.select(np.array(rows, np.int64))
        stored = self._stored and self._stored._replace(rows=self._stored.rows[index], is_whole=False)
        return Layer(sliced(self.ids, rows.start, rows.stop), self._values, stored)

    def __iter__(self) -> Iterator[list[Any]]:
        for block in self._blocks():
            tokens = list(map(self.values.__getitem__, block.values.tolist()))
            yield from (tokens[start:end] for start, end in pairwise(block.offsets.tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return (Layer.load, self._stored[:3]) if self._stored else (Layer, (self.ids, self.values))

    def select(self, indices: np.ndarray) -> "Layer":
        return Layer(self.ids.select(indices), self._values)

    def mapped(self, function: Callable[[Any], Any]) -> "Layer":
        """Replaces each token by the function's value for it, which is computed once for each distinct token."""
        numbering = _Numbering()
        renumbered = numbering.ids_of(map(function, self.values))
        return Layer(Ragged(renumbered[self.ids.values], self.ids.offsets), numbering.values)

    def encoded(self) -> tuple[Vocabulary, Ragged]:
        """Returns the vocabulary of just these rows, and the rows in its ids. They take 4 bytes of memory a word."""
        numbering, ids, done = _Numbering(), np.empty(self.token_count, np.int32), 0
        for block in numbering.blocks(self):
            ids[done : done + len(block.values)] = block.values + len(MARKERS)
            done += len(block.values)
        return Vocabulary(numbering.values), Ragged(ids, self.ids.offsets)

    def row_hashes(self) -> np.ndarray:
        """Hashes each row to 64 bits. Hashes compare only within one layer."""
        hashes = [np.empty(0, np.uint64)]
        for block in self._blocks():
            positions = np.arange(len(block.values)) - np.repeat(block.offsets[:-1], block.lengths)
            mixed = (positions << 32 | block.values + 1).astype(np.uint64)
            for _ in range(2):
                mixed *= _ODD_BITS
                mixed ^= mixed >> 32
            hashes.append(np.diff(np.append(np.uint64(0), np.cumsum(mixed))[block.offsets]))
        return np.concatenate(hashes)

    def save(self, folder: Path, name: str) -> None:
        """Stores the layer. One that is stored already shares its files with the copy."""
        if self._stored and self._stored.is_whole:
            folder.mkdir(parents=True, exist_ok=True)
            for source, target in zip(_files(*self._stored[:2]), _files(folder, name), strict=True):
                link_or_copy(source, target)
        else:
            writer = LayerWriter(folder, name)
            writer.add(self)
            writer.close()

    def _blocks(self) -> Iterator[Ragged]:
        for rows in row_ranges(self.ids.offsets):
            yield sliced(self.ids, rows.start, rows.stop)
            release_pages(self.ids.values)


class LayerWriter:
    """Stores a layer of any size. Only its distinct values are held."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._rows, self._numbering = RowWriter(folder, name), _Numbering()

    def add(self, rows: Rows) -> None:
        for block in self._numbering.blocks(rows):
            self._rows.add(block)

    def close(self) -> Layer:
        _values_file(self._folder, self._name).write_text(json.dumps(self._numbering.values), "ascii")
        return Layer.load(self._folder, self._name)


class _Numbering:
    """Numbers values in the order in which they first appear."""

    def __init__(self) -> None:
        self._ids: dict[Any, int] = defaultdict(count().__next__)

    @property
    def values(self) -> list[Any]:
        return list(self._ids)

    def ids_of(self, values: Iterable[Any]) -> np.ndarray:
        return np.fromiter(map(self._ids.__getitem__, values), np.int32)

    def blocks(self, rows: Rows) -> Iterator[Ragged]:
        if isinstance(rows, Layer):
            yield from self._renumbered(rows)
            return
        remaining = iter(rows)
        while block := list(islice(remaining, _BLOCK_ROWS)):
            yield Ragged(self.ids_of(chain.from_iterable(block)), offsets_of(list(map(len, block))))

    def _renumbered(self, layer: Layer) -> Iterator[Ragged]:
        known = np.full(len(layer.values), -1, np.int32)
        for block in layer._blocks():
            new, firsts = np.unique(block.values[known[block.values] < 0], return_index=True)
            new = new[np.argsort(firsts)]
            known[new] = self.ids_of(map(layer.values.__getitem__, new.tolist()))
            yield Ragged(known[block.values], block.offsets)


def _values_file(folder: Path, name: str) -> Path:
    return folder / f"{name}.json"


def _files(folder: Path, name: str) -> list[Path]:
    return [*_row_files(folder, name), _values_file(folder, name)]
