"""Tunes the weights for expected BLEU or chrF (Smith and Eisner 2006).

Each pass decodes the dev set and moves the weights towards the optimum on the pool of n-best lists. Weights are logits
here: a sentence chooses among its candidates by the softmax of their scores. A reward for entropy keeps that choice
soft, so the objective is smooth where the score is rough, and similar pools have similar optima.
"""

import numpy as np
from scipy.optimize import minimize

from neureo.evaluation.ngrams import OUTPUT_LENGTH, length_ratio
from neureo.tuning.pool import Pool, Trial, Trials
from neureo.tuning.settings import TuneSettings

# The objective counts the log score once a sentence. Weights are measured by what their feature's usual change adds
# to a logit, so the scale of a feature makes no difference.
_TEMPERATURE = 0.015  # what a nat of one sentence's entropy is worth
# Leaving the initial weights costs the square of the distance, and beyond _NEAR only the distance itself. That holds
# what dev says little about, and gives way where it says much.
_PRIOR = 0.006  # times the root of the dev set's size, as the noise in the gradient grows
_NEAR = 2.0
_SHARPNESS = 15  # the length of the initial weights

_USUAL_BEND = 0.02  # the objective's curvature over the variance of the logits; it only speeds the search
_SEARCH = {"maxfun": 25, "ftol": 0, "gtol": 0.02}
_ROUNDS = 2
_BISECTIONS = 7

# Early steps need no precision, so the first passes take the dev set in parts, and the weights move after each.
# The second searches more widely. It finds what scores high and is bad, which a narrow search hides from tuning.
_EARLY_PASSES = ((8, 1), (3, 4))  # the parts, and the factor for the beam
_MIN_PART = 60  # sentences
# A pool tells what the decoder does only near the weights that filled it, so a step's squared length has a cost.
_DAMPING = 0.02
_SETTLING = 3  # the cost grows by this factor with each whole pass,
_CAUTION = 5  # and by this one besides after a setback
_NOISE = 0.003  # in the log score
_MOST_SETBACKS = 2
_MIN_GAIN = 2e-4  # in the expected log score; less is not worth a decode


