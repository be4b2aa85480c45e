"""The pool of n-best lists that tuning gathers, and the decodes of the dev set that fill it."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import offsets_of
from neureo.core.console import status
from neureo.core.errors import NeureoError
from neureo.evaluation.ngrams import length_ratio
from neureo.tuning.metrics import METRICS

# Feature values are sums in single precision, so one derivation may come back with other last digits.
_RESOLUTION = 1e-2
_NOISE = 1e-5  # a change of less than this share of a feature's values is rounding


class Candidates(NamedTuple):
    """One sentence's n-best list, best first. A candidate's score is `features @ weights + fixed`."""

    words: Sequence[Sequence[str]]
    features: np.ndarray  # [candidate, feature]
    fixed: np.ndarray  # [candidate]


class Pool:
    """The distinct candidates that all decodes of the dev set have found so far, sentence by sentence.

    Only differences within a sentence matter, so features and fixed scores are kept relative to the sentence's first
    candidate. That keeps single precision exact enough, and makes a feature that decides nothing all zero.
    """

    def __init__(self, references: Sequence[Sequence[str]], feature_count: int, metric: str = "bleu") -> None:
        self.metric = METRICS[metric](references)
        self._origins = np.zeros((len(references), feature_count + 1))  # [sentence, feature + 1]
        self._keys = np.empty(0, np.int64)  # sorted
        self._values = np.empty((feature_count + 1, 0), np.float32)  # [feature + 1, candidate]
        self.statistics = np.empty((0, self.metric.width), np.int32)  # [candidate, statistic]
        self.offsets = np.zeros(len(references) + 1, np.int64)  # [sentence + 1]

    def __len__(self) -> int:
        return len(self.statistics)

    @property
    def sentence_count(self) -> int:
        return len(self._origins)

    @property
    def fixed(self) -> np.ndarray:
        return self._values[-1]

    @property
    def features(self) -> np.ndarray:
        """[feature, candidate]"""
        return self._values[:-1]

    def scores(self, weights: np.ndarray) -> np.ndarray:
        return np.append(weights, 1).astype(np.float32) @ self._values

    def usual_changes(self) -> np.ndarray:
        """Return for each feature the root mean square of its nonzero changes, or 0 if it never changes."""
        floors = _NOISE * np.abs(self._origins[:, :-1]).max(axis=0)
        changes = (values[np.abs(values) > floor] for values, floor in zip(self.features, floors, strict=True))
        return np.array([np.sqrt(float(own @ own) / max(len(own), 1)) for own in changes])

    def add(self, lists: Sequence[Candidates], sentences: Sequence[int]) -> np.ndarray:
        """Merge a decode of some sentences, in rising order. Return its best candidates' summed statistics."""
        counts = [len(candidates.words) for candidates in lists]
        if 0 in counts:
            raise ValueError("every sentence needs a candidate, even an empty one")
        words = {sentence: candidates.words for sentence, candidates in zip(sentences, lists, strict=True)}
        statistics = self.metric.statistics([words.get(sentence, ()) for sentence in range(self.sentence_count)])
        values = np.column_stack(
            [np.concatenate([entry.features for entry in lists]), np.concatenate([entry.fixed for entry in lists])]
        )
        sentence_of, firsts = np.repeat(sentences, counts), offsets_of(counts)[:-1]
        if not np.isfinite(values).all():
            sentence = sentence_of[np.isfinite(values).all(axis=1).argmin()] + 1
            raise NeureoError(f"Dev sentence {sentence} has a feature value that is not finite. Check the model.")
        opening = firsts[np.diff(self.offsets)[sentences] == 0]
        self._origins[sentence_of[opening]] = values[opening]
        values -= self._origins[sentence_of]
        new = self._note_new(np.column_stack([np.rint(values / _RESOLUTION).astype(np.int64), statistics, sentence_of]))
        places = self.offsets[sentence_of[new] + 1]
        self._values = np.insert(self._values, places, values[new].T, axis=1)
        self.statistics = np.insert(self.statistics, places, statistics[new], axis=0)
        self.offsets = self.offsets + offsets_of(np.bincount(sentence_of[new], minlength=self.sentence_count))
        return statistics[firsts].sum(axis=0)

    def _note_new(self, rows: np.ndarray) -> np.ndarray:
        """The positions, in order, of the rows that were never seen before."""
        multipliers = np.random.default_rng(0).integers(2**62, size=rows.shape[1]) * 2 + 1
        keys, positions = np.unique(rows @ multipliers, return_index=True)
        places = np.searchsorted(self._keys, keys)
        is_new = places == np.searchsorted(self._keys, keys, side="right")
        self._keys = np.insert(self._keys, places[is_new], keys[is_new])
        return np.sort(positions[is_new])


# From weights, the numbers of some dev sentences and a factor for the beam, to those sentences' n-best lists.
Decode = Callable[[np.ndarray, Sequence[int], int], Sequence[Candidates]]


@dataclass(frozen=True)
class Trial:
    """One decode of the whole dev set."""

    label: str
    weights: list[float]  # with an L1 norm of 1
    statistics: list[int]  # summed
    score: float
    merit: float  # see `Metric`
    length_ratio: float
    candidates: int  # in the pool afterwards


class Trials:
    """Decodes the dev set under given weights, fills the pool, and keeps the history."""

    def __init__(self, decode: Decode, pool: Pool, advance: Callable[[int], object]) -> None:
        self._decode, self._advance = decode, advance
        self.pool = pool
        self.history: list[Trial] = []

    def explore(self, weights: np.ndarray, sentences: Sequence[int], widening: int = 1) -> np.ndarray:
        """Decode some sentences, in rising order, into the pool. Gives the summed statistics of their translations."""
        with _collector_paused():
            totals = self.pool.add(self._decode(_normalized(weights), sentences, widening), sentences)
        self._advance(len(sentences))
        return totals

    def attempt(self, label: str, weights: np.ndarray) -> Trial:
        """Decode the whole dev set with these weights, unless that was done before."""
        for trial in self.history:
            if np.allclose(trial.weights, _normalized(weights), rtol=0, atol=1e-12):
                return trial
        totals = self.explore(weights, range(self.pool.sentence_count))
        scores = float(self.pool.metric.score(totals)), float(self.pool.metric.merit(totals)), length_ratio(totals)
        self.history.append(Trial(label, _normalized(weights).tolist(), totals.tolist(), *scores, len(self.pool)))
        status(f"Tuning, {self.described(self.history[-1])}")
        return self.history[-1]

    def described(self, trial: Trial) -> str:
        return f"{trial.label}: dev {self.pool.metric.name} {trial.score:.2f}, length ratio {trial.length_ratio:.3f}"


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector: candidates hold no cycle, and looking for one takes a fifth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _normalized(weights: np.ndarray) -> np.ndarray:
    return weights / np.abs(weights).sum()  # the decoder's beam threshold assumes this scale
