"""Links from an encoder's similarities and the HMM's posteriors together, and from a student where it has not read."""

import numpy as np
import torch

from neureo.align.agreement import Block, Model
from neureo.align.picks import Picks
from neureo.align.similarities import Similarities
from neureo.align.student import Student, batches
from neureo.align.training import Sides, blocks, in_runs
from neureo.console import progress
from neureo.kernels import kernel
from neureo.limits import MAX_SENTENCE_TOKENS

_HMM_WEIGHT = 0.06  # what a link that the HMM is sure of adds to the cosine
_TRUSTED_COUNT = 200_000  # an HMM that has counted fewer pairs of stems, as in 5,000 sentences, weighs less
SHARPNESS = 40.0
LEAST_JOINED, _LEAST_LEARNED = 0.15, 0.35
_SURE = 0.5  # the student learns a joined score of this or more as a certain link
_MOST_LESSON_WORDS = 2_000_000


def pick_with_encoder(model: Model, sides: Sides, similarities: Similarities, picks: Picks, device: str) -> None:
    rows, columns = (side.forms.lengths for side in sides)
    by_shape = np.lexsort((columns, rows // 2))
    by_shape = by_shape[((rows * columns > 0) & (np.maximum(rows, columns) <= MAX_SENTENCE_TOKENS))[by_shape]]
    is_read = np.isin(by_shape, similarities.sentences)
    read, unread = by_shape[is_read], by_shape[~is_read]
    every = int((rows + columns)[read].sum()) // _MOST_LESSON_WORDS + 1
    lessons, weight = [], _HMM_WEIGHT * min(float(model.pairs.sum()) / _TRUSTED_COUNT, 1.0) ** 0.5
    with progress("Aligning", len(read), "pair") as advance:
        for block in blocks(model, sides, in_runs(sides, read)):
            cosines = similarities.cells.select(np.searchsorted(similarities.sentences, block.sentences)).values
            scores = _joined(block, cosines.astype(np.float64), columns[block.sentences], weight)
            picks.choose(block, scores, LEAST_JOINED)
            if len(unread):
                chances = torch.from_numpy(np.minimum(scores / _SURE, 1)).half()
                lessons += [(batch, chances[batch.cells]) for batch in batches(block, sides)[::every]]
            advance(len(block.sentences))
    if not len(unread):
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        student = Student(sides, read).to(device)
        student.learn(lessons)
    with progress("Aligning the rest", len(unread), "pair") as advance:
        for block in blocks(model, sides, in_runs(sides, unread)):
            picks.choose(block, student.chances(block, sides), _LEAST_LEARNED)
            advance(len(block.sentences))


@kernel
def _joined(block: Block, cosines: np.ndarray, columns: np.ndarray, hmm_weight: float) -> np.ndarray:
    """[cell] the geometric mean of the softmaxes over the cell's row and over its column (Dou and Neubig 2021)."""
    scores = np.exp(SHARPNESS * (cosines + hmm_weight * (block.forward + block.reverse) / 2))
    for pair in range(len(columns)):
        cells = scores[block.offsets[pair] : block.offsets[pair + 1]].reshape(-1, columns[pair])
        row_sums, column_sums = cells.sum(axis=1), cells.sum(axis=0)
        for i in range(len(row_sums)):
            for j in range(len(column_sums)):
                cells[i, j] /= np.sqrt(row_sums[i] * column_sums[j])
    return scores
