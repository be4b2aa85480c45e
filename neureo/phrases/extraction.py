"""Extracts the phrase pairs that agree with a word alignment (Koehn, Och and Marcu 2003), with their orientations."""

from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import helper, kernel, lean_kernel, mix

MONOTONE, SWAP, DISCONTINUOUS = 0, 1, 2
OCCURRENCE = np.dtype(
    [
        ("source_start", np.int32),
        ("target_start", np.int32),
        ("source_length", np.uint8),
        ("target_length", np.uint8),
        ("previous", np.uint8),  # the orientation against the phrase before, on the target side
        ("next", np.uint8),
    ]
)

# What a cell of a sentence pair's grid holds: a link, and the corners of blocks that end on its target word.
_LINK, _LEFT_CORNER, _RIGHT_CORNER = 1, 2, 4
_USUAL_OCCURRENCES = 10  # for each source word, with room to spare


def copy_phrases(words: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Ragged:
    offsets = offsets_of(lengths)
    phrases = Ragged(np.empty(offsets[-1], np.int32), offsets)
    _copy(words, starts.astype(np.int64), phrases)
    return phrases


def phrase_keys(words: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Returns a 64-bit hash of each span of a text."""
    keys = np.empty(len(starts), np.uint64)
    _hash(words, starts.astype(np.int64), lengths.astype(np.int64), keys)
    return keys


@lean_kernel
def _copy(words: np.ndarray, starts: np.ndarray, phrases: Ragged) -> None:
    for phrase, start in enumerate(starts):
        first = phrases.offsets[phrase]
        for word in range(phrases.offsets[phrase + 1] - first):
            phrases.values[first + word] = words[start + word]


@lean_kernel
def _hash(words: np.ndarray, starts: np.ndarray, lengths: np.ndarray, keys: np.ndarray) -> None:
    for phrase, start in enumerate(starts):
        key = mix(np.uint64(0), lengths[phrase])
        for word in range(start, start + lengths[phrase]):
            key = mix(key, words[word])
        keys[phrase] = mix(key, 0)


class _PairBuffers(NamedTuple):
    """Scratch arrays for one sentence pair. Words count from 1 here, so that the sentence's edges have cells too."""

    grid: np.ndarray  # [target word * (source length + 2) + source word] uint8
    source_links: np.ndarray  # [source word]: the links of all words up to this one
    target_links: np.ndarray  # [target word]: the links of this word
    lowest: np.ndarray  # [target word]: its first linked source word
    highest: np.ndarray


class Occurrences(NamedTuple):
    """The places where phrase pairs occur, with their orientations and inner alignments."""

    spans: np.ndarray  # [occurrence] `OCCURRENCE`; the starts count words through all the sentences
    links: np.ndarray  # [occurrence, source word] uint16: a bit for each target word that it is linked to


def extract(
    source_offsets: np.ndarray, target_offsets: np.ndarray, links: Ragged, max_length: int, hierarchical: bool
) -> Occurrences:
    """Finds every phrase pair that is consistent with the alignment, which must lie within the sentences."""
    source_lengths, target_lengths = np.diff(source_offsets) + 2, np.diff(target_offsets) + 2
    longest = max(source_lengths.max(initial=0), target_lengths.max(initial=0))
    cells = (source_lengths * target_lengths).max(initial=0)
    workspace = _PairBuffers(np.zeros(cells, np.uint8), *np.zeros((4, longest), np.int64))
    sentence, count, room = 0, 0, _USUAL_OCCURRENCES * int(source_offsets[-1]) + 1
    found = Occurrences(np.zeros(room, OCCURRENCE), np.zeros((room, max_length), np.uint16))
    while True:
        sentence, count = _extract_batch(
            source_offsets, target_offsets, links, sentence, hierarchical, workspace, found, count
        )
        if sentence == links.row_count:
            return Occurrences(found.spans[:count], found.links[:count])
        found = Occurrences(*(np.concatenate([column, np.zeros_like(column)]) for column in found))


@kernel
def _extract_batch(
    source_offsets: np.ndarray,
    target_offsets: np.ndarray,
    links: Ragged,
    first: int,
    hierarchical: bool,
    workspace: _PairBuffers,
    occurrences: Occurrences,
    count: int,
) -> tuple[int, int]:
    """Extract from as many whole sentences as fit. Return the next sentence and the number of occurrences."""
    batch, masks, grid = occurrences.spans, occurrences.links, workspace.grid
    max_length = masks.shape[1]
    for sentence in range(first, len(source_offsets) - 1):
        source_size = source_offsets[sentence + 1] - source_offsets[sentence]
        target_size = target_offsets[sentence + 1] - target_offsets[sentence]
        _lay_out(workspace, links, sentence, source_size, target_size)
        reach = target_size if hierarchical else max_length
        end = _find_blocks(workspace, source_size, target_size, max_length, reach, batch, count)
        if end > len(batch):
            return sentence, count
        corners = _LEFT_CORNER | _RIGHT_CORNER if hierarchical else 0
        for index in range(count, end):
            found = batch[index]
            left, right = found["source_start"] - 1, found["source_start"] + found["source_length"]
            above = (found["target_start"] - 1) * (source_size + 2)
            below = (found["target_start"] + found["target_length"]) * (source_size + 2)
            found["previous"] = _orient(grid[above + left], grid[above + right], corners, _RIGHT_CORNER)
            # As in Moses, only blocks that end on the next target word count here, not all that start on it.
            found["next"] = _orient(grid[below + right], grid[below + left], corners, _LEFT_CORNER)
            for j in range(found["target_length"]):
                row = above + (j + 1) * (source_size + 2) + left + 1
                for i in range(found["source_length"]):
                    masks[index, i] |= (grid[row + i] & _LINK) << j
            found["source_start"] += source_offsets[sentence] - 1
            found["target_start"] += target_offsets[sentence] - 1
        count = end
    return len(source_offsets) - 1, count


@helper
def _lay_out(workspace: _PairBuffers, links: Ragged, sentence: int, source_size: int, target_size: int) -> None:
    grid, source_links, target_links, lowest, highest = workspace
    width = source_size + 2
    for cell in range(width * (target_size + 2)):
        grid[cell] = 0
    grid[0] = grid[width * (target_size + 2) - 1] = _LINK  # the starts are linked, and so are the ends
    for word in range(max(source_size, target_size) + 2):
        source_links[word], target_links[word], lowest[word], highest[word] = 0, 0, width, 0
    for link in range(links.offsets[sentence], links.offsets[sentence + 1]):
        source, target = links.values[link, 0] + 1, links.values[link, 1] + 1
        grid[target * width + source] = _LINK
        source_links[source] += 1
        target_links[target] += 1
        lowest[target], highest[target] = min(lowest[target], source), max(highest[target], source)
    for word in range(1, width):
        source_links[word] += source_links[word - 1]


@helper
def _find_blocks(
    workspace: _PairBuffers,
    source_size: int,
    target_size: int,
    max_length: int,
    reach: int,
    batch: np.ndarray,
    count: int,
) -> int:
    """Mark the corners of blocks of up to `reach` target words, and add the short ones to the batch if it has room."""
    grid, source_links, target_links, lowest, highest = workspace
    for start in range(1, target_size + 1):
        low, high, link_count = source_size + 1, 0, 0
        for last in range(start, min(start + reach, target_size + 1)):
            low, high, link_count = min(low, lowest[last]), max(high, highest[last]), link_count + target_links[last]
            if link_count == 0 or source_links[high] - source_links[low - 1] != link_count:
                continue
            # The source side may take in the unlinked words beside it.
            row, leftmost, rightmost = last * (source_size + 2), low, high
            grid[row + low] |= _LEFT_CORNER
            grid[row + high] |= _RIGHT_CORNER
            while leftmost > 1 and source_links[leftmost - 2] == source_links[low - 1]:
                leftmost -= 1
                grid[row + leftmost] |= _LEFT_CORNER
            while rightmost < source_size and source_links[rightmost + 1] == source_links[high]:
                rightmost += 1
                grid[row + rightmost] |= _RIGHT_CORNER
            if last - start >= max_length:
                continue
            for left in range(max(leftmost, high - max_length + 1), low + 1):
                for right in range(high, min(rightmost + 1, left + max_length)):
                    if count < len(batch):
                        found = batch[count]
                        found["source_start"], found["source_length"] = left, right - left + 1
                        found["target_start"], found["target_length"] = start, last - start + 1
                    count += 1
    return count


@helper
def _orient(straight: int, crossed: int, corners: int, straight_corner: int) -> int:
    """Returns the orientation, from two cells by a phrase's corners (Koehn et al. 2005; Galley and Manning 2008)."""
    if straight & ~crossed & _LINK or straight & corners & straight_corner:
        return MONOTONE
    if crossed & ~straight & _LINK or crossed & corners & ~straight_corner:
        return SWAP
    return DISCONTINUOUS
