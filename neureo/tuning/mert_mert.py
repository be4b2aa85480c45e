"""Minimum error rate training (Och 2003), with several runs and their average (Cettolo et al. 2011)."""

from collections.abc import Sequence

import numpy as np

from neureo.tuning.optimizer import Optimizer
from neureo.tuning.settings import TuneSettings
from neureo.tuning.trials import Trial, Trials

_MIN_RADIUS, _MAX_RADIUS = 0.05, 0.6  # of the ball in which one iteration may move, as a share of the weights' length
_FAILURE = 0.3  # a loss, in points of the metric, that is more than noise
_MIN_GAIN = 0.1  # less is not worth a decode
_PATIENCE = 3  # decodes in a row without such a gain


def tune_mert(trials: Trials, initial: np.ndarray, settings: TuneSettings, seed: int) -> Trial:
    """The trial with the best dev score: of the initial weights, those of any iteration, or the runs' average."""
    trials.attempt("initial weights", initial)
    mert, seeds = _Mert(trials, settings), np.random.SeedSequence(seed).spawn(settings.runs)
    results = [mert.run(number, np.random.default_rng(own)) for number, own in enumerate(seeds, 1)]
    trials.attempt("average", np.mean([result.weights for result in results], axis=0))
    return best(trials.history)


def best(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.merit)


class _Mert:
    def __init__(self, trials: Trials, settings: TuneSettings) -> None:
        self._trials, self._settings = trials, settings
        self._radius = _MAX_RADIUS

    def run(self, number: int, random: np.random.Generator) -> Trial:
        """One run's best trial. A later run finds the pool filled, so it starts afresh and ends soon."""
        history = self._trials.history
        own, setbacks = history[:1] if number == 1 else [], 0
        for iteration in range(1, self._settings.iterations + 1):
            # A run that has only failed so far tries again from the best weights known.
            has_footing = bool(own) and best(own).merit > best(history).merit - _FAILURE
            anchor = best(own if has_footing else history)
            centre = np.array(anchor.weights)
            optimizer = Optimizer(self._trials.pool, centre, self._radius, random)
            starts = [centre, optimizer.smooth_point()] if has_footing else [optimizer.smooth_point()]
            starts += [optimizer.random_point() for _ in range(self._settings.restarts)]
            promised, weights = max(map(optimizer.climb, starts), key=lambda optimum: optimum[0])
            if has_footing and promised < optimizer.merit(centre) + _MIN_GAIN:
                break
            own.append(self._trials.attempt(f"run {number}, iteration {iteration}", weights))
            gain = own[-1].merit - anchor.merit
            self._adapt_radius(gain, float(np.linalg.norm(weights - centre) / np.linalg.norm(centre)))
            setbacks = 0 if gain >= _MIN_GAIN else setbacks + 1
            if setbacks == _PATIENCE:
                break
        return best(own)

    def _adapt_radius(self, gain: float, step: float) -> None:
        """The pool cannot foresee search errors, so only a decode tells how far it may be trusted."""
        if gain < -_FAILURE:
            self._radius = max(_MIN_RADIUS, step / 2)
        elif gain > 0:
            self._radius = min(_MAX_RADIUS, 2 * self._radius)
