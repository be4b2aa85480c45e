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

_MIN_RADIUS, _MAX_RADIUS = 0.05, 0.6  # of the ball in which one iteration may move, as a share of the weights' length
_FAILURE = 0.3  # a loss of BLEU that is more than noise
_MIN_GAIN = 0.1  # BLEU; less is not worth a decode
_PATIENCE = 3  # decodes in a row without such a gain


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
        self._radius = _MAX_RADIUS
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
        own, setbacks = self.history[:1] if number == 1 else [], 0
        for iteration in range(1, self._settings.iterations + 1):
            # A run that has only failed so far tries again from the best weights known.
            has_footing = bool(own) and _best(own).bleu > _best(self.history).bleu - _FAILURE
            anchor = _best(own if has_footing else self.history)
            centre = np.array(anchor.weights)
            optimizer = Optimizer(self._pool, centre, self._radius, random)
            starts = [centre, optimizer.smooth_point()] if has_footing else [optimizer.smooth_point()]
            starts += [optimizer.random_point() for _ in range(self._settings.restarts)]
            promised, weights = max(map(optimizer.climb, starts), key=lambda optimum: optimum[0])
            if has_footing and promised < optimizer.bleu(centre) + _MIN_GAIN:
                break
            own.append(self.attempt(f"run {number}, iteration {iteration}", weights))
            gain = own[-1].bleu - anchor.bleu
            self._adapt_radius(gain, float(np.linalg.norm(weights - centre) / np.linalg.norm(centre)))
            setbacks = 0 if gain >= _MIN_GAIN else setbacks + 1
            if setbacks == _PATIENCE:
                break
        return _best(own)

    def _adapt_radius(self, gain: float, step: float) -> None:
        """The pool cannot foresee search errors, so only decoded BLEU tells how far it may be trusted."""
        if gain < -_FAILURE:
            self._radius = max(_MIN_RADIUS, step / 2)
        elif gain > 0:
            self._radius = min(_MAX_RADIUS, 2 * self._radius)


def _best(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.bleu)
