"""The interface of every WaW model, and the pairs of source positions that it scores."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import kernel
from neureo.text.sentence import Sentence

LOG_FLOOR = -30.0


class WawModel(Protocol):
    """All that the decoder, the pruner, the preorderer and the lattice builder know about a WaW model."""

    def pair_scores(self, sentences: Sequence[Sentence], reach: int) -> list[np.ndarray]:
        """Returns for each sentence of J words a float32 matrix [J + 1, J], with log P(j right after i) at [i + 1, j].

        Row 0 is the sentence start. Pairs with a distortion |j - i - 1| up to `reach` are scored; the rest, and
        i = j, hold `LOG_FLOOR`, below which no score falls. A sentence without tags gets the model's own guesses.
        Several threads may call this at once.
        """
        ...

    def save(self, folder: Path) -> None:
        """Writes the model into a folder that does not exist yet."""
        ...


class Pairs(NamedTuple):
    """Steps from position i (-1 at the sentence start) to position j. Every array is [pair] int32."""

    sentence: np.ndarray
    i: np.ndarray
    j: np.ndarray

    @property
    def distortions(self) -> np.ndarray:
        return np.abs(self.j - self.i - 1)

    def part(self, start: int, end: int) -> "Pairs":
        return Pairs(self.sentence[start:end], self.i[start:end], self.j[start:end])

    def cells(self, lengths: np.ndarray) -> np.ndarray:
        """Returns where each pair lies when the sentences' [J + 1, J] matrices are flattened and joined."""
        return offsets_of((lengths + 1) * lengths)[self.sentence] + (self.i + 1) * lengths[self.sentence] + self.j


class Samples(NamedTuple):
    """The candidates of a simulated decoding. Step s has the pairs from `offsets[s]` on, the right one first."""

    pairs: Pairs
    offsets: np.ndarray  # [step + 1]

    @property
    def positives(self) -> np.ndarray:
        return self.offsets[:-1]

    @property
    def steps(self) -> np.ndarray:
        """The step of each pair."""
        return np.repeat(np.arange(len(self.positives)), np.diff(self.offsets))


def simulate_decoding(orders: Ragged, window: int) -> Samples:
    """Makes training samples by walking each reference order (Bisazza and Federico 2013, 3.2).

    A step gives one positive, however far it jumps, and a negative for every other uncovered position with a
    distortion below the window.
    """
    lengths = orders.lengths
    window = min(window, int(lengths.max(initial=0)) + 1)
    table = np.empty((3, int((lengths * np.minimum(lengths, 2 * window)).sum())), np.int32)
    offsets = np.zeros(len(orders.values) + 1, np.int64)
    _fill_samples(orders.values, orders.offsets, window, np.zeros(len(orders.values), np.bool_), table, offsets)
    return Samples(Pairs(*table).part(0, offsets[-1]), offsets)


def band_pairs(lengths: np.ndarray, reach: int) -> Pairs:
    """Lists every pair of two different positions with a distortion up to `reach`."""
    reach = min(reach, int(lengths.max(initial=0)))
    table = np.empty((3, int(((lengths + 1) * np.minimum(lengths, 2 * reach + 1)).sum())), np.int32)
    return Pairs(*table).part(0, _fill_band(lengths, reach, table))


def runs_within(costs: np.ndarray, budget: int) -> Iterator[tuple[int, int]]:
    """Cuts a sequence into runs (start, end) that each cost about the budget."""
    before = (np.cumsum(costs) - costs) // budget
    return pairwise([*np.flatnonzero(np.diff(before, prepend=-1)).tolist(), len(costs)])


def length_batches(lengths: np.ndarray, tokens: int, rng: np.random.Generator | None = None) -> list[np.ndarray]:
    """Groups the non-empty sentences into batches of like length, each of at most `tokens` words with its padding.

    A longer sentence is a batch of its own. With a generator, equal lengths and the batches are shuffled.
    """
    indices = np.flatnonzero(lengths) if rng is None else rng.permutation(np.flatnonzero(lengths))
    indices = indices[np.argsort(-lengths[indices], kind="stable")]
    batches, start = [], 0
    while start < len(indices):
        end = start + max(1, tokens // int(lengths[indices[start]]))
        batches.append(indices[start:end])
        start = end
    return batches if rng is None else [batches[index] for index in rng.permutation(len(batches))]


def score_band(
    sentences: Sequence[Sentence], reach: int, logits: Callable[[list[Sentence], Pairs], np.ndarray], batch_tokens: int
) -> list[np.ndarray]:
    """Implements `WawModel.pair_scores` for any model that gives the log-odds of a batch of pairs."""
    all_lengths = np.array([len(sentence) for sentence in sentences], np.int64)
    matrices = [np.empty((1, 0), np.float32)] * len(sentences)
    for batch in length_batches(all_lengths, batch_tokens):
        lengths = all_lengths[batch]
        pairs = band_pairs(lengths, reach)
        odds = logits([sentences[index] for index in batch], pairs)
        starts = offsets_of((lengths + 1) * lengths)
        cells = np.full(starts[-1], LOG_FLOOR, np.float32)
        cells[pairs.cells(lengths)] = np.maximum(np.minimum(odds, 0) - np.log1p(np.exp(-np.abs(odds))), LOG_FLOOR)
        for index, length, (start, end) in zip(batch, lengths.tolist(), pairwise(starts.tolist()), strict=True):
            matrices[index] = cells[start:end].reshape(length + 1, length)
    return matrices


@kernel
def _fill_samples(
    orders: np.ndarray, starts: np.ndarray, window: int, covered: np.ndarray, table: np.ndarray, offsets: np.ndarray
) -> None:
    count = 0
    for sentence in range(len(starts) - 1):
        start, end = starts[sentence], starts[sentence + 1]
        i = -1
        for step in range(start, end):
            right = orders[step]
            covered[start + right] = True
            table[0, count], table[1, count], table[2, count] = sentence, i, right
            count += 1
            for j in range(max(0, i + 2 - window), min(end - start, i + 1 + window)):
                if not covered[start + j]:
                    table[0, count], table[1, count], table[2, count] = sentence, i, j
                    count += 1
            offsets[step + 1] = count
            i = right


@kernel
def _fill_band(lengths: np.ndarray, reach: int, table: np.ndarray) -> int:
    count = 0
    for sentence in range(len(lengths)):
        for i in range(-1, lengths[sentence]):
            for j in range(max(0, i + 1 - reach), min(lengths[sentence], i + 2 + reach)):
                if j != i:
                    table[0, count], table[1, count], table[2, count] = sentence, i, j
                    count += 1
    return count
