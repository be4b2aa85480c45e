"""Read a trie file.

An order is an array of bit-packed rows: a word, its scores, and where its children start in the next order. A child is
its parent with an older word in front.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neureo.core.console import notice
from neureo.core.kernels import lean_kernel
from neureo.lm.backoff import complete
from neureo.lm.kenlm.file import ARRAY_TRIE, QUANTISED_ARRAY_TRIE, QUANTISED_TRIE, BinaryFile
from neureo.lm.kenlm.words import read_words
from neureo.lm.ngrams import BLOCK_NGRAMS, NgramModel, Ngrams
from neureo.lm.scratch import in_blocks
from neureo.text.vocabulary import Vocabulary

Room = Callable[[type, int], np.ndarray]  # makes an array of zeros

_UNIGRAM = np.dtype([("log_prob", "<f4"), ("backoff", "<f4"), ("children", "<i8")])
_QUANTISER_VERSION, _POINTER_VERSION = 2, 0
_MOST_QUANTISED_BITS = 25


class _Codebooks(NamedTuple):
    """The values that one order's quantised scores stand for."""

    log_probs: np.ndarray
    backoffs: np.ndarray  # just a zero, on the top order


class TrieLevel(NamedTuple):
    """One order, unpacked and checked."""

    words: np.ndarray  # [n-gram]: the oldest, by the file's ids
    log_probs: np.ndarray  # log10
    backoffs: np.ndarray
    children: np.ndarray  # [n-gram + 1]: offsets into the next order


class KenlmTrie(NamedTuple):
    levels: list[TrieLevel]  # unigrams first
    vocabulary: Vocabulary
    ids: np.ndarray  # [the file's id]: that in `vocabulary`


def read_trie(file: BinaryFile, room: Room) -> KenlmTrie:
    word_count = int(file.take(1, "<u8")[0]) + 1
    file.require(word_count <= file.counts[0], "vocabulary")
    hashes = file.take(file.counts[0], "<u8")[: word_count - 1]
    codebooks = _read_codebooks(file)
    rows = file.take(file.counts[0] + 2, _UNIGRAM)[: word_count + 1]
    scores = (file.logs(rows[name][:-1]) for name in ("log_prob", "backoff"))
    levels = [TrieLevel(np.arange(word_count, dtype=np.int32), *scores, rows["children"].copy())]  # type: ignore[call-arg]
    levels += [_read_level(file, order, books, room) for order, books in enumerate(codebooks, 2)]
    vocabulary, ids = read_words(file, hashes)
    for parents, level in pairwise(levels):
        file.require(parents.children[0] == 0 and parents.children[-1] == len(level.words), "pointers")
        for block in in_blocks(len(parents.words), BLOCK_NGRAMS, parents.children, level.words):
            offsets = parents.children[block.start : block.stop + 1]
            file.require(_is_sorted(offsets) and offsets[-1] <= len(level.words), "pointers")
            file.require(_are_rising(level.words, offsets, word_count), "n-grams")
    return KenlmTrie(levels, vocabulary, ids)


def list_ngrams(file: BinaryFile) -> NgramModel:
    levels, vocabulary, ids = read_trie(file, lambda dtype, count: np.zeros(count, dtype))
    orders: list[Ngrams] = []
    words, offsets = np.empty((1, 0), np.int32), np.array([0, len(ids)])
    for level in levels:
        words = np.column_stack([ids[level.words], np.repeat(words, np.diff(offsets), axis=0)])
        offsets = level.children
        orders.append(Ngrams(words, level.log_probs, level.backoffs))
    orders, repeats = complete(orders, len(vocabulary))
    # KenLM stores every n-gram's context, so completing must have added none.
    file.require(all(len(o.words) <= count for o, count in zip(orders[1:], file.counts[1:], strict=True)), "n-grams")
    if repeats:
        notice(
            f"{file.path}: {repeats} n-grams repeat others once accents and escapes are read; keeping the likeliest."
        )
    return NgramModel(vocabulary, orders)


