"""Reads KenLM's binary trie (Heafield 2011), and converts it into a language model of Neureo's.

An order is an array of bit-packed rows: a word, its scores, and where its children start in the next order. A child is
its parent with an older word in front. So a trie finds an n-gram from its suffix, where a table finds it from its
context. To convert a large one, each n-gram's context is looked up, and each order is then read in the order of its
contexts, a block at a time.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import sort_order
from neureo.core.console import notice, status
from neureo.core.kernels import lean_kernel
from neureo.core.resources import require_disk, spare_memory
from neureo.core.storage import release_pages
from neureo.data.layers import row_ranges
from neureo.lm.counting import array_on_disk, in_blocks, scratch_folder
from neureo.lm.kenlm.file import (
    ARRAY_TRIE,
    QUANTISED_ARRAY_TRIE,
    QUANTISED_TRIE,
    BinaryFile,
    likeliest_spellings,
    read_words,
)
from neureo.lm.lookup import ENTRY
from neureo.lm.ngrams import BLOCK_NGRAMS, LN_10, NgramModel, Ngrams, complete
from neureo.lm.packing import StateBlock, plan_layout, write_packed
from neureo.lm.table import LmTable
from neureo.text.vocabulary import UNKNOWN, Vocabulary

Room = Callable[[type, int], np.ndarray]  # makes an array of zeros

_UNIGRAM = np.dtype([("log_prob", "<f4"), ("backoff", "<f4"), ("children", "<i8")])
_QUANTISER_VERSION, _POINTER_VERSION = 2, 0
_MOST_QUANTISED_BITS = 25

_DISK_PER_NGRAM, _MEMORY_PER_ENTRY = 64, 400
_LARGEST_WINDOW = 2**23
_DROPPED = -1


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
    """Reads the quantiser's tables of each order, from the bigrams up."""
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
    """Reads compressed pointers (Raj and Whittaker 2003): the rows where their high bits rise, and the bits left.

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


class _StateLinks(NamedTuple):
    """What a table needs of one order, beside its `TrieLevel`."""

    contexts: np.ndarray  # [n-gram]: a row of the order below
    last_words: np.ndarray  # [n-gram], by Neureo's ids; _DROPPED for the rarer of two spellings
    followers: np.ndarray  # [n-gram + 1]: offsets of the entries that go on from it
    states: np.ndarray  # [n-gram]: its own, or that of its suffix
    shorter: np.ndarray  # [n-gram]: the state of its suffix


def convert_trie(file: BinaryFile) -> LmTable:
    """Converts a large trie into a packed table, which is mapped from a temporary file that goes with it."""
    status(f"Converting {file.path.name}. `neureo export` stores the result, which then loads at once.")
    with scratch_folder() as work:
        require_disk(work, _DISK_PER_NGRAM * sum(file.counts), "Set TMPDIR to a folder on a larger disk")
        _write_table(file, work / "table")
        return _detached(LmTable.load(work / "table"), work.parent)


def _detached(table: LmTable, folder: Path) -> LmTable:
    """Copies a table into a nameless file, since Windows cannot remove a file that is mapped."""
    stored, copy = table.arrays.packed, array_on_disk(folder, np.uint64, len(table.arrays.packed))
    for block in in_blocks(len(stored), 8 * BLOCK_NGRAMS, stored, copy):
        copy[block] = stored[block]
    arrays = table.arrays._replace(unigrams=table.arrays.unigrams.copy(), packed=copy)
    return LmTable(table.spellings.copy(), arrays, table.order)


def _write_table(file: BinaryFile, path: Path) -> None:
    room: Room = partial(array_on_disk, path.parent)
    levels, vocabulary, ids = read_trie(file, room)
    links = [_empty_links(len(level.words), room) for level in levels]
    chosen = likeliest_spellings(file, ids, levels[0].log_probs)
    links[0].last_words[:], links[0].last_words[chosen] = _DROPPED, ids[chosen]
    for order in range(2, len(levels) + 1):
        _link_contexts(file, levels[:order], links[:order])
    state_count = _number_states(levels, links)

    unigrams = np.zeros(len(vocabulary), ENTRY)  # a marker that the file lacks is scored as the unknown word is
    unigrams["key"], unigrams["log_prob"] = np.arange(len(unigrams)), levels[0].log_probs[UNKNOWN] * LN_10
    unigrams["log_prob"][ids[chosen]] = levels[0].log_probs[chosen] * LN_10
    unigrams["state"][ids[chosen]] = links[0].states[chosen]
    layout = plan_layout(state_count, sum(int(order.followers[-1]) for order in links), len(vocabulary))
    blocks = chain.from_iterable(map(_state_blocks, levels, links, levels[1:], links[1:]))
    write_packed(path, vocabulary, len(levels), unigrams, layout, blocks)


def _empty_links(count: int, room: Room) -> _StateLinks:
    contexts, last_words, states, shorter = (room(np.int32, count) for _ in range(4))
    return _StateLinks(contexts, last_words, room(np.int64, count + 1), states, shorter)


def _with_suffixes(suffixes: TrieLevel, *passed: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yields blocks of the order above, with the row of each n-gram's suffix, and drops the `passed` arrays' pages."""
    for rows in row_ranges(suffixes.children, BLOCK_NGRAMS):
        offsets = suffixes.children[rows.start : rows.stop + 1]
        yield slice(offsets[0], offsets[-1]), np.repeat(np.arange(rows.start, rows.stop), np.diff(offsets))
        for array in (suffixes.children, *passed):
            release_pages(array)


