"""Minimum error rate training (Och 2003), averaged over several runs (Cettolo et al. 2011)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neureo.console import progress, status
from neureo.errors import NeureoError
from neureo.metrics.ngrams import bleu_formula, length_ratio
from neureo.tune.optimizer import Optimizer
from neureo.tune.pool import Candidates, Pool
from neureo.tune.settings import TuneSettings

Decode = Callable[[np.ndarray], Sequence[Candidates]]

_RADIUS = 0.6  # of the ball in which one iteration may move, as a share of the weights' length
_SHRINKING = 0.7  # of that ball, after a step that lost BLEU
_MIN_GAIN = 0.1  # BLEU; less is not worth a decode
_PATIENCE = 2  # decodes in a row without such a gain


@dataclass(frozen=True)
class Trial:
    """One decode of the dev set. Plain values, so `dataclasses.asdict` gives JSON."""

    label: str
    weights: list[float]
    bleu: float
    length_ratio: float
    candidates: int  # in the pool afterwards


@dataclass(frozen=True, eq=False)
class TuneResult:
    weights: np.ndarray  # with an L1 norm of 1
    bleu: float
    length_ratio: float
    history: list[Trial]


def tune(
    decode: Decode, references: Sequence[Sequence[str]], initial: np.ndarray, settings: TuneSettings, seed: int
) -> TuneResult:
    """The weights with the best decoded dev BLEU: the initial ones, those of any iteration, or the runs' average.

    `decode` gives each dev sentence's `settings.nbest` best candidates under some weights. `references` has one string
    or more for each sentence.
    """
    if not references:
        raise NeureoError("The dev set is empty, so there is nothing to tune on. Give it at least one sentence.")
    if not np.any(initial):
        raise NeureoError("The initial weights are all 0. Give at least one feature a weight.")
    with progress("Tuning", unit="decode") as advance:
        tuner = _Tuner(decode, Pool(references, len(initial)), settings, advance)
        tuner.attempt("initial weights", np.asarray(initial, np.float64))
        if settings.iterations:
            seeds = np.random.SeedSequence(seed).spawn(settings.runs)
            results = [tuner.run(number, np.random.default_rng(own)) for number, own in enumerate(seeds, 1)]
            tuner.attempt("average", np.mean([result.weights for result in results], axis=0))
    best = _best(tuner.history)
    status(f"Tuning keeps {best.label}: dev BLEU {best.bleu:.2f}, length ratio {best.length_ratio:.3f}")
    return TuneResult(np.array(best.weights), best.bleu, best.length_ratio, tuner.history)


class _Tuner:
    def __init__(self, decode: Decode, pool: Pool, settings: TuneSettings, advance: Callable[[int], object]) -> None:
        self._decode, self._pool, self._settings, self._advance = decode, pool, settings, advance
        self.history: list[Trial] = []

    def attempt(self, label: str, weights: np.ndarray) -> Trial:
        """Decode the dev set with these weights, unless that was done before."""
        weights = weights / np.abs(weights).sum()  # the decoder's beam threshold assumes this scale
        for trial in self.history:
            if np.allclose(trial.weights, weights, rtol=0, atol=1e-12):
                return trial
        totals = self._pool.add(self._decode(weights))
        trial = Trial(label, weights.tolist(), float(bleu_formula(totals)), length_ratio(totals), len(self._pool))
        self.history.append(trial)
        status(f"Tuning, {label}: dev BLEU {trial.bleu:.2f}, length ratio {trial.length_ratio:.3f}")
        self._advance(1)
        return trial

    def run(self, number: int, random: np.random.Generator) -> Trial:
        """One run's best trial. A later run finds the pool filled, so it starts afresh and ends soon."""
        own = self.history[:1] if number == 1 else []
        radius, setbacks = _RADIUS, 0
        for iteration in range(1, self._settings.iterations + 1):
            anchor = _best(own or self.history)
            centre = np.array(anchor.weights)
            optimizer = Optimizer(self._pool, centre, radius, random)
            starts = [centre, optimizer.smooth_point()] if own else [optimizer.smooth_point()]
            starts += [optimizer.random_point() for _ in range(self._settings.restarts)]
            promised, weights = max(map(optimizer.climb, starts), key=lambda optimum: optimum[0])
            if own and promised < optimizer.bleu(centre) + _MIN_GAIN:
                break
            trial = self.attempt(f"run {number}, iteration {iteration}", weights)
            setbacks = setbacks + 1 if trial.bleu < anchor.bleu + _MIN_GAIN else 0
            radius = radius * _SHRINKING if trial.bleu < anchor.bleu else min(_RADIUS, radius / _SHRINKING)
            own.append(trial)
            if setbacks >= _PATIENCE and trial.bleu > promised - 5 * _MIN_GAIN:
                break
        return _best(own)


def _best(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.bleu)
