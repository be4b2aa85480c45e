"""The feature templates of the WaW model (Bisazza and Federico 2013, Table 1).

A feature is a 64-bit hash, its *key*. The keys that are frequent enough in training are kept, and get ids.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import kernel, mix
from neureo.core.resources import memory_budget
from neureo.text.sentence import Sentence
from neureo.text.syntax import chunk_head, chunks_of
from neureo.waw.pairs import Pairs, runs_within

NO_KEY = np.uint64(2**64 - 1)  # never a feature
_SKETCH_BITS = (16, 31)
_SKETCH_CEILING = 255
_MERGE_KEYS = 2**23

WORD, TAG, CHUNK_TYPE, CHUNK_HEAD, CHUNK_START = range(5)
_LAYER_LETTERS = "wpch"
# What a template adds to the values around i and j.
PLAIN, EACH_BETWEEN, ALL_BETWEEN, SAME_CHUNK, JUMP = range(5)
JUMP_TEMPLATE = 22  # not the paper's: the `jump_length` setting adds it
_LONGEST_JUMP = 8  # longer jumps share its feature
_BEFORE_START, _AFTER_END = 1, 2
_BLOCK_KEYS = 2**18


class FeatureIndex:
    """Finds the ids of features by their keys.

    An id is the rank of its key. Keys are uniform, so their top bits tell nearly where to look. Most keys that are
    asked for are no features, and a table of bits that fits in the cache turns those away first.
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
        """Returns for each row the uint64 ids of the keys that are features."""
        likely = _passing(keys, self._filter, self._filter_shift)
        ids, is_found = np.empty_like(likely.values), np.empty(len(likely.values), np.uint8)
        _find(self._guarded, self._starts, self._shift, likely.values, ids, is_found)
        return _selected(Ragged(ids, likely.offsets), is_found)

    def weights_of(self, keys: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Returns each key's weight, or 0 if it is no feature."""
        ids, found = self.find(Ragged(keys, np.arange(len(keys) + 1))), np.zeros(len(keys), np.float32)
        found[ids.lengths > 0] = weights[ids.values]
        return found


def frequent_keys(blocks: Callable[[str], Iterable[Ragged]], min_count: int, expected: int) -> np.ndarray:
    """Returns the sorted keys that occur at least `min_count` times among about `expected` keys.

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
    """Keeps the keys whose top bits number a set bit."""
    passes = np.empty(len(keys.values), np.uint8)
    _read_bits(bits, shift, keys.values, passes)
    return _selected(keys, passes)


def _selected(rows: Ragged, flags: np.ndarray) -> Ragged:
    values, offsets = np.empty_like(rows.values), np.zeros_like(rows.offsets)
    _select(rows.values, rows.offsets, flags, values, offsets)
    return Ragged(values[: offsets[-1]], offsets)


def with_counted(keys: np.ndarray, counts: np.ndarray, blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Adds the keys of these blocks to sorted keys and their counts."""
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


class Template(NamedTuple):
    """Says which layer a template reads around i and around j, at which offsets, and what it adds to that."""

    i_layer: int
    i_offsets: tuple[int, ...]
    j_layer: int
    j_offsets: tuple[int, ...]
    kind: int = PLAIN

    @property
    def name(self) -> str:
        if self.kind in (SAME_CHUNK, JUMP):
            return "same chunk" if self.kind == SAME_CHUNK else "jump length"
        i_letter, j_letter = _LAYER_LETTERS[self.i_layer], _LAYER_LETTERS[self.j_layer]
        left = [f"{i_letter}(i{offset:+})".replace("+0", "") for offset in self.i_offsets]
        right = [f"{j_letter}(j{offset:+})".replace("+0", "") for offset in self.j_offsets]
        if self.kind == PLAIN:
            return " ".join(left + right)
        return " ".join(["dir", *left, f"{i_letter}({'b' if self.kind == EACH_BETWEEN else 'all b'})", *right])


def _over(
    layer: int, i_offsets: tuple[int, ...] = (0,), j_offsets: tuple[int, ...] = (0,), kind: int = PLAIN
) -> Template:
    return Template(layer, i_offsets, layer, j_offsets, kind)


TEMPLATES = {
    1: _over(WORD),
    2: _over(WORD, (-1, 0)),
    3: _over(WORD, (-2, -1, 0)),
    4: _over(WORD, (-1, 0), (0, 1)),
    5: _over(WORD, (0, 1), (-1, 0)),
    6: _over(WORD, kind=EACH_BETWEEN),
    7: _over(WORD, kind=ALL_BETWEEN),
    8: _over(TAG),
    9: _over(TAG, (-1, 0)),
    10: _over(TAG, (-2, -1, 0)),
    11: _over(TAG, (-1, 0), (0, 1)),
    12: _over(TAG, (0, 1), (-1, 0)),
    13: _over(TAG, (-1, 0, 1), (-1, 0, 1)),
    14: _over(TAG, kind=EACH_BETWEEN),
    15: _over(TAG, kind=ALL_BETWEEN),
    16: Template(WORD, (0,), TAG, (0,)),
    17: Template(TAG, (0,), WORD, (0,)),
    18: _over(CHUNK_TYPE),
    19: _over(CHUNK_TYPE, (-1, 0, 1), (-1, 0, 1)),
    20: _over(CHUNK_HEAD),
    21: _over(CHUNK_START, (), (), SAME_CHUNK),
    JUMP_TEMPLATE: _over(WORD, (), (), JUMP),
}


def layers_of(sentence: Sentence) -> list[Sequence[str]]:
    """Returns the values that templates read, by layer, as far as the sentence is annotated."""
    if sentence.chunks is None:
        return [sentence.words] if sentence.tags is None else [sentence.words, sentence.tags]
    types: list[str] = []
    heads: list[str] = []
    starts: list[str] = []
    for chunk in chunks_of(sentence.chunks):
        size = chunk.end - chunk.start
        types += [chunk.kind] * size
        heads += [sentence.words[chunk_head(sentence, chunk)]] * size
        starts += [str(chunk.start)] * size
    return [sentence.words, sentence.tags or [""] * len(sentence), types, heads, starts]


class Templates:
    """Computes the keys of pairs under a choice of templates."""

    def __init__(self, numbers: Sequence[int]) -> None:
        self.numbers = list(numbers)
        chosen = [TEMPLATES[number] for number in numbers]
        self._kinds = np.array([template.kind for template in chosen], np.int64)
        # [template, side, (number, layer, first offset, last offset + 1)]
        self._sides = np.array(
            [
                [
                    [number, layer, min(offsets, default=0), max(offsets, default=-1) + 1]
                    for layer, offsets in ((each.i_layer, each.i_offsets), (each.j_layer, each.j_offsets))
                ]
                for number, each in zip(numbers, chosen, strict=True)
            ],
            np.int64,
        )

    def encode(self, sentences: Sequence[Sentence]) -> Ragged:
        """Returns for each sentence the hashes [word, layer] of its values. No vocabulary is needed."""
        offsets = offsets_of([len(sentence) for sentence in sentences])
        hashes = np.zeros((offsets[-1], CHUNK_START + 1), np.uint64)
        for layer, rows in enumerate(zip(*map(layers_of, sentences), strict=False)):
            values = map(str.encode, chain.from_iterable(rows))
            hashes[:, layer] = np.fromiter(map(xxh3_64_intdigest, values), np.uint64, len(hashes))
        return Ragged(hashes, offsets)

    def key_blocks(
        self, encoded: Ragged, pairs: Pairs, block_keys: int = _BLOCK_KEYS, repeats: bool = True
    ) -> Iterator[Ragged]:
        """Yields each pair's keys in the order of the templates, in blocks, as a long sentence has very many.

        Without `repeats`, a key that its pair has had already is replaced by `NO_KEY`.
        """
        sides = np.empty((2, len(encoded.values) + encoded.row_count, len(self.numbers)), np.uint64)
        _hash_sides(encoded.values, encoded.offsets, self._sides, sides)
        repeated = int((self._kinds == EACH_BETWEEN).sum())
        counts = len(self.numbers) + repeated * (np.abs(pairs.j - pairs.i).astype(np.int64) - 2)
        for start, end in runs_within(counts, block_keys):
            offsets = offsets_of(counts[start:end])
            keys = np.empty(offsets[-1], np.uint64)
            _fill_keys(encoded, sides, self._sides, self._kinds, pairs.part(start, end), repeats, keys)
            yield Ragged(keys, offsets)

    def describe(self, sentence: Sentence, i: int, j: int) -> Iterator[tuple[int, str]]:
        """Yields the template and the values behind each key of one pair, in the keys' order."""
        layers = layers_of(sentence)

        def values(layer: int, positions: Sequence[int]) -> list[str]:
            return [layers[layer][at] if 0 <= at < len(sentence) else "<s>" if at < 0 else "</s>" for at in positions]

        direction = "forward" if j > i else "backward"
        for number in self.numbers:
            template = TEMPLATES[number]
            left = values(template.i_layer, [i + offset for offset in template.i_offsets])
            right = values(template.j_layer, [j + offset for offset in template.j_offsets])
            between = values(template.i_layer, range(min(i, j) + 1, max(i, j)))
            if template.kind == PLAIN:
                yield number, " ".join(left + right)
            elif template.kind == SAME_CHUNK:
                yield number, "yes" if i >= 0 and layers[CHUNK_START][i] == layers[CHUNK_START][j] else "no"
            elif template.kind == JUMP:
                yield number, f"{max(-_LONGEST_JUMP, min(j - i, _LONGEST_JUMP)):+}"
            else:
                for middle in between if template.kind == EACH_BETWEEN else [" ".join(between)]:
                    yield number, f"{direction} {left[0]} [{middle}] {right[0]}"


@kernel
def _hash_sides(hashes: np.ndarray, offsets: np.ndarray, plan: np.ndarray, sides: np.ndarray) -> None:
    """Hash the values around each position once, as i and as j, so that a pair's key is one step away."""
    for sentence in range(len(offsets) - 1):
        start, end = offsets[sentence], offsets[sentence + 1]
        for word in range(start - 1, end):
            for side in range(2):
                for template in range(len(plan)):
                    layer = plan[template, side, 1]
                    state = mix(np.uint64(side + 1) << np.uint64(32), plan[template, side, 0])
                    for at in range(word + plan[template, side, 2], word + plan[template, side, 3]):
                        if start <= at < end:
                            state = mix(state, hashes[at, layer])
                        else:
                            state = mix(state, _BEFORE_START if at < start else _AFTER_END)
                    sides[side, word + sentence + 1, template] = state


@kernel
def _fill_keys(
    encoded: Ragged,
    sides: np.ndarray,
    plan: np.ndarray,
    kinds: np.ndarray,
    pairs: Pairs,
    repeats: bool,
    keys: np.ndarray,
) -> None:
    hashes, count = encoded.values, np.uint64(0)
    one = np.uint64(1)  # unsigned indices spare Numba's check for negative ones
    for pair in range(len(pairs.i)):
        sentence, i, j = pairs.sentence[pair], pairs.i[pair], pairs.j[pair]
        start = encoded.offsets[sentence]
        i_row, j_row = start + sentence + 1 + i, start + sentence + 1 + j
        first, last = np.uint64(start + min(i, j) + 1), np.uint64(start + max(i, j))  # the words between
        for template in range(len(kinds)):
            key, kind = mix(sides[0, i_row, template], sides[1, j_row, template]), kinds[template]
            if kind != PLAIN:
                layer = plan[template, 0, 1]
                if kind == JUMP:
                    key = mix(key, max(-_LONGEST_JUMP, min(j - i, _LONGEST_JUMP)) + _LONGEST_JUMP)
                elif kind == SAME_CHUNK:
                    key = mix(key, i >= 0 and hashes[start + i, layer] == hashes[start + j, layer])
                elif kind == ALL_BETWEEN:
                    key = mix(key, j > i)
                    for word in range(first, last):
                        key = mix(key, hashes[word, layer])
                else:
                    key = mix(key, j > i)
                    for word in range(first, last):
                        is_repeat = False
                        if not repeats:
                            for earlier in range(first, word):
                                is_repeat |= hashes[earlier, layer] == hashes[word, layer]
                        keys[count] = NO_KEY if is_repeat else mix(key, hashes[word, layer])
                        count += one
                    continue
            keys[count] = key
            count += one
