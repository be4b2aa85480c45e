"""The state that a move leads to, as the hashes by which hypotheses recombine."""

import numpy as np

from neureo.core.kernels import lean_helper, mix
from neureo.search.cpu.workspace import Workspace
from neureo.search.problem.arrays import MONOTONE, NOTHING_OWED, SearchRules
from neureo.search.problem.steps import merge_blocks


@lean_helper
def is_settled(rules: SearchRules, work: Workspace, move: np.record, span: np.record) -> bool:
    """Whether the next step's orientation is already certain. Paying it now lets more hypotheses recombine."""
    if not rules.oriented or move.expected == NOTHING_OWED:
        return True
    return rules.hierarchical and move.expected == MONOTONE and span.start == work.gaps[move.hypothesis, 0, 0]


@lean_helper
def move_key(rules: SearchRules, work: Workspace, move: np.record, span: np.record) -> np.uint64:
    """A hash of the state that all of a move's options share."""
    key = mix(coverage_after(work, move, span), span.end)
    if rules.hierarchical:
        key = mix(key, blocks_after(work, move.hypothesis, span)[3])
    if rules.oriented and span.start > work.gaps[move.hypothesis, move.gap, 0]:
        key = mix(key, span.start)  # only a swap looks at it
    return key


@lean_helper
def gap_hash(start: int, end: int) -> np.uint64:
    return mix(mix(np.uint64(start), 1 << 40), end) if start < end else np.uint64(0)


@lean_helper
def coverage_after(work: Workspace, move: np.record, span: np.record) -> np.uint64:
    start, end = work.gaps[move.hypothesis, move.gap, 0], work.gaps[move.hypothesis, move.gap, 1]
    coverage = work.hypotheses[move.hypothesis].coverage
    return coverage - gap_hash(start, end) + gap_hash(start, span.start) + gap_hash(span.end, end)


@lean_helper
def blocks_after(work: Workspace, below: int, span: np.record) -> tuple[int, int, int, np.uint64]:
    """The orientation stack's top block, the rest, and a hash."""
    start, end, below = merge_blocks(work.hypotheses, below, span.start, span.end)
    return start, end, below, mix(work.hypotheses[below].blocks if below >= 0 else np.uint64(0), start << 16 | end)
