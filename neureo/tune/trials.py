"""Decodes of the dev set, and the pool of candidates that they fill."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neureo.console import status
from neureo.metrics.ngrams import bleu_formula, length_ratio
from neureo.tune.pool import Candidates, Pool

# From weights and the numbers of some dev sentences, to those sentences' n-best lists.
Decode = Callable[[np.ndarray, Sequence[int]], Sequence[Candidates]]


@dataclass(frozen=True)
class Trial:
    """One decode of the whole dev set. Plain values, so `dataclasses.asdict` gives JSON."""

    label: str
    weights: list[float]  # with an L1 norm of 1
    bleu: float
    length_ratio: float
    candidates: int  # in the pool afterwards


class Trials:
    def __init__(self, decode: Decode, pool: Pool, advance: Callable[[int], object]) -> None:
        self._decode, self._advance = decode, advance
        self.pool = pool
        self.history: list[Trial] = []

    def explore(self, weights: np.ndarray, sentences: Sequence[int]) -> np.ndarray:
        """Decode some sentences, in rising order, into the pool. Gives the BLEU statistics of their translations."""
        totals = self.pool.add(self._decode(_normalized(weights), sentences), sentences)
        self._advance(len(sentences))
        return totals

    def attempt(self, label: str, weights: np.ndarray) -> Trial:
        """Decode the whole dev set with these weights, unless that was done before."""
        for trial in self.history:
            if np.allclose(trial.weights, _normalized(weights), rtol=0, atol=1e-12):
                return trial
        totals = self.explore(weights, range(self.pool.sentence_count))
        bleu, ratio = float(bleu_formula(totals)), length_ratio(totals)
        self.history.append(Trial(label, _normalized(weights).tolist(), bleu, ratio, len(self.pool)))
        status(f"Tuning, {label}: dev BLEU {bleu:.2f}, length ratio {ratio:.3f}")
        return self.history[-1]


def best(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.bleu)


def _normalized(weights: np.ndarray) -> np.ndarray:
    return weights / np.abs(weights).sum()  # the decoder's beam threshold assumes this scale
