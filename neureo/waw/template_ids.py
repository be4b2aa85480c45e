"""The template features that are frequent enough to keep, and their ids."""

from collections.abc import Callable, Iterable

import numpy as np

from neureo.core.kernels import kernel
from neureo.core.ragged import Ragged
from neureo.core.resources import memory_budget

NO_KEY = np.uint64(2**64 - 1)  # never a feature
_SKETCH_BITS = (16, 31)
_SKETCH_CEILING = 255
_MERGE_KEYS = 2**23


class FeatureIndex:
    """A feature's id is the rank of its key. Keys are uniform, so their top bits tell nearly where to look.

    Most keys that are asked for are no features. A table of bits that fits in the cache turns those away first.
    """

    def __init__(self, keys: np.ndarray) -> None:
        if keys.dtype != np.uint64 or keys.ndim != 1 or (keys[1:] <= keys[:-1]).any() or NO_KEY in keys[-1:]:
            raise ValueError("the feature keys are not a rising sequence")
        self.keys = keys
        self._guarded = np.append(keys, NO_KEY)  # stops every scan
        bits = max(len(keys).bit_length(), 1)
        self._shift, self._filter_shift = np.uint64(64 - bits), np.uint64(64 - bits - 3)
        self._starts = np.zeros(2**bits + 1, np.uint32)
        self._starts[1:] = np.bincount((keys >> self._shift).astype(np.int64), minlength=2**bits).cumsum()
        present = np.zeros(2 ** (bits + 3), bool)
        present[keys >> self._filter_shift] = True
        self._filter = np.packbits(present, bitorder="little")

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: Ragged) -> Ragged:
        """Per row, the uint64 ids of the keys that are features."""
        likely = _passing(keys, self._filter, self._filter_shift)
        ids, is_found = np.empty_like(likely.values), np.empty(len(likely.values), np.uint8)
        _find(self._guarded, self._starts, self._shift, likely.values, ids, is_found)
        return _selected(Ragged(ids, likely.offsets), is_found)

    def weights_of(self, keys: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each key's weight, or 0 if it is no feature."""
        ids, found = self.find(Ragged(keys, np.arange(len(keys) + 1))), np.zeros(len(keys), np.float32)
        found[ids.lengths > 0] = weights[ids.values]
        return found


def frequent_keys(blocks: Callable[[str], Iterable[Ragged]], min_count: int, expected: int) -> np.ndarray:
    """The sorted keys that occur at least `min_count` times among about `expected` keys.

    Most keys occur once, too many to hold. So a first pass counts into a table of bytes, which collisions can only
    raise, and a second counts exactly those keys whose byte is high enough. `blocks` takes the name of the pass.
    """
    bits = int(np.clip(min(4 * expected // min_count, memory_budget() // 8).bit_length(), *_SKETCH_BITS))
    sketch, shift = np.zeros(2**bits, np.uint8), np.uint64(64 - bits)
    for block in blocks("Counting features"):
        _count(sketch, shift, block.values)
    passing = np.packbits(sketch >= min(min_count, _SKETCH_CEILING), bitorder="little")  # small enough for the cache
    del sketch
    keys, counts = np.empty(0, np.uint64), np.empty(0, np.int64)
    pending: list[np.ndarray] = []
    for block in blocks("Selecting features"):
        pending.append(_passing(block, passing, shift).values.copy())
        if sum(map(len, pending)) >= max(_MERGE_KEYS, 2 * len(keys)):
            keys, counts = with_counted(keys, counts, pending)
            pending = []
    keys, counts = with_counted(keys, counts, pending)
    return keys[(counts >= min_count) & (keys != NO_KEY)]


def _passing(keys: Ragged, bits: np.ndarray, shift: np.uint64) -> Ragged:
    """The keys whose top bits number a set bit."""
    passes = np.empty(len(keys.values), np.uint8)
    _read_bits(bits, shift, keys.values, passes)
    return _selected(keys, passes)


def _selected(rows: Ragged, flags: np.ndarray) -> Ragged:
    values, offsets = np.empty_like(rows.values), np.zeros_like(rows.offsets)
    _select(rows.values, rows.offsets, flags, values, offsets)
    return Ragged(values[: offsets[-1]], offsets)


def with_counted(keys: np.ndarray, counts: np.ndarray, blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Sorted keys and their counts, after the keys of these blocks have been counted too."""
    merged, merged_counts = np.unique(np.concatenate([keys, *blocks]), return_counts=True)
    merged_counts[np.searchsorted(merged, keys)] += counts - 1
    return merged, merged_counts


@kernel
def _count(sketch: np.ndarray, shift: np.uint64, keys: np.ndarray) -> None:
    for key in keys:
        sketch[key >> shift] += sketch[key >> shift] < _SKETCH_CEILING


# Looking up and selecting are loops of their own. Were a store's address to depend on a slow read, as when one loop
# does both, the reads would run one after another instead of many at once.


@kernel
def _read_bits(bits: np.ndarray, shift: np.uint64, keys: np.ndarray, flags: np.ndarray) -> None:
    for at in range(len(keys)):
        bit = keys[at] >> shift
        flags[at] = (bits[bit >> np.uint64(3)] >> (bit & np.uint64(7))) & np.uint64(1)


@kernel
def _select(values: np.ndarray, offsets: np.ndarray, flags: np.ndarray, kept: np.ndarray, ends: np.ndarray) -> None:
    count = np.uint64(0)
    for row in range(1, len(offsets)):
        for at in range(np.uint64(offsets[row - 1]), np.uint64(offsets[row])):
            kept[count] = values[at]
            count += np.uint64(flags[at])
        ends[row] = count


@kernel
def _find(
    known: np.ndarray, starts: np.ndarray, shift: np.uint64, keys: np.ndarray, ids: np.ndarray, is_found: np.ndarray
) -> None:
    for at in range(len(keys)):
        ids[at] = starts[keys[at] >> shift]
    for at in range(len(keys)):
        ids[at] += np.uint64(known[ids[at]] < keys[at])
    for at in range(len(keys)):
        key, found = keys[at], ids[at]
        found += np.uint64(known[found] < key)  # most scans end here, without a branch to mispredict
        while known[found] < key:
            found += np.uint64(1)
        ids[at], is_found[at] = found, (known[found] == key) & (found != np.uint64(len(known) - 1))
