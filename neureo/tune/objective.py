"""Expected BLEU (Smith and Eisner 2006) on a pool of candidates, and its optimum.

Weights are logits here: each sentence chooses among its candidates by the softmax of their scores. A reward for entropy
keeps that choice soft, so the objective is smooth where BLEU is rough, and like pools have like optima.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from neureo.metrics.ngrams import (
    MATCHES,
    MAX_ORDER,
    OUTPUT_LENGTH,
    REFERENCE_LENGTH,
    TOTALS,
    bleu_formula,
    length_ratio,
)
from neureo.tune.pool import Pool

# The objective counts log BLEU once for each sentence. Weights are measured by what their feature's usual change adds
# to a logit, so the scale of a feature makes no difference.
_TEMPERATURE = 0.015  # what a nat of one sentence's entropy is worth
# Leaving the initial weights costs the square of the distance, and beyond _NEAR only the distance itself. That holds
# what dev says little about, and gives way where it says much.
_PRIOR = 0.006  # times the root of the dev set's size, as the noise in the gradient grows
_NEAR = 2.0
_SHARPNESS = 15  # the length of the initial weights

_LENGTH_DOUBT = 0.012  # the scale of the logistic distribution by which new text's log length ratio differs from dev's
_LENGTH_PULL = 2.0  # what the square of the log length ratio costs, in log BLEU

_USUAL_BEND = 0.02  # the objective's curvature over the variance of the logits; it only speeds the search
_SEARCH = {"maxfun": 25, "ftol": 0, "gtol": 0.02}
_ROUNDS = 2
_BISECTIONS = 7


class ExpectedBleu:
    """Over the sentences that have candidates so far."""

    def __init__(self, pool: Pool, initial: np.ndarray) -> None:
        counts = np.diff(pool.offsets)
        self._starts, self._counts = pool.offsets[:-1][counts > 0], counts[counts > 0]
        self._features, self._fixed, self._statistics = pool.features, pool.fixed, pool.statistics.astype(np.float32)
        self._units, self._prior = pool.usual_changes(), _PRIOR * pool.sentence_count**0.5
        self._initial = initial * _SHARPNESS / (np.linalg.norm(initial * self._units) or _SHARPNESS)

    def optimum(self, start: np.ndarray | None, damping: float) -> tuple[np.ndarray, float]:
        """The best weights near `start`, or else near the initial ones; and the BLEU by which they promise to beat it.

        `damping` is what the square of the distance from `start` costs.
        """
        start, known = self._initial if start is None else start, self._units > 0
        if not known.any():
            return start, 0.0
        weights, gain = start, 0.0
        for _ in range(_ROUNDS):
            weights, own_gain = self._climb(weights, start, damping)
            gain += own_gain
        # The pool says nothing about a feature that never changes, so it keeps its share of the weights.
        growth = np.abs(weights[known]).sum() / (np.abs(start[known]).sum() or 1)
        bleu = float(bleu_formula(self._chosen(weights)))
        return np.where(known, weights, start * growth), bleu * gain / len(self._starts)

    def value(self, weights: np.ndarray, correction: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective, with `correction` added to the expected statistics; and its gradient."""
        shares = self._shares(weights)
        value, slopes = _log_bleu(shares @ self._statistics + correction)
        gains = self._statistics @ (len(self._starts) * slopes).astype(np.float32)  # [candidate]
        surprises = -np.log(shares)
        gains += _TEMPERATURE * surprises
        pulls = shares * (gains - self._by_sentence(np.add, shares * gains))
        value = len(self._starts) * value + _TEMPERATURE * float(np.sum(shares * surprises, dtype=np.float64))
        return value, self._features @ pulls + np.sign(weights) * (self._fixed @ pulls)

    def _climb(self, weights: np.ndarray, start: np.ndarray, damping: float) -> tuple[np.ndarray, float]:
        shares = self._shares(weights)
        # The decoder takes the best candidate and not a sample, so lengths and precisions are measured from there.
        correction = self._chosen(weights) - shares @ self._statistics
        basis = self._basis(
            _USUAL_BEND * self._covariance(shares) + np.diag(2 * (self._prior / 2 + damping) * self._units**2)
        )

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            moved = weights + basis @ point
            value, gradient = self.value(moved, correction)
            away, step = (moved - self._initial) * self._units, (moved - start) * self._units
            roots = np.hypot(1, away / _NEAR)
            cost = 2 * self._prior * _NEAR**2 * (roots - 1).sum() + damping * step @ step
            return cost - value, basis.T @ (2 * self._units * (self._prior * away / roots + damping * step) - gradient)

        origin = np.zeros(basis.shape[1])
        found = minimize(loss, origin, jac=True, method="L-BFGS-B", options=_SEARCH)
        moved = self._with_planned_length(weights + basis @ found.x, correction, basis * np.linalg.norm(found.x))
        return moved, loss(origin)[0] - found.fun

    def _with_planned_length(self, weights: np.ndarray, correction: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The best candidates' length answers a step more sharply than the expected length does, and would swing.

        So the weights move on, by up to a unit of `basis`, until it is what the step has reckoned with.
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
        """Directions, as columns, along which the loss bends about equally. Correlated features make narrow ridges."""
        known = self._units > 0
        units = self._units[known]
        bends, axes = np.linalg.eigh(curvature[np.ix_(known, known)] / np.outer(units, units))
        basis = np.zeros((len(known), len(units)))
        basis[known] = axes / np.sqrt(np.maximum(bends, self._prior)) / units[:, None]
        return basis

    def _covariance(self, shares: np.ndarray) -> np.ndarray:
        """Of the features within a sentence, summed over the sentences."""
        weighted = self._features * shares
        means = np.add.reduceat(weighted, self._starts, axis=1)
        return (weighted @ self._features.T - means @ means.T).astype(np.float64)

    def _chosen(self, weights: np.ndarray) -> np.ndarray:
        """The summed statistics of each sentence's best candidate."""
        scores = self._scores(weights)
        ties = np.flatnonzero(scores == self._by_sentence(np.maximum, scores))
        return self._statistics[ties[np.searchsorted(ties, self._starts)]].sum(axis=0, dtype=np.float64)

    def _scores(self, weights: np.ndarray) -> np.ndarray:
        """The fixed scores are meant for weights with an L1 norm of 1."""
        return weights.astype(np.float32) @ self._features + np.float32(np.abs(weights).sum()) * self._fixed

    def _shares(self, weights: np.ndarray) -> np.ndarray:
        scores = self._scores(weights)
        shares = np.exp(np.maximum(scores - self._by_sentence(np.maximum, scores), -30))  # smaller numbers are slow
        return shares / self._by_sentence(np.add, shares)

    def _by_sentence(self, reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
        return np.repeat(reduction.reduceat(values, self._starts), self._counts)


def _log_bleu(totals: np.ndarray) -> tuple[float, np.ndarray]:
    """With its gradient by the statistics.

    The brevity penalty is that expected on new text, whose ratio is never quite dev's; so it has no corner. BLEU is
    nearly flat just below a ratio of 1, and a pull towards 1 keeps tuning from drifting along there.
    """
    totals = np.maximum(totals, 0) + 0.1  # a tiny dev set may have no 4-gram
    matches, ngrams = totals[MATCHES:TOTALS], totals[TOTALS:]
    slopes = np.concatenate([np.zeros(MATCHES), 1 / matches, -1 / ngrams]) / MAX_ORDER
    shortfall = np.log(totals[REFERENCE_LENGTH] / totals[OUTPUT_LENGTH])
    penalty = _LENGTH_DOUBT * np.logaddexp(0, shortfall / _LENGTH_DOUBT) + _LENGTH_PULL * shortfall**2
    slope = expit(shortfall / _LENGTH_DOUBT) + 2 * _LENGTH_PULL * shortfall
    slopes[OUTPUT_LENGTH], slopes[REFERENCE_LENGTH] = slope / totals[OUTPUT_LENGTH], -slope / totals[REFERENCE_LENGTH]
    return float(np.log(matches / ngrams).mean() - penalty), slopes
