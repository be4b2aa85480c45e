"""Turn a large trie into a packed table on disk, a block at a time.

A trie finds an n-gram from its suffix, and a table from its context. So each n-gram's context is looked up, and each
order is then read in the order of its contexts.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import sort_order
from neureo.core.console import status
from neureo.core.kernels import lean_kernel
from neureo.core.resources import require_disk, spare_memory
from neureo.core.storage import release_pages
from neureo.data.rows import row_ranges
from neureo.lm.kenlm.file import BinaryFile
from neureo.lm.kenlm.trie import Room, TrieLevel, read_trie
from neureo.lm.kenlm.words import likeliest_spellings
from neureo.lm.lookup import ENTRY
from neureo.lm.ngrams import BLOCK_NGRAMS, LN_10
from neureo.lm.packing import Block, plan_layout, write_packed
from neureo.lm.scratch import array_on_disk, in_blocks, scratch_folder
from neureo.lm.table import LmTable
from neureo.text.vocabulary import UNKNOWN

_DISK_PER_NGRAM, _MEMORY_PER_ENTRY = 64, 400
_LARGEST_WINDOW = 2**23
_DROPPED = -1


class _StateLinks(NamedTuple):
    """What a table needs of one order, beside its `TrieLevel`."""

    contexts: np.ndarray  # [n-gram]: a row of the order below
    last_words: np.ndarray  # [n-gram], by Neureo's ids; _DROPPED for the rarer of two spellings
    followers: np.ndarray  # [n-gram + 1]: offsets of the entries that go on from it
    states: np.ndarray  # [n-gram]: its own, or that of its suffix
    shorter: np.ndarray  # [n-gram]: the state of its suffix


def convert_trie(file: BinaryFile) -> LmTable:
    """The table is mapped from a temporary file, which goes with it."""
    status(f"Converting {file.path.name}. `neureo export` stores the result, which then loads at once.")
    with scratch_folder() as work:
        require_disk(work, _DISK_PER_NGRAM * sum(file.counts), "Set TMPDIR to a folder on a larger disk")
        _write_table(file, work / "table")
        return _detached(LmTable.load(work / "table"), work.parent)


def _detached(table: LmTable, folder: Path) -> LmTable:
    """A copy in a nameless file, since Windows cannot remove a file that is mapped."""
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
    """Blocks of the order above, with the row of each n-gram's suffix. The `passed` arrays' pages are dropped."""
    for rows in row_ranges(suffixes.children, BLOCK_NGRAMS):
        offsets = suffixes.children[rows.start : rows.stop + 1]
        yield slice(offsets[0], offsets[-1]), np.repeat(np.arange(rows.start, rows.stop), np.diff(offsets))
        for array in (suffixes.children, *passed):
            release_pages(array)


def _link_contexts(file: BinaryFile, levels: list[TrieLevel], links: list[_StateLinks]) -> None:
    """For the highest of these orders. A context is the context of the suffix, with the oldest word in front."""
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


def _state_blocks(level: TrieLevel, links: _StateLinks, above: TrieLevel, above_links: _StateLinks) -> Iterator[Block]:
    """The order above is read once for each window of states whose entries fit the memory."""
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
        yield Block(sizes, shorter, backoffs, words[order], states[order], log_probs[order] * LN_10)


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
