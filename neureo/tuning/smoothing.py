"""A good starting point for line search: the optimum of the expected score (Smith and Eisner 2006).

That has a gradient. The score itself is rough, and line searches from elsewhere often end on a lower peak.
"""

import numpy as np
from scipy.optimize import minimize

from neureo.tuning.pool import Pool

_SHARPNESS = 40  # scales the scores of weights with an L1 norm of 1 before the softmax
_PULL = 0.01  # towards the centre: what the edge of the ball costs, in the log score
_UNIT = 0.02  # the optimiser's first step has length 1, which must be a small change of the weights
_MAX_EVALUATIONS = 30


def smooth_optimum(pool: Pool, centre: np.ndarray, radius: float, basis: np.ndarray) -> np.ndarray:
    """Weights within `radius` of the centre, moved along the columns of `basis`."""
    statistics = pool.statistics.astype(np.float32)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        offset = _UNIT * basis @ point
        value, gradient = expected_log_score(pool, statistics, centre + offset)
        value, gradient = value - _PULL * (offset @ offset) / radius**2, gradient - 2 * _PULL * offset / radius**2
        return -100 * value, -100 * _UNIT * basis.T @ gradient

    best = minimize(loss, np.zeros(basis.shape[1]), jac=True, method="L-BFGS-B", options={"maxfun": _MAX_EVALUATIONS})
    offset = _UNIT * basis @ best.x
    return centre + offset * radius / max(radius, np.linalg.norm(offset))


def expected_log_score(pool: Pool, statistics: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The log score of the statistics expected under each sentence's softmax, and its gradient."""
    starts, counts = pool.offsets[:-1], np.diff(pool.offsets)

    def by_sentence(reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
        return np.repeat(reduction.reduceat(values, starts), counts)

    norm = np.abs(weights).sum()
    scores = _SHARPNESS * pool.scores(weights / norm)
    shares = np.exp(np.maximum(scores - by_sentence(np.maximum, scores), -30))  # smaller numbers are slow
    shares /= by_sentence(np.add, shares)
    value, slopes = pool.metric.smooth_log((shares @ statistics).astype(np.float64))
    gains = statistics @ slopes.astype(np.float32)  # [candidate]
    gradient = _SHARPNESS * (pool.features @ (shares * (gains - by_sentence(np.add, shares * gains))))
    return value, (gradient - np.sign(weights) * (gradient @ weights) / norm) / norm
