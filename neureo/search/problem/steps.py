"""Distortion and orientation of a step between two phrases, whose ends are lattice nodes."""

import numpy as np

from neureo.core.kernels import lean_helper
from neureo.features.jumps import LONGEST_JUMP
from neureo.search.problem.arrays import DISCONTINUOUS, MONOTONE, SWAP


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


@lean_helper
def merge_blocks(stacks: np.ndarray, below: int, start: int, end: int) -> tuple[int, int, int]:
    """Push a span and merge the blocks that touch (Galley and Manning 2008). Return the top block and what is below.

    Each record of `stacks` holds a stack's top block, and the record with the next one down, or -1.
    """
    while below >= 0:
        top = stacks[below]
        if start != top.block_end and end != top.block_start:
            break
        start, end, below = min(start, top.block_start), max(end, top.block_end), top.below
    return start, end, below


@lean_helper
def jump_token(tokens: np.ndarray, distances: np.ndarray, last_end: int, start: int) -> int:
    """What one stream emits for a jump."""
    length = min(distances[last_end, start], LONGEST_JUMP)
    return tokens[LONGEST_JUMP + (length if start >= last_end else -length)]