class ExpectedScore:
    """The expected score of a pool as a function of the weights, over the sentences that have candidates so far."""

    def __init__(self, pool: Pool, initial: np.ndarray) -> None:
        self._metric, counts = pool.metric, np.diff(pool.offsets)
        self._starts, self._counts = pool.offsets[:-1][counts > 0], counts[counts > 0]
        self._features, self._fixed, self._statistics = pool.features, pool.fixed, pool.statistics.astype(np.float32)
        self._units, self._prior = pool.usual_changes(), _PRIOR * pool.sentence_count**0.5
        self._initial = initial * _SHARPNESS / (np.linalg.norm(initial * self._units) or _SHARPNESS)

    def optimum(
        self, start: np.ndarray | None, damping: float, decoded: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """Return the best weights near `start`, or else near the initial ones, and the promised gain in log score.

        `damping` is what the square of the distance from `start` costs. `decoded` has the summed statistics of what
        search gives under `start`: it misses some of the pool's best candidates, and will go on missing as many.
        """
        start, known = self._initial if start is None else start, self._units > 0
        if not known.any():
            return start, 0.0
        weights, gain = start, 0.0
        missed = 0 if decoded is None else decoded - self._chosen(start)
        for _ in range(_ROUNDS):
            weights, own_gain = self._climb(weights, start, damping, missed)
            gain += own_gain
        # The pool says nothing about a feature that never changes, so it keeps its share of the weights.
        growth = np.abs(weights[known]).sum() / (np.abs(start[known]).sum() or 1)
        return np.where(known, weights, start * growth), gain / len(self._starts)

    def value(self, weights: np.ndarray, correction: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective and its gradient, with `correction` added to the expected statistics."""
        shares = self._shares(weights)
        value, slopes = self._metric.smooth_log(shares @ self._statistics + correction)
        gains = self._statistics @ (len(self._starts) * slopes).astype(np.float32)  # [candidate]
        surprises = -np.log(shares)
        gains += _TEMPERATURE * surprises
        pulls = shares * (gains - self._by_sentence(np.add, shares * gains))
        value = len(self._starts) * value + _TEMPERATURE * float(np.sum(shares * surprises, dtype=np.float64))
        return value, self._features @ pulls + np.sign(weights) * (self._fixed @ pulls)

    def _climb(
        self, weights: np.ndarray, start: np.ndarray, damping: float, missed: np.ndarray | int
    ) -> tuple[np.ndarray, float]:
        shares = self._shares(weights)
        # The decoder takes the best candidate and not a sample, so lengths and precisions are measured from there.
        correction = self._chosen(weights) - shares @ self._statistics
        basis = self._basis(
            _USUAL_BEND * self._covariance(shares) + np.diag(2 * (self._prior / 2 + damping) * self._units**2)
        )

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            moved = weights + basis @ point
            value, gradient = self.value(moved, correction + missed)
            away, step = (moved - self._initial) * self._units, (moved - start) * self._units
            roots = np.hypot(1, away / _NEAR)
            cost = 2 * self._prior * _NEAR**2 * (roots - 1).sum() + damping * step @ step
            return cost - value, basis.T @ (2 * self._units * (self._prior * away / roots + damping * step) - gradient)

        origin = np.zeros(basis.shape[1])
        found = minimize(loss, origin, jac=True, method="L-BFGS-B", options=_SEARCH)
        moved = self._with_planned_length(weights + basis @ found.x, correction, basis * np.linalg.norm(found.x))
        return moved, loss(origin)[0] - found.fun

    def _with_planned_length(self, weights: np.ndarray, correction: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Move the weights on, by up to a unit of `basis`, until the 1-best length is the one that the step planned.

        The 1-best length answers a step more sharply than the expected length does, and would otherwise oscillate.
        """
        shares, lengths = self._shares(weights), self._statistics[:, OUTPUT_LENGTH]
        planned = length_ratio(shares @ self._statistics + correction)
        slopes = basis.T @ (self._features @ (shares * (lengths - self._by_sentence(np.add, shares * lengths))))
        longer = basis @ slopes / (np.linalg.norm(slopes) or 1)
        misses, step = {}, 0.0
        for halving in range(1, _BISECTIONS + 1):
            misses[step] = length_ratio(self._chosen(weights + step * longer)) - planned
            step -= np.sign(misses[step]) / 2**halving
        return weights + min(misses, key=lambda step: abs(misses[step])) * longer

    def _basis(self, curvature: np.ndarray) -> np.ndarray:
        """Return directions, as columns, of about equal curvature, since correlated features make narrow ridges."""
        known = self._units > 0
        units = self._units[known]
        bends, axes = np.linalg.eigh(curvature[np.ix_(known, known)] / np.outer(units, units))
        basis = np.zeros((len(known), len(units)))
        basis[known] = axes / np.sqrt(np.maximum(bends, self._prior)) / units[:, None]
        return basis

    def _covariance(self, shares: np.ndarray) -> np.ndarray:
        """Return the covariance of the features within a sentence, summed over the sentences."""
        weighted = self._features * shares
        means = np.add.reduceat(weighted, self._starts, axis=1)
        return (weighted @ self._features.T - means @ means.T).astype(np.float64)

    def _chosen(self, weights: np.ndarray) -> np.ndarray:
        """The summed statistics of each sentence's best candidate."""
        scores = self._scores(weights)
        ties = np.flatnonzero(scores == self._by_sentence(np.maximum, scores))
        return self._statistics[ties[np.searchsorted(ties, self._starts)]].sum(axis=0, dtype=np.float64)

    def _scores(self, weights: np.ndarray) -> np.ndarray:
        """Score every candidate. The fixed scores assume weights with an L1 norm of 1, so they are rescaled."""
        return weights.astype(np.float32) @ self._features + np.float32(np.abs(weights).sum()) * self._fixed

    def _shares(self, weights: np.ndarray) -> np.ndarray:
        scores = self._scores(weights)
        shares = np.exp(np.maximum(scores - self._by_sentence(np.maximum, scores), -30))  # smaller numbers are slow
        return shares / self._by_sentence(np.add, shares)

    def _by_sentence(self, reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
        return np.repeat(reduction.reduceat(values, self._starts), self._counts)


def tune_expected_bleu(trials: Trials, initial: np.ndarray, settings: TuneSettings, seed: int) -> Trial:
    """Tune, and return the last trial that is within noise of the best, by the score with its length penalty."""
    weights, passes = _early_passes(trials, initial, settings.iterations, np.random.default_rng(seed))

    def quality(trial: Trial) -> float:
        return trials.pool.metric.smooth_log(np.array(trial.statistics))[0]

    kept = (
        trials.attempt(f"pass {passes + 1}", weights)
        if weights is not None
        else trials.attempt("initial weights", initial)
    )
    damping, setbacks = _DAMPING * (_SETTLING if passes else 1), 0
    for number in range(passes + 2, settings.iterations + 2):
        moved, gain = ExpectedScore(trials.pool, initial).optimum(weights, damping, np.array(kept.statistics))
        if gain < _MIN_GAIN or setbacks == _MOST_SETBACKS:
            break
        trial = trials.attempt(f"pass {number}", moved)
        damping *= _SETTLING
        if quality(trial) > max(map(quality, trials.history)) - _NOISE:
            kept, weights = trial, moved
        else:  # the pool cannot foresee search errors
            damping, setbacks = damping * _CAUTION, setbacks + 1
    return kept


def _early_passes(
    trials: Trials, initial: np.ndarray, most: int, random: np.random.Generator
) -> tuple[np.ndarray | None, int]:
    """Tune on parts of the dev set, and return the weights and the number of passes. A tiny dev set gets none."""
    weights, count = None, trials.pool.sentence_count
    passes = _EARLY_PASSES[:most] if count >= 2 * _MIN_PART else ()
    for parts, widening in passes:
        for share in np.array_split(random.permutation(count), min(parts, count // _MIN_PART)):
            trials.explore(initial if weights is None else weights, np.sort(share).tolist(), widening)
            weights, _ = ExpectedScore(trials.pool, initial).optimum(weights, _DAMPING)
    return weights, len(passes)