def _read_codebooks(file: BinaryFile) -> list[_Codebooks | None]:
    """From the bigrams up."""
    middles = len(file.counts) - 2
    if file.kind not in (QUANTISED_TRIE, QUANTISED_ARRAY_TRIE):
        return [None] * (middles + 1)
    version, *widths = file.take(8)[:3].tolist()
    file.require(version == _QUANTISER_VERSION and all(1 <= w <= _MOST_QUANTISED_BITS for w in widths), "quantiser")
    books = [_Codebooks(*(file.take(2**width, "<f4") for width in widths)) for _ in range(middles)]
    return [*books, _Codebooks(file.take(2 ** widths[0], "<f4"), np.zeros(1, np.float32))]


def _read_level(file: BinaryFile, order: int, books: _Codebooks | None, room: Room) -> TrieLevel:
    count, is_top = file.counts[order - 1], order == len(file.counts)
    pointer_bits = 0 if is_top else file.counts[order].bit_length()
    steps = np.zeros(1, np.int64)
    if not is_top and file.kind >= ARRAY_TRIE:
        steps, pointer_bits = _read_pointer_steps(file, count + 1, file.counts[order])
    if books is None:  # a log probability is a float without its sign
        score_bits = [31, 0 if is_top else 32]
    else:
        score_bits = [(len(book) - 1).bit_length() for book in (books.backoffs, books.log_probs)]
    widths = [file.counts[0].bit_length(), *score_bits, pointer_bits]
    file.require(max(widths) <= 57, "header")
    packed = file.take(((count + 1) * sum(widths) + 7) // 8 + 8)  # one more row closes the last pointer
    level = TrieLevel(
        room(np.int32, count), room(np.float32, count), room(np.float32, count), room(np.int64, count + 1)
    )
    for block in in_blocks(count, BLOCK_NGRAMS, packed, *level):
        rows = np.arange(block.start, block.stop + 1)
        words, first, second, pointers = _unpack(packed, rows, widths)
        if books is None:
            log_probs, backoffs = (bits.astype(np.uint32).view(np.float32) for bits in (first | 1 << 31, second))
        else:
            log_probs, backoffs = books.log_probs[second], books.backoffs[first]
        level.words[block], level.log_probs[block] = words[:-1], file.logs(log_probs[:-1])
        if not is_top:
            level.backoffs[block] = file.logs(backoffs[:-1])
            level.children[rows] = pointers | np.searchsorted(steps, rows, side="right") - 1 << pointer_bits
    return level


def _read_pointer_steps(file: BinaryFile, rows: int, highest: int) -> tuple[np.ndarray, int]:
    """Compressed pointers (Raj and Whittaker 2003): the rows at which their high bits rise, and the bits left in a row.

    The file says only how many bits may be cut. KenLM cuts the number that saves the most room.
    """
    padding = -file.position % 8
    version, most = file.take(8 + padding)[:2].tolist()
    bits = highest.bit_length()
    cut = min(range(min(bits, most) + 1), key=lambda cut: (highest >> bits - cut) * 64 - rows * cut)
    steps = file.take((highest >> bits - cut) + 1, "<i8")
    file.take(7 - padding)
    file.require(version == _POINTER_VERSION and steps[0] == 0 and _is_sorted(steps), "pointers")
    return steps, bits - cut


def _unpack(packed: np.ndarray, rows: np.ndarray, widths: list[int]) -> list[np.ndarray]:
    from_each_byte: np.ndarray = np.ndarray(len(packed) - 7, "<i8", packed.data, strides=(1,))
    starts, fields = rows * sum(widths), []
    for width in widths:
        fields.append(from_each_byte[starts >> 3] >> (starts & 7) & (1 << width) - 1)
        starts += width
    return fields


@lean_kernel
def _are_rising(words: np.ndarray, offsets: np.ndarray, word_count: int) -> bool:
    """Whether each parent's children are distinct words, in order."""
    for parent in range(len(offsets) - 1):
        least = 0
        for row in range(offsets[parent], offsets[parent + 1]):
            if not least <= words[row] < word_count:
                return False
            least = words[row] + 1
    return True


def _is_sorted(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())
