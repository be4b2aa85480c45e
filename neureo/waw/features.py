"""The template features that are frequent enough to keep, and their ids."""

from collections.abc import Callable, Iterable

import numpy as np

from neureo.kernels import kernel
from neureo.ragged import Ragged

_LAST_KEY = np.iinfo(np.uint64).max
_SKETCH_BITS = (16, 31)
_SKETCH_CEILING = 255
_MERGE_KEYS = 2**23


class FeatureIndex:
    """A feature's id is the rank of its key. Keys are uniform, so their top bits tell nearly where to look."""

    def __init__(self, keys: np.ndarray) -> None:
        if keys.dtype != np.uint64 or keys.ndim != 1 or (keys[1:] <= keys[:-1]).any() or _LAST_KEY in keys[-1:]:
            raise ValueError("the feature keys are not a rising sequence")
        self.keys = keys
        self._guarded = np.append(keys, np.uint64(_LAST_KEY))  # stops every scan
        bits = max(len(keys).bit_length(), 1)
        self._shift = np.uint64(64 - bits)
        self._starts = np.zeros(2**bits + 1, np.uint32)
        self._starts[1:] = np.bincount((keys >> self._shift).astype(np.int64), minlength=2**bits).cumsum()

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: Ragged) -> Ragged:
        """Per row, the ids of the keys that are features."""
        ids, offsets = np.empty(len(keys.values), np.uint32), np.zeros_like(keys.offsets)
        _find(self._guarded, self._starts, self._shift, keys.values, keys.offsets, ids, offsets)
        return Ragged(ids[: offsets[-1]].view(np.int32), offsets)


def frequent_keys(blocks: Callable[[str], Iterable[np.ndarray]], min_count: int, expected: int) -> np.ndarray:
    """The sorted keys that occur at least `min_count` times among about `expected` keys.

    Most keys occur once, too many to hold. So a first pass counts into a table of bytes, which collisions can only
    raise, and a second counts exactly those keys whose byte is high enough. `blocks` takes the name of the pass.
    """
    bits = int(np.clip((4 * expected // min_count).bit_length(), *_SKETCH_BITS))
    sketch, shift = np.zeros(2**bits, np.uint8), np.uint64(64 - bits)
    for block in blocks("Counting features"):
        _count(sketch, shift, block)
    passing = np.packbits(sketch >= min(min_count, _SKETCH_CEILING), bitorder="little")  # small enough for the cache
    keys, counts = np.empty(0, np.uint64), np.empty(0, np.int64)
    pending: list[np.ndarray] = []
    for block in blocks("Selecting features"):
        pending.append(block[: _keep_passing(passing, shift, block)])
        if sum(map(len, pending)) >= max(_MERGE_KEYS, 2 * len(keys)):
            keys, counts = _merged(keys, counts, pending)
            pending = []
    keys, counts = _merged(keys, counts, pending)
    return keys[(counts >= min_count) & (keys != _LAST_KEY)]


def _merged(keys: np.ndarray, counts: np.ndarray, blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    merged, merged_counts = np.unique(np.concatenate([keys, *blocks]), return_counts=True)
    merged_counts[np.searchsorted(merged, keys)] += counts - 1
    return merged, merged_counts


@kernel
def _count(sketch: np.ndarray, shift: np.uint64, keys: np.ndarray) -> None:
    for key in keys:
        sketch[key >> shift] += sketch[key >> shift] < _SKETCH_CEILING


@kernel
def _keep_passing(passing: np.ndarray, shift: np.uint64, keys: np.ndarray) -> int:
    """Move the keys whose bit is set to the front, and count them."""
    count = 0
    for key in keys:
        bit = np.int64(key >> shift)
        keys[count] = key
        count += (passing[bit >> 3] >> (bit & 7)) & 1
    return count


@kernel
def _find(
    known: np.ndarray,
    starts: np.ndarray,
    shift: np.uint64,
    keys: np.ndarray,
    key_offsets: np.ndarray,
    ids: np.ndarray,
    offsets: np.ndarray,
) -> None:
    # Each loop waits for memory at most once per key and hardly branches, so that many reads are under way at once.
    for at in range(len(keys)):
        ids[at] = starts[keys[at] >> shift]
    for at in range(len(keys)):
        ids[at] += np.uint32(known[ids[at]] < keys[at])
    count, last = np.uint64(0), np.uint64(len(known) - 1)
    for row in range(len(offsets) - 1):
        for at in range(np.uint64(key_offsets[row]), np.uint64(key_offsets[row + 1])):
            key, found = keys[at], np.uint64(ids[at])
            found += np.uint64(known[found] < key)
            while known[found] < key:
                found += np.uint64(1)
            ids[count] = found
            count += np.uint64((known[found] == key) & (found != last))
        offsets[row + 1] = count
