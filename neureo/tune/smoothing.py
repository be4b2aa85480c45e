"""A good starting point for line search: the optimum of expected BLEU (Smith and Eisner 2006), which has a gradient.

BLEU itself is rough, and line searches from elsewhere often end on a lower peak.
"""

import numpy as np
from scipy.optimize import minimize

from neureo.metrics.ngrams import MATCHES, MAX_ORDER, OUTPUT_LENGTH, REFERENCE_LENGTH, TOTALS
from neureo.tune.pool import Pool

_SHARPNESS = 40  # scales the scores of weights with an L1 norm of 1 before the softmax
_PULL = 0.01  # towards the centre: what the edge of the ball costs, in log BLEU
_UNIT = 0.02  # the optimiser's first step has length 1, which must be a small change of the weights
_MAX_EVALUATIONS = 30


def smooth_optimum(pool: Pool, centre: np.ndarray, radius: float, basis: np.ndarray) -> np.ndarray:
    """Weights within `radius` of the centre, moved along the columns of `basis`."""
    statistics = pool.statistics.astype(np.float32)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        offset = _UNIT * basis @ point
        value, gradient = expected_log_bleu(pool, statistics, centre + offset)
        value, gradient = value - _PULL * (offset @ offset) / radius**2, gradient - 2 * _PULL * offset / radius**2
        return -100 * value, -100 * _UNIT * basis.T @ gradient

    best = minimize(loss, np.zeros(basis.shape[1]), jac=True, method="L-BFGS-B", options={"maxfun": _MAX_EVALUATIONS})
    offset = _UNIT * basis @ best.x
    return centre + offset * radius / max(radius, np.linalg.norm(offset))


def expected_log_bleu(pool: Pool, statistics: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Log BLEU of the statistics expected under each sentence's softmax, and its gradient."""
    starts, counts = pool.offsets[:-1], np.diff(pool.offsets)

    def by_sentence(reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
        return np.repeat(reduction.reduceat(values, starts), counts)

    norm = np.abs(weights).sum()
    scores = _SHARPNESS * pool.scores(weights / norm)
    shares = np.exp(np.maximum(scores - by_sentence(np.maximum, scores), -30))  # smaller numbers are slow
    shares /= by_sentence(np.add, shares)
    value, slopes = _log_bleu((shares @ statistics).astype(np.float64) + 0.1)  # a tiny dev set may have no 4-gram
    gains = statistics @ slopes.astype(np.float32)  # [candidate]
    gradient = _SHARPNESS * (pool.features @ (shares * (gains - by_sentence(np.add, shares * gains))))
    return value, (gradient - np.sign(weights) * (gradient @ weights) / norm) / norm


def _log_bleu(totals: np.ndarray) -> tuple[float, np.ndarray]:
    """With its gradient by the statistics."""
    matches, ngrams = totals[MATCHES:TOTALS], totals[TOTALS:]
    slopes = np.concatenate([np.zeros(MATCHES), 1 / matches, -1 / ngrams]) / MAX_ORDER
    shortfall = max(0, totals[REFERENCE_LENGTH] / totals[OUTPUT_LENGTH] - 1)
    if shortfall:
        slopes[OUTPUT_LENGTH], slopes[REFERENCE_LENGTH] = np.array([1 + shortfall, -1]) / totals[OUTPUT_LENGTH]
    return float(np.log(matches / ngrams).mean() - shortfall), slopes
