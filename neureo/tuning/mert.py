"""Minimum error rate training (Och 2003), with several runs and their average (Cettolo et al. 2011)."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from neureo.core.kernels import helper, kernel
from neureo.tuning.pool import Pool, Trial, Trials
from neureo.tuning.settings import TuneSettings

_SHARPNESS = 40  # scales the scores of weights with an L1 norm of 1 before the softmax
_PULL = 0.01  # towards the centre: what the edge of the ball costs, in the log score
_UNIT = 0.02  # the optimiser's first step has length 1, which must be a small change of the weights
_MAX_EVALUATIONS = 30

# Narrower intervals are rounding noise, or gains that no decoder would reproduce.
_MIN_WIDTH = 1e-5

_MAX_SWEEPS = 4
_MIN_SWEEP_GAIN = 0.03  # points of the metric
_MIN_SPREAD = 1e-3  # a feature that varies less among a sentence's candidates holds only rounding noise
_VARIANCE_FLOOR = 0.003  # as a share of the mean; without it, a rare feature would make up every direction

_MIN_RADIUS, _MAX_RADIUS = 0.05, 0.6  # of the ball in which one iteration may move, as a share of the weights' length
_FAILURE = 0.3  # a loss, in points of the metric, that is more than noise
_MIN_GAIN = 0.1  # less is not worth a decode
_PATIENCE = 3  # decodes in a row without such a gain


def smooth_optimum(pool: Pool, centre: np.ndarray, radius: float, basis: np.ndarray) -> np.ndarray:
    """Maximise the expected score (Smith and Eisner 2006) within `radius` of the centre, along the columns of `basis`.

    That makes a good start for line search: the score itself is rough, and other starts often end on a lower peak.
    """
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


class _Envelopes(NamedTuple):
    """The segments of the upper envelopes, by sentence and from left to right. Each first one starts at -inf."""

    starts: np.ndarray  # [segment] float64
    candidates: np.ndarray  # [segment] int64


class LineSearch:
    """Exact line search on a pool.

    Along a line in weight space each candidate's score is a line, and the metric changes only where the upper envelope
    of a sentence's lines passes from one candidate to the next.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._envelopes = _Envelopes(np.empty(len(pool)), np.empty(len(pool), np.int64))
        self._contenders = np.empty(np.diff(pool.offsets).max(), np.int64)

    def merit(self, scores: np.ndarray) -> float:
        """Return the merit of each sentence's highest-scoring candidate."""
        return self.best_step(scores, np.zeros_like(scores), -1, 1)[1]

    def best_step(self, scores: np.ndarray, slopes: np.ndarray, low: float, high: float) -> tuple[float, float]:
        """The step from `low` to `high` at which `scores + step * slopes` gives the highest merit, and that merit."""
        count = _trace(
            self._pool.offsets, scores, slopes, np.float32(low), np.float32(high), self._contenders, self._envelopes
        )
        starts = self._envelopes.starts[:count]
        statistics = self._pool.statistics[self._envelopes.candidates[:count]]
        is_first = np.isinf(starts)
        changes = np.flatnonzero(~is_first)
        changes = changes[np.argsort(starts[changes])]
        differences = np.vstack([statistics[is_first].sum(axis=0), statistics[changes] - statistics[changes - 1]])
        bounds = np.concatenate([[low], starts[changes], [high]])
        middles, widths = (bounds[:-1] + bounds[1:]) / 2, np.diff(bounds)  # [interval]
        merits = self._pool.metric.merit(differences.cumsum(axis=0))
        merits = np.where(widths >= min(_MIN_WIDTH, widths.max()), merits, -1)
        best = np.flatnonzero(merits == merits.max())
        nearest = best[np.abs(middles[best]).argmin()]
        return float(middles[nearest]), float(merits[nearest])


@kernel
def _trace(
    offsets: np.ndarray,
    scores: np.ndarray,
    slopes: np.ndarray,
    low: np.float32,
    high: np.float32,
    contenders: np.ndarray,
    envelopes: _Envelopes,
) -> int:
    """Fill in every sentence's envelope between two steps, and return the number of segments.

    Nothing is sorted. The envelope is convex, so only a line that passes above the crossing of its two outer lines can
    be part of it, and few do.
    """
    count = 0
    for sentence in range(len(offsets) - 1):
        start, end = offsets[sentence], offsets[sentence + 1]
        left, right = _winners(scores[start:end], slopes[start:end], low, high)
        left, right = left + start, right + start
        envelopes.starts[count], envelopes.candidates[count] = -np.inf, left
        count += 1
        if slopes[right] <= slopes[left]:
            continue
        contenders[0] = right
        size = 1 + _lines_above(scores, slopes, start, end, left, right, contenders[1:])
        step: Any = np.float64(low)
        while left != right:
            left, crossing = _next_line(scores, slopes, left, contenders[:size])
            step = min(max(step, crossing), np.float64(high))
            envelopes.starts[count], envelopes.candidates[count] = step, left
            count += 1
    return count


@helper
def _winners(scores: np.ndarray, slopes: np.ndarray, low: np.float32, high: np.float32) -> tuple[int, int]:
    left = right = 0
    best_left = best_right = np.float32(-np.inf)
    for line in range(len(scores)):
        at_low, at_high = scores[line] + low * slopes[line], scores[line] + high * slopes[line]
        if at_low > best_left:
            left, best_left = line, at_low
        if at_high > best_right:
            right, best_right = line, at_high
    return left, right


@helper
def _lines_above(
    scores: np.ndarray, slopes: np.ndarray, start: int, end: int, left: int, right: int, found: np.ndarray
) -> int:
    """List the lines between two others in slope that pass above their crossing, and return their number."""
    crossing = (scores[left] - scores[right]) / (slopes[right] - slopes[left])
    height = scores[left] + crossing * slopes[left]
    flattest, steepest = slopes[left], slopes[right]
    own_scores, own_slopes = scores[start:end], slopes[start:end]
    size = 0
    for line in range(len(own_scores)):
        if own_scores[line] + crossing * own_slopes[line] > height and flattest < own_slopes[line] < steepest:
            found[size] = start + line
            size += 1
    return size


@helper
def _next_line(scores: np.ndarray, slopes: np.ndarray, current: int, contenders: np.ndarray) -> tuple[int, float]:
    """The steeper line that overtakes the current one first, and where. The first contender is the steepest."""
    best, first_crossing = contenders[0], np.inf
    for line in contenders:
        if slopes[line] > slopes[current]:
            crossing = np.float64(scores[current] - scores[line]) / (slopes[line] - slopes[current])
            if crossing < first_crossing:
                best, first_crossing = line, crossing
    return best, float(first_crossing)


class Optimizer:
    """Finds the best weights for a pool inside a ball, along features and random directions (Cer et al. 2008).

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
        """Climb from `start` to a local optimum, and return its merit and weights."""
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


def tune_mert(trials: Trials, initial: np.ndarray, settings: TuneSettings, seed: int) -> Trial:
    """Tune, and return the trial with the best dev score: the initial weights, any iteration, or the runs' average."""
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
        """Make one run and return its best trial. A later run finds the pool filled, so it ends soon."""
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
        """Shrink the trust region after a loss and widen it after a gain: the pool cannot foresee search errors."""
        if gain < -_FAILURE:
            self._radius = max(_MIN_RADIUS, step / 2)
        elif gain > 0:
            self._radius = min(_MAX_RADIUS, 2 * self._radius)
