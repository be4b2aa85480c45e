"""Aligns by an encoder's similarities and the HMM's posteriors together, and distils that into a small network.

The student learns on the sample that the encoder has read, and aligns the other pairs at a fraction of the cost.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, relu

from neureo.align.aligner import Aligner, is_linkable
from neureo.align.hmm import Posteriors
from neureo.align.similarities import Similarities
from neureo.align.symmetrize import Picks
from neureo.align.training import Sides, blocks, in_runs
from neureo.align.words import ENDINGS, SIZES, Side
from neureo.core.arrays import Ragged
from neureo.core.console import tracked
from neureo.core.devices import exact_cudnn
from neureo.core.kernels import kernel
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus
from neureo.text.vocabulary import MARKERS

_WIDTH, _CHANNELS, _LAYERS, _HEADS = 48, 16, 3, 4
_FEATURES = 9
_LEAST_STEM_COUNT, _MOST_STEMS = 5, 10_000
_EPOCHS, _FEWEST_STEPS, _PEAK_RATE = 3, 100, 0.006
_BATCH_CELLS = 12_000

_HMM_WEIGHT = 0.06  # what a link that the HMM is sure of adds to the cosine
_TRUSTED_COUNT = 200_000  # an HMM that has counted fewer pairs of stems, as in 5,000 sentences, weighs less
SHARPNESS = 40.0
LEAST_JOINED, _LEAST_LEARNED = 0.15, 0.35
_SURE = 0.5  # the student learns a joined score of this or more as a certain link
_MOST_TRAINING_WORDS = 2_000_000


class PairBatch(NamedTuple):
    """Pairs of like shape, padded."""

    cells: Tensor  # [pair, source word, target word] indices into the block
    mask: Tensor  # [pair, source word, target word]
    evidence: Tensor  # [(forward, reverse, lexical), pair, source word, target word] logarithms
    source: Tensor  # [pair, source word] forms; 0 is padding
    target: Tensor


def batches(block: Posteriors, sides: Sides) -> list[PairBatch]:
    """Cuts a block's pairs into batches. None may be empty, and they should come sorted by shape."""
    evidence = torch.from_numpy(np.log(np.stack([block.forward, block.reverse, block.lexical]) + 1e-20)).half()
    sentences = [side.forms.select(block.sentences) for side in sides]
    found = []
    for pairs in np.split(
        np.arange(len(block.sentences)), np.flatnonzero(np.diff(block.offsets[:-1] // _BATCH_CELLS)) + 1
    ):
        source, target = (
            nn.utils.rnn.pad_sequence([torch.from_numpy(side.row(pair)) for pair in pairs], batch_first=True)
            for side in sentences
        )
        mask = (source > 0)[:, :, None] & (target > 0)[:, None, :]
        cells = torch.zeros(mask.shape, dtype=torch.int32)
        cells[mask] = torch.arange(block.offsets[pairs[0]], block.offsets[pairs[-1] + 1], dtype=torch.int32)
        found.append(PairBatch(cells, mask, evidence[:, cells], source, target))
    return found


class _SideEncoder(nn.Module):
    """Encodes the words of one side in their context."""

    def __init__(self, side: Side) -> None:
        super().__init__()
        counts = np.bincount(side.stems[side.forms.values].ravel(), minlength=side.stems.max() + 1)
        known = np.argsort(-counts, kind="stable")[: min((counts >= _LEAST_STEM_COUNT).sum(), _MOST_STEMS)]
        rows = np.full(len(counts), SIZES + ENDINGS)
        rows[known] += 1 + np.arange(len(known))
        self.rows = nn.Buffer(torch.from_numpy(np.column_stack([side.sizes, SIZES + side.endings, rows[side.stems]])))
        self.embedding = nn.Embedding(SIZES + ENDINGS + 1 + len(known), _WIDTH)
        nn.init.normal_(self.embedding.weight, std=0.1)
        self.linked = nn.Linear(2, _WIDTH)
        self.lstm = nn.LSTM(_WIDTH, _WIDTH, batch_first=True, bidirectional=True)
        self.output = nn.Linear(3 * _WIDTH, 2 * _WIDTH + _CHANNELS)

    def forward(self, forms: Tensor, linked: Tensor) -> tuple[Tensor, Tensor]:
        """Returns vectors to compare with the other side's, and what each word adds to all its cells."""
        words = self.embedding(self.rows[forms]).sum(2) + self.linked(linked)
        heads, own = self.output(torch.cat([words, self.lstm(words)[0]], 2)).split([2 * _WIDTH, _CHANNELS], 2)
        return heads.unflatten(2, (_HEADS, -1)), own


class _GridLayer(nn.Module):
    """Updates each cell from its neighbours, and from its strongest rivals in its row and its column."""

    def __init__(self) -> None:
        super().__init__()
        self.neighbours = nn.Conv2d(_CHANNELS, _CHANNELS, 3, padding=1)
        self.row, self.column = nn.Linear(_CHANNELS, _CHANNELS), nn.Linear(_CHANNELS, _CHANNELS)

    def forward(self, cells: Tensor, mask: Tensor) -> Tensor:
        active = relu(cells) * mask
        near = self.neighbours(active.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        squares = active * active  # their sum follows the maximum, and is quicker
        rivals = self.row((squares.sum(2, True) + 0.01).sqrt()) + self.column((squares.sum(1, True) + 0.01).sqrt())
        return cells + near + rivals


class Student(nn.Module):
    """Predicts links from the HMM's posteriors, read as the channels of an image, and from a BiLSTM on each side.

    The stems that are frequent in `sides` get vectors of their own.
    """

    def __init__(self, sides: Sides) -> None:
        super().__init__()
        self.source, self.target = map(_SideEncoder, sides)
        self.input = nn.Linear(_FEATURES + _HEADS, _CHANNELS)
        self.layers = nn.ModuleList(_GridLayer() for _ in range(_LAYERS))
        self.output = nn.Linear(_CHANNELS, 1)
        nn.init.zeros_(self.output.weight)  # so it starts from the HMM's answer
        nn.init.zeros_(self.output.bias)

    def forward(self, batch: PairBatch) -> Tensor:
        """Returns the [pair, source word, target word] logits of the links."""
        _, mask, evidence, source, target = (part.to(self.output.weight.device) for part in batch)
        logs = evidence.float().masked_fill(~mask, -50)
        posteriors, lexical = logs[:2].clamp(min=-20).exp(), logs[2] / 2
        forward, reverse = posteriors
        shares = [(mask.cumsum(axis) - 0.5) / mask.sum(axis, True).clamp(min=1) for axis in (1, 2)]
        source_heads, source_own = self.source(source, posteriors.sum(3).permute(1, 2, 0))
        target_heads, target_own = self.target(target, posteriors.sum(2).permute(1, 2, 0))
        features = [
            *(2 * posteriors),
            2 * (forward * reverse).sqrt(),
            *(logs[:2].clamp(min=-15) / 5 + 2),
            lexical.clamp(min=-15) / 4 + 2,
            2 * lexical.softmax(1),
            2 * lexical.softmax(2),
            2 * (shares[0] - shares[1]).abs(),
            *torch.einsum("pihd,pjhd->hpij", source_heads, target_heads),
        ]
        cells = self.input(torch.stack(features, 3)) + source_own[:, :, None] + target_own[:, None]
        inside = mask[..., None].float()
        for layer in self.layers:
            cells = layer(cells, inside)
        return self.output(relu(cells))[..., 0] + ((forward + reverse) / 2).logit(0.002)

    def learn(self, examples: Sequence[tuple[PairBatch, Tensor]]) -> None:
        """Trains on batches, each with the chances of its links."""
        epochs = max(_EPOCHS, _FEWEST_STEPS // len(examples))
        order = torch.cat([torch.randperm(len(examples)) for _ in range(epochs)]).tolist()
        optimizer = torch.optim.AdamW(self.parameters(), _PEAK_RATE, weight_decay=0.03, fused=True)
        for step, index in enumerate(tracked(order, "Learning from the encoder", unit="batch")):
            optimizer.param_groups[0]["lr"] = _PEAK_RATE * min((step + 1) / 50, 1 - step / len(order))
            logits = self(examples[index][0])
            chances, mask = examples[index][1].to(logits), examples[index][0].mask.to(logits)
            optimizer.zero_grad()
            (binary_cross_entropy_with_logits(logits, chances, mask, reduction="sum") / _BATCH_CELLS * 25).backward()
            nn.utils.clip_grad_norm_(self.parameters(), 1.0)
            optimizer.step()

    @torch.inference_mode()
    def chances(self, block: Posteriors, sides: Sides) -> np.ndarray:
        """Returns the chance of a link in each cell of the block."""
        with exact_cudnn(self.output.weight.device):
            logits = [self(batch).cpu()[batch.mask] for batch in batches(block, sides)]
        return torch.cat(logits).sigmoid().double().numpy()


class Joiner:
    """Aligns the pairs of a corpus with the encoder's help, holding only those that it is working on."""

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
        read, examples = self._similarities.sentences, []
        sides = self._select(read)
        every = sum(len(side.forms.values) for side in sides) // _MOST_TRAINING_WORDS + 1
        for block, scores in self._scored(sides, read, _by_shape(sides[0].forms, sides[1].forms)):
            chances = torch.from_numpy(np.minimum(scores / _SURE, 1)).half()
            examples += [(batch, chances[batch.cells]) for batch in batches(block, sides)[::every]]
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            student = Student(sides).to(self._device)
            student.learn(examples)
        save_arrays(path, {name: weights.cpu().numpy() for name, weights in student.state_dict().items()})

    def links(self, rows: range, student_file: Path | None = None) -> Ragged:
        """Aligns some pairs. A student is needed unless the encoder has read them all."""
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
        """Yields the HMM's posteriors block by block, with a progress bar, since a shard takes minutes."""
        runs = in_runs(sides, pairs)
        return tracked(blocks(self._model, sides, runs), description, len(runs), "block")

    def _scored(self, sides: Sides, numbers: np.ndarray, pairs: np.ndarray) -> Iterator[tuple[Posteriors, np.ndarray]]:
        """Yields these pairs of `sides` with their cells' scores. `numbers` gives each pair's place in the corpus."""
        (read, cells), columns = self._similarities, sides[1].forms.lengths
        for block in self._expected(sides, pairs, "Aligning what the encoder has read"):
            cosines = cells.select(np.searchsorted(read, numbers[block.sentences])).values
            yield block, _joined(block, cosines.astype(np.float64), columns[block.sentences], self._hmm_weight)


def _by_shape(source: Ragged, target: Ragged) -> np.ndarray:
    """Returns the pairs that can be aligned, those of like shape together."""
    order = np.lexsort((target.lengths, source.lengths // 2))
    return order[_can_have_links(source, target)[order]]


def _can_have_links(source: Ragged, target: Ragged) -> np.ndarray:
    return (source.lengths * target.lengths > 0) & is_linkable(source, target)


@kernel
def _joined(block: Posteriors, cosines: np.ndarray, columns: np.ndarray, hmm_weight: float) -> np.ndarray:
    """Scores each cell by the geometric mean of the softmaxes over its row and its column (Dou and Neubig 2021)."""
    scores = np.exp(SHARPNESS * (cosines + hmm_weight * (block.forward + block.reverse) / 2))
    for pair in range(len(columns)):
        cells = scores[block.offsets[pair] : block.offsets[pair + 1]].reshape(-1, columns[pair])
        row_sums, column_sums = cells.sum(axis=1), cells.sum(axis=0)
        for i in range(len(row_sums)):
            for j in range(len(column_sums)):
                cells[i, j] /= np.sqrt(row_sums[i] * column_sums[j])
    return scores
