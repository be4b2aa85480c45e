"""Exact line search (Och 2003): along a line in weight space, each candidate's score is a line, and the metric changes
only where the upper envelope of a sentence's lines passes from one candidate to the next."""

from typing import Any, NamedTuple

import numpy as np

from neureo.core.kernels import helper, kernel
from neureo.tuning.pool import Pool

# Narrower intervals are rounding noise, or gains that no decoder would reproduce.
_MIN_WIDTH = 1e-5


class _Envelopes(NamedTuple):
    """Segments, sentence by sentence and from left to right. A sentence's first one starts at minus infinity."""

    starts: np.ndarray  # [segment] float64
    candidates: np.ndarray  # [segment] int64


class LineSearch:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._envelopes = _Envelopes(np.empty(len(pool)), np.empty(len(pool), np.int64))
        self._contenders = np.empty(np.diff(pool.offsets).max(), np.int64)

    def merit(self, scores: np.ndarray) -> float:
        """That of the candidates with the highest scores."""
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
