"""The feature templates of Bisazza and Federico (2013, Table 1), and the 64-bit keys of their features."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from neureo.core.kernels import kernel, mix
from neureo.core.ragged import Ragged, offsets_of
from neureo.text.sentence import Sentence
from neureo.text.syntax import chunk_head, chunks_of
from neureo.waw.pairs import Pairs, runs_within
from neureo.waw.template_ids import NO_KEY

WORD, TAG, CHUNK_TYPE, CHUNK_HEAD, CHUNK_START = range(5)
_LAYER_LETTERS = "wpch"
# What a template adds to the values around i and j.
PLAIN, EACH_BETWEEN, ALL_BETWEEN, SAME_CHUNK, JUMP = range(5)
JUMP_TEMPLATE = 22  # not the paper's: the `jump_length` setting adds it
_LONGEST_JUMP = 8  # longer jumps share its feature
_BEFORE_START, _AFTER_END = 1, 2
_BLOCK_KEYS = 2**18


class Template(NamedTuple):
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
    """The values that templates read, by layer, as far as the sentence is annotated."""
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
    """Some of the templates, ready to give the keys of pairs."""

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
        """Per sentence, the hashes [word, layer] of its values. No vocabulary is needed."""
        offsets = offsets_of([len(sentence) for sentence in sentences])
        hashes = np.zeros((offsets[-1], CHUNK_START + 1), np.uint64)
        for layer, rows in enumerate(zip(*map(layers_of, sentences), strict=False)):
            values = map(str.encode, chain.from_iterable(rows))
            hashes[:, layer] = np.fromiter(map(xxh3_64_intdigest, values), np.uint64, len(hashes))
        return Ragged(hashes, offsets)

    def key_blocks(
        self, encoded: Ragged, pairs: Pairs, block_keys: int = _BLOCK_KEYS, repeats: bool = True
    ) -> Iterator[Ragged]:
        """Per pair, its keys in the order of the templates; in blocks, as a long sentence has very many.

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
        """The template and the values behind each key of one pair, in the keys' order."""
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