def _link_contexts(file: BinaryFile, levels: list[TrieLevel], links: list[_StateLinks]) -> None:
    """Finds the contexts of the highest of these orders: the suffix's context, with the oldest word in front."""
    own, lower = links[-1], links[-2]
    for block, suffixes in _with_suffixes(levels[-2], levels[-1].words, *own[:2], *lower[:2]):
        contexts = levels[-1].words[block].copy()
        if len(levels) > 2:
            found = _find_children(levels[-3].children, levels[-2].words, lower.contexts[suffixes], contexts)
            file.require(found, "n-grams")  # KenLM stores every n-gram's context
        own.contexts[block], own.last_words[block] = contexts, lower.last_words[suffixes]
    for array in chain(*levels):
        release_pages(array)
    for block in in_blocks(len(own.contexts), BLOCK_NGRAMS, *own[:2]):
        np.add.at(lower.followers, own.contexts[block][own.last_words[block] != _DROPPED] + 1, 1)
    for block in in_blocks(len(lower.contexts), BLOCK_NGRAMS, lower.followers):
        lower.followers[block.start : block.stop + 1] = np.cumsum(lower.followers[block.start : block.stop + 1])


def _is_state(level: TrieLevel, links: _StateLinks, block: slice) -> np.ndarray:
    return (np.diff(links.followers[block.start : block.stop + 1]) > 0) | (level.backoffs[block] != 0)


def _number_states(levels: list[TrieLevel], links: list[_StateLinks]) -> int:
    count = 1
    for index, (level, own) in enumerate(zip(levels, links, strict=True)):
        lower = links[index - 1].states
        for block, suffixes in _with_suffixes(levels[index - 1], own.shorter, lower) if index else ():
            own.shorter[block] = lower[suffixes]
        for block in in_blocks(len(level.words), BLOCK_NGRAMS, level.backoffs, *own):
            is_state = _is_state(level, own, block)
            own.states[block] = np.where(is_state, count + np.cumsum(is_state) - 1, own.shorter[block])
            count += int(is_state.sum())
    return count


def _state_blocks(
    level: TrieLevel, links: _StateLinks, above: TrieLevel, above_links: _StateLinks
) -> Iterator[StateBlock]:
    """Yields one order's states, reading the order above once for each window whose entries fit the memory."""
    columns = above_links.contexts, above_links.last_words, above_links.states, above.log_probs
    for rows in row_ranges(links.followers, min(math.ceil(spare_memory() / _MEMORY_PER_ENTRY), _LARGEST_WINDOW)):
        parts = [[column[:0] for column in columns]]
        for block in in_blocks(len(above.words), 8 * BLOCK_NGRAMS, *columns):
            contexts, words = columns[0][block], columns[1][block]
            inside = np.flatnonzero((contexts >= rows.start) & (contexts < rows.stop) & (words != _DROPPED))
            parts.append([column[block][inside] for column in columns])
        contexts, words, states, log_probs = map(np.concatenate, zip(*parts, strict=True))
        window, order = slice(rows.start, rows.stop), sort_order(contexts)
        is_state = _is_state(level, links, window)
        sizes = np.diff(links.followers[rows.start : rows.stop + 1])[is_state]
        shorter, backoffs = links.shorter[window][is_state], level.backoffs[window][is_state] * LN_10
        for array in (level.backoffs, *links):
            release_pages(array)
        yield StateBlock(sizes, shorter, backoffs, words[order], states[order], log_probs[order] * LN_10)


@lean_kernel
def _find_children(children: np.ndarray, words: np.ndarray, parents: np.ndarray, wanted: np.ndarray) -> bool:
    """Replace each wanted word by the row of its parent's child with that word. False if there is none."""
    for index, parent in enumerate(parents):
        low, high = children[parent], children[parent + 1]
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if words[middle] <= wanted[index] else (low, middle)
        if low == high or words[low] != wanted[index]:
            return False
        wanted[index] = low
    return True
