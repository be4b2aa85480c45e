"""Links from an encoder's similarities and the HMM's posteriors together, and from a student where it has not read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from neureo.align.agreement import Posteriors
from neureo.align.aligner import Aligner, is_linkable
from neureo.align.picks import Picks
from neureo.align.similarities import Similarities
from neureo.align.student import Student, batches
from neureo.align.training import Sides, blocks, in_runs
from neureo.core.console import tracked
from neureo.core.kernels import kernel
from neureo.core.ragged import Ragged
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus
from neureo.text.vocabulary import MARKERS

_HMM_WEIGHT = 0.06  # what a link that the HMM is sure of adds to the cosine
_TRUSTED_COUNT = 200_000  # an HMM that has counted fewer pairs of stems, as in 5,000 sentences, weighs less
SHARPNESS = 40.0
LEAST_JOINED, _LEAST_LEARNED = 0.15, 0.35
_SURE = 0.5  # the student learns a joined score of this or more as a certain link
_MOST_LESSON_WORDS = 2_000_000


class Joiner:
    """Of the corpus it holds only the pairs that it is working on."""

    def __init__(self, aligner: Aligner, corpus: Corpus, similarities: Similarities, device: str) -> None:
        self._similarities, self._device, self._symmetrization = similarities, device, aligner.settings.symmetrization
        self._texts = corpus.words.ids, corpus.target.ids
        # The student pads with form 0, so the markers come first.
        self._model, self._sides = aligner.prepare(
            ([*MARKERS, *side.values], side.ids) for side in (corpus.words, corpus.target)
        )
        self._hmm_weight = _HMM_WEIGHT * min(float(self._model.pairs.sum()) / _TRUSTED_COUNT, 1.0) ** 0.5

    @property
    def needs_student(self) -> bool:
        return len(self._similarities.sentences) < int(_can_have_links(*self._texts).sum())

    def teach(self, path: Path) -> None:
        """Store a student that has learned from the pairs that the encoder has read."""
        read, lessons = self._similarities.sentences, []
        sides = self._select(read)
        every = sum(len(side.forms.values) for side in sides) // _MOST_LESSON_WORDS + 1
        for block, scores in self._scored(sides, read, _by_shape(sides[0].forms, sides[1].forms)):
            chances = torch.from_numpy(np.minimum(scores / _SURE, 1)).half()
            lessons += [(batch, chances[batch.cells]) for batch in batches(block, sides)[::every]]
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            student = Student(sides).to(self._device)
            student.learn(lessons)
        save_arrays(path, {name: weights.cpu().numpy() for name, weights in student.state_dict().items()})

    def links(self, rows: range, student_file: Path | None = None) -> Ragged:
        """A student is needed unless the encoder has read these pairs."""
        numbers = np.arange(rows.start, rows.stop)
        sides = self._select(numbers)
        picks, pairs = Picks(*sides), _by_shape(sides[0].forms, sides[1].forms)
        is_read = np.isin(numbers[pairs], self._similarities.sentences)
        for block, scores in self._scored(sides, numbers, pairs[is_read]):
            picks.choose(block, scores, LEAST_JOINED)
        if not is_read.all():
            assert student_file is not None
            student = self._student(student_file)
            for block in self._expected(sides, pairs[~is_read], "Aligning the rest"):
                picks.choose(block, student.chances(block, sides), _LEAST_LEARNED)
        return picks.links(self._symmetrization)

    def _student(self, path: Path) -> Student:
        with torch.random.fork_rng(devices=[]):
            student = Student(self._select(self._similarities.sentences))
        student.load_state_dict({name: torch.from_numpy(weights) for name, weights in load_arrays(path)[0].items()})
        return student.to(self._device)

    def _select(self, numbers: np.ndarray) -> Sides:
        texts = (text.select(numbers) for text in self._texts)
        source, target = (
            side._replace(forms=Ragged(text.values + len(MARKERS), text.offsets))
            for side, text in zip(self._sides, texts, strict=True)
        )
        return source, target

    def _expected(self, sides: Sides, pairs: np.ndarray, description: str) -> Iterator[Posteriors]:
        """A shard takes minutes, so its blocks show their own progress."""
        runs = in_runs(sides, pairs)
        return tracked(blocks(self._model, sides, runs), description, len(runs), "block")

    def _scored(self, sides: Sides, numbers: np.ndarray, pairs: np.ndarray) -> Iterator[tuple[Posteriors, np.ndarray]]:
        """These pairs of `sides`, with their cells' scores. `numbers` gives each pair's place in the corpus."""
        (read, cells), columns = self._similarities, sides[1].forms.lengths
        for block in self._expected(sides, pairs, "Aligning what the encoder has read"):
            cosines = cells.select(np.searchsorted(read, numbers[block.sentences])).values
            yield block, _joined(block, cosines.astype(np.float64), columns[block.sentences], self._hmm_weight)


def _by_shape(source: Ragged, target: Ragged) -> np.ndarray:
    """The pairs that can have links, those of like shape together."""
    order = np.lexsort((target.lengths, source.lengths // 2))
    return order[_can_have_links(source, target)[order]]


def _can_have_links(source: Ragged, target: Ragged) -> np.ndarray:
    return (source.lengths * target.lengths > 0) & is_linkable(source, target)


@kernel
def _joined(block: Posteriors, cosines: np.ndarray, columns: np.ndarray, hmm_weight: float) -> np.ndarray:
    """[cell] the geometric mean of the softmaxes over the cell's row and over its column (Dou and Neubig 2021)."""
    scores = np.exp(SHARPNESS * (cosines + hmm_weight * (block.forward + block.reverse) / 2))
    for pair in range(len(columns)):
        cells = scores[block.offsets[pair] : block.offsets[pair + 1]].reshape(-1, columns[pair])
        row_sums, column_sums = cells.sum(axis=1), cells.sum(axis=0)
        for i in range(len(row_sums)):
            for j in range(len(column_sums)):
                cells[i, j] /= np.sqrt(row_sums[i] * column_sums[j])
    return scores
