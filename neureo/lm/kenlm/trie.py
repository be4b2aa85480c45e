"""List the n-grams of a trie file.

An order is an array of bit-packed rows: a word, its scores, and where its children start in the next order. A child is
its parent with an older word in front.
"""

from typing import NamedTuple

import numpy as np

from neureo.console import notice
from neureo.lm.backoff import complete
from neureo.lm.kenlm.file import ARRAY_TRIE, QUANTISED_ARRAY_TRIE, QUANTISED_TRIE, BinaryFile
from neureo.lm.kenlm.words import read_words
from neureo.lm.ngrams import NgramModel, Ngrams

_UNIGRAM = np.dtype([("log_prob", "<f4"), ("backoff", "<f4"), ("children", "<i8")])
_QUANTISER_VERSION, _POINTER_VERSION = 2, 0
_MOST_QUANTISED_BITS = 25


class _Codebooks(NamedTuple):
    """The values that one order's quantised scores stand for."""

    log_probs: np.ndarray
    backoffs: np.ndarray  # just a zero, on the top order


class _Level(NamedTuple):
    words: np.ndarray  # [n-gram]: the oldest
    log_probs: np.ndarray
    backoffs: np.ndarray
    children: np.ndarray  # [n-gram + 1]: offsets into the next order


def read_trie(file: BinaryFile) -> NgramModel:
    word_count = int(file.take(1, "<u8")[0]) + 1
    file.require(word_count <= file.counts[0], "vocabulary")
    hashes = file.take(file.counts[0], "<u8")[: word_count - 1]
    codebooks = _read_codebooks(file)
    rows = file.take(file.counts[0] + 2, _UNIGRAM)[: word_count + 1]
    levels = [_Level(np.arange(word_count), rows["log_prob"][:-1], rows["backoff"][:-1], rows["children"])]
    levels += [_read_level(file, order, books) for order, books in enumerate(codebooks, 2)]
    vocabulary, ids = read_words(file, hashes)

    orders: list[Ngrams] = []
    words, offsets = np.empty((1, 0), np.int32), np.array([0, word_count])
    while levels:
        level = levels.pop(0)
        file.require(offsets[0] == 0 and offsets[-1] == len(level.words) and _is_sorted(offsets), "pointers")
        parents = np.repeat(np.arange(len(words)), np.diff(offsets))
        is_distinct = (np.diff(parents * word_count + level.words) > 0).all()
        file.require(is_distinct and (level.words < word_count).all(), "n-grams")
        words, offsets = np.column_stack([ids[level.words], words[parents]]), level.children
        orders.append(Ngrams(words, file.logs(level.log_probs), file.logs(level.backoffs)))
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


def _read_level(file: BinaryFile, order: int, books: _Codebooks | None) -> _Level:
    count, is_top = file.counts[order - 1], order == len(file.counts)
    pointer_bits = 0 if is_top else file.counts[order].bit_length()
    steps = np.zeros(1, np.int64)
    if not is_top and file.kind >= ARRAY_TRIE:
        steps, pointer_bits = _read_pointer_steps(file, count + 1, file.counts[order])
    word_bits = file.counts[0].bit_length()
    if books is None:  # a log probability is a float without its sign
        words, log_probs, backoffs, pointers = _unpack(file, count, [word_bits, 31, 0 if is_top else 32, pointer_bits])
        log_probs, backoffs = (bits.astype(np.uint32).view(np.float32) for bits in (log_probs | 1 << 31, backoffs))
    else:
        widths = [(len(book) - 1).bit_length() for book in (books.backoffs, books.log_probs)]
        words, backoffs, log_probs, pointers = _unpack(file, count, [word_bits, *widths, pointer_bits])
        log_probs, backoffs = books.log_probs[log_probs], books.backoffs[backoffs]
    pointers |= np.searchsorted(steps, np.arange(count + 1), side="right") - 1 << pointer_bits
    return _Level(words[:-1], log_probs[:-1], backoffs[:-1], pointers)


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


def _unpack(file: BinaryFile, count: int, widths: list[int]) -> list[np.ndarray]:
    """The fields of `count` rows, and of one more that closes the last pointer."""
    file.require(max(widths) <= 57, "header")
    packed = file.take(((count + 1) * sum(widths) + 7) // 8 + 8)
    from_each_byte: np.ndarray = np.ndarray(len(packed) - 7, "<i8", packed.data, strides=(1,))
    starts, fields = np.arange(count + 1) * sum(widths), []
    for width in widths:
        fields.append(from_each_byte[starts >> 3] >> (starts & 7) & (1 << width) - 1)
        starts += width
    return fields


def _is_sorted(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())
