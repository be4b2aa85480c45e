"""Walls and zones. The lattice has one path, so nodes are word positions."""

import numpy as np

from neureo.core.kernels import lean_helper
from neureo.search.problem.arrays import UNREACHABLE, SearchRules


@lean_helper
def open_zone(limits: np.ndarray, hypothesis: np.record, gaps: np.ndarray) -> tuple[int, int]:
    """Where the next phrase must start: in the innermost zone that is begun and not finished, or anywhere."""
    start, end = 0, UNREACHABLE
    for index in range(len(limits)):
        zone = limits[index]
        is_begun = zone.wall == zone.end and zone.start < hypothesis.end <= zone.end
        if is_begun and _first_open(hypothesis, gaps, zone.start) < zone.end:
            start, end = max(start, zone.start), min(end, zone.end)
    return start, end


@lean_helper
def is_allowed(
    limits: np.ndarray, rules: SearchRules, hypothesis: np.record, gaps: np.ndarray, span: np.record
) -> bool:
    """Whether a span passes no wall too soon, and enters no zone that the distortion limit would keep unfinished."""
    first_gap = gaps[0, 0]
    if span.start == first_gap:
        return True
    for index in range(len(limits)):
        limit = limits[index]
        passes = span.start < limit.end and span.end > limit.wall
        if passes and _first_open(hypothesis, gaps, limit.start) < min(limit.wall, span.start):
            return False
        if limit.wall == limit.end and first_gap < limit.start < span.end and limit.end - first_gap > rules.limit:
            return False
    return True


@lean_helper
def _first_open(hypothesis: np.record, gaps: np.ndarray, node: int) -> int:
    """The first word from a node on that is still to translate."""
    for gap in range(hypothesis.gap_count):
        if gaps[gap, 1] > node:
            return max(gaps[gap, 0], node)
    return UNREACHABLE
