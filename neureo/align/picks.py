"""Each word's choice of a partner, from the scores of a pair's cells."""

import numpy as np

from neureo.align.agreement import Posteriors
from neureo.align.settings import Symmetrization
from neureo.align.symmetrize import symmetrize
from neureo.align.words import Side
from neureo.core.kernels import kernel
from neureo.core.ragged import Ragged
from neureo.data.rows import row_ranges, sliced


class Picks:
    """For each word of a corpus, the position of its partner, or -1. They are filled in block by block."""

    def __init__(self, source: Side, target: Side) -> None:
        self._sides = [Ragged(np.full_like(side.forms.values, -1), side.forms.offsets) for side in (source, target)]

    def choose(self, block: Posteriors, scores: np.ndarray, least: float) -> None:
        """Each word of the block takes its best partner by the cells' scores, if that scores over `least`."""
        _choose(block.sentences, block.offsets, scores, least, *self._sides)

    def attach(self, block: Posteriors, least: float) -> None:
        """A word that is still alone joins a neighbour's partner, if its own direction gives that over `least`."""
        _attach(block, least, *self._sides)

    def links(self, method: Symmetrization) -> Ragged:
        """Joined run by run, since that takes many times the memory of the picks."""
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
