"""The best weights for a pool of candidates, near weights that the decoder has tried."""

from collections.abc import Iterator

import numpy as np

from neureo.tuning.mert import LineSearch
from neureo.tuning.pool import Pool
from neureo.tuning.smoothing import smooth_optimum

_MAX_SWEEPS = 4
_MIN_SWEEP_GAIN = 0.03  # points of the metric
_MIN_SPREAD = 1e-3  # a feature that varies less among a sentence's candidates holds only rounding noise
_VARIANCE_FLOOR = 0.003  # as a share of the mean; without it, a rare feature would make up every direction


class Optimizer:
    """Line searches along each feature and along random directions (Cer et al. 2008), inside a ball.

    A pool tells what the decoder does only near the weights that filled it. Far from them it promises gains that turn
    out as losses, such as those of a negative language model weight. `radius` is a share of the centre's length.
    """

    def __init__(self, pool: Pool, centre: np.ndarray, radius: float, random: np.random.Generator) -> None:
        self._pool, self._centre, self._random = pool, centre, random
        self._radius = radius * float(np.linalg.norm(centre))
        self._search = LineSearch(pool)
        # The pool says nothing about a feature that never differs, so its weight stays.
        self._active = np.ptp(pool.features, axis=1) > _MIN_SPREAD
        self._basis = _whitening_basis(pool, self._active)

    def merit(self, weights: np.ndarray) -> float:
        return self._search.merit(self._pool.scores(weights))

    def smooth_point(self) -> np.ndarray:
        return smooth_optimum(self._pool, self._centre, self._radius, self._basis)

    def random_point(self) -> np.ndarray:
        return self._centre + self._random_direction() * self._radius / 2

    def climb(self, start: np.ndarray) -> tuple[float, np.ndarray]:
        """The merit and the weights of a local optimum."""
        weights, merit = start, self.merit(start)
        for _ in range(_MAX_SWEEPS):
            before, scores = merit, self._pool.scores(weights)
            for direction, slopes in self._directions():
                step, reached = self._search.best_step(scores, slopes, *self._steps_inside(weights, direction))
                if reached > merit:
                    weights, merit = weights + step * direction, reached
                    scores += np.float32(step) * slopes
            if merit - before < _MIN_SWEEP_GAIN:
                break
        return merit, weights

    def _directions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """One sweep's directions, each with the rate at which it changes every candidate's score."""
        axes = np.eye(len(self._centre))
        for feature in self._random.permutation(np.flatnonzero(self._active)):
            yield axes[feature], self._pool.features[feature]
            direction = self._random_direction()
            yield direction, direction.astype(np.float32) @ self._pool.features

    def _random_direction(self) -> np.ndarray:
        direction = self._basis @ self._random.normal(size=len(self._centre))
        return direction / (np.linalg.norm(direction) or 1)

    def _steps_inside(self, weights: np.ndarray, direction: np.ndarray) -> tuple[float, float]:
        """Where a line with a unit direction enters and leaves the ball."""
        offset = weights - self._centre
        along = float(offset @ direction)
        reach = max(0.0, along**2 + self._radius**2 - float(offset @ offset)) ** 0.5
        return -along - reach, -along + reach


def _whitening_basis(pool: Pool, active: np.ndarray) -> np.ndarray:
    """Directions, as columns, that change the scores within a sentence equally and independently.

    Features are correlated, as length is with the language model, so good weights lie along narrow ridges.
    """
    counts = np.diff(pool.offsets)
    means = np.add.reduceat(pool.features, pool.offsets[:-1], axis=1) / counts.astype(np.float32)
    centred = pool.features - np.repeat(means, counts, axis=1)
    variances, axes = np.linalg.eigh((centred @ centred.T).astype(np.float64) / len(pool))
    return active[:, None] * axes / np.sqrt(np.abs(variances) + _VARIANCE_FLOOR * variances.mean() + _MIN_SPREAD**2)
