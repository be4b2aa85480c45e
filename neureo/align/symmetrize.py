"""Turns the posteriors of both directions into one word alignment (Koehn et al. 2003)."""

import numpy as np

from neureo.align.hmm import Posteriors
from neureo.align.settings import Symmetrization
from neureo.align.words import Side
from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import helper, kernel
from neureo.data.alignments import sorted_links
from neureo.data.layers import row_ranges, sliced

# Beside first, then diagonal.
_NEIGHBOURS = np.array([(-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)])


def symmetrize(source_picks: Ragged, target_picks: Ragged, method: Symmetrization) -> Ragged:
    """Joins the two directions' picks, which give each word the position of its partner on the other side, or -1."""
    source_rows, target_rows = _rows(source_picks), _rows(target_picks)
    source_keeps, target_keeps = source_picks.values >= 0, target_picks.values >= 0
    if method == "forward":
        source_keeps[:] = False
    elif method == "reverse":
        target_keeps[:] = False
    elif method != "union":
        source_keeps = _mutual(source_rows, target_picks)
        target_keeps = _mutual(target_rows, source_picks)
    if method == "grow-diag-final-and":
        _grow(source_picks, target_picks, source_keeps, target_keeps)
    rows = np.concatenate([source_rows[source_keeps], target_rows[target_keeps][:, [0, 2, 1]]])
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return sorted_links(Ragged(rows[:, 1:], offsets_of(np.bincount(rows[:, 0], minlength=source_picks.row_count))))


def _rows(picks: Ragged) -> np.ndarray:
    """Returns the picks as [token, (sentence, position, partner)]."""
    sentences = np.repeat(np.arange(picks.row_count), picks.lengths)
    positions = np.arange(len(sentences)) - picks.offsets[sentences]
    return np.column_stack([sentences, positions, picks.values]).astype(np.int32)


def _mutual(rows: np.ndarray, other_picks: Ragged) -> np.ndarray:
    mutual = rows[:, 2] >= 0
    sentences, positions, partners = rows[mutual].T
    mutual[mutual.copy()] = other_picks.values[other_picks.offsets[sentences] + partners] == positions
    return mutual


@kernel
def _grow(source_picks: Ragged, target_picks: Ragged, source_keeps: np.ndarray, target_keeps: np.ndarray) -> None:
    """Keep the picks that touch a kept link and link a free word; then those between two free words."""
    for sentence in range(len(source_picks.offsets) - 1):
        source_start, target_start = source_picks.offsets[sentence], target_picks.offsets[sentence]
        by_source = source_picks.values[source_start : source_picks.offsets[sentence + 1]]
        by_target = target_picks.values[target_start : target_picks.offsets[sentence + 1]]
        rows, columns = len(by_source), len(by_target)
        # The last column and the last row tell which words have a link.
        linked = np.zeros((rows + 1, columns + 1), np.bool_)
        for i in range(rows):
            if source_keeps[source_start + i]:
                _link(linked, i, by_source[i])
        while _grow_once(linked, by_source, by_target):
            pass
        for j in range(columns):
            if by_target[j] >= 0 and not linked[by_target[j], columns] and not linked[rows, j]:
                _link(linked, by_target[j], j)
        for i in range(rows):
            if by_source[i] >= 0 and not linked[i, columns] and not linked[rows, by_source[i]]:
                _link(linked, i, by_source[i])
            source_keeps[source_start + i] = by_source[i] >= 0 and linked[i, by_source[i]]
        for j in range(columns):
            target_keeps[target_start + j] = by_target[j] >= 0 and linked[by_target[j], j]


@helper
def _grow_once(linked: np.ndarray, by_source: np.ndarray, by_target: np.ndarray) -> bool:
    rows, columns = len(by_source), len(by_target)
    grown = False
    for row in range(rows):
        for column in range(columns):
            for neighbour in range(len(_NEIGHBOURS) if linked[row, column] else 0):
                i, j = row + _NEIGHBOURS[neighbour, 0], column + _NEIGHBOURS[neighbour, 1]
                picked = 0 <= i < rows and 0 <= j < columns and (by_source[i] == j or by_target[j] == i)
                if picked and not (linked[i, columns] and linked[rows, j]):
                    _link(linked, i, j)
                    grown = True
    return grown


@helper
def _link(linked: np.ndarray, i: int, j: int) -> None:
    linked[i, j] = linked[i, -1] = linked[-1, j] = True


class Picks:
    """For each word of a corpus, the position of its partner, or -1. They are filled in block by block."""

    def __init__(self, source: Side, target: Side) -> None:
        self._sides = [Ragged(np.full_like(side.forms.values, -1), side.forms.offsets) for side in (source, target)]

    def choose(self, block: Posteriors, scores: np.ndarray, least: float) -> None:
        """Gives each word of the block its best partner by the cells' scores, if that scores over `least`."""
        _choose(block.sentences, block.offsets, scores, least, *self._sides)

    def attach(self, block: Posteriors, least: float) -> None:
        """Gives a word that is still alone a neighbour's partner, if its own direction gives that over `least`."""
        _attach(block, least, *self._sides)

    def links(self, method: Symmetrization) -> Ragged:
        """Returns the symmetrised alignment. It works run by run, since that takes many times the picks' memory."""
        runs = row_ranges(self._sides[0].offsets + self._sides[1].offsets)
        parts = ([sliced(side, rows.start, rows.stop) for side in self._sides] for rows in runs)
        return Ragged.concatenated([symmetrize(source, target, method) for source, target in parts])


@kernel
def _choose(
    sentences: np.ndarray, offsets: np.ndarray, scores: np.ndarray, least: float, source: Ragged, target: Ragged
) -> None:
    for pair, sentence in enumerate(sentences):
        by_source = source.values[source.offsets[sentence] : source.offsets[sentence + 1]]
        by_target = target.values[target.offsets[sentence] : target.offsets[sentence + 1]]
        column_best, cell = np.full(len(by_target), least), offsets[pair]
        for i in range(len(by_source)):
            row_best = least
            for j in range(len(by_target)):
                if scores[cell] > row_best:
                    row_best, by_source[i] = scores[cell], j
                if scores[cell] > column_best[j]:
                    column_best[j], by_target[j] = scores[cell], i
                cell += 1


@kernel
def _attach(block: Posteriors, least: float, source: Ragged, target: Ragged) -> None:
    for pair, sentence in enumerate(block.sentences):
        by_source = source.values[source.offsets[sentence] : source.offsets[sentence + 1]]
        by_target = target.values[target.offsets[sentence] : target.offsets[sentence + 1]]
        first = block.offsets[pair]
        _attach_side(by_source, block.reverse[first:], len(by_target), 1, least)
        _attach_side(by_target, block.forward[first:], 1, len(by_target), least)


@kernel
def _attach_side(picks: np.ndarray, posteriors: np.ndarray, word_step: int, partner_step: int, least: float) -> None:
    for _ in range(2):  # the second round reaches words that are two before a linked one
        for word in range(len(picks)):
            best = least if picks[word] < 0 else np.inf
            for neighbour in (word - 1, word + 1):
                if 0 <= neighbour < len(picks) and picks[neighbour] >= 0:
                    posterior = posteriors[word * word_step + picks[neighbour] * partner_step]
                    if posterior > best:
                        best, picks[word] = posterior, picks[neighbour]
