"""Decodes of the dev set, and the pool of candidates that they fill."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from neureo.core.console import status
from neureo.evaluation.ngrams import length_ratio
from neureo.tuning.pool import Candidates, Pool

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
    """Candidates are many lists without a cycle, and looking for one takes a fifth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _normalized(weights: np.ndarray) -> np.ndarray:
    return weights / np.abs(weights).sum()  # the decoder's beam threshold assumes this scale
