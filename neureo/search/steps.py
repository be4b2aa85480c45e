"""Distortion and orientation of a step between two phrases, whose ends are lattice nodes."""

import numpy as np

from neureo.kernels import lean_helper
from neureo.search.arrays import DISCONTINUOUS, MONOTONE, SWAP


@lean_helper
def distortion_cost(distances: np.ndarray, early: bool, first_gap: int, last_end: int, start: int, end: int) -> int:
    """The jump's length, or the early cost of Moore and Quirk (2007), which pays for the way back in advance."""
    if not early:
        return distances[last_end, start]
    if start == first_gap:
        return 0
    if end < last_end:
        return 2 * distances[start, end]
    return 2 * (distances[start, end] + distances[max(first_gap, last_end), start])


@lean_helper
def orientation(block_start: int, block_end: int, start: int, end: int) -> int:
    """Against the last phrase, or against the top block of the hierarchical model's stack."""
    if start == block_end:
        return MONOTONE
    return SWAP if end == block_start else DISCONTINUOUS


@lean_helper
def hierarchical_forward(last_end: int, open_left: bool, open_right: bool, start: int) -> int:
    """A side of the last phrase is open while the word next to it is not yet translated."""
    if start >= last_end:
        return MONOTONE if open_right else DISCONTINUOUS
    return SWAP if open_left else DISCONTINUOUS
