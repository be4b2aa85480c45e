"""The check of one node of a saved phrase table, after which no kernel reads out of bounds below it.

A large table is checked node by node as search meets them, so that loading need not read it.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel
from neureo.core.ragged import Ragged


class NodeChecks(NamedTuple):
    """The arrays of a `PhraseTable`, and what they must fit."""

    node_words: np.ndarray
    child_offsets: np.ndarray
    pair_offsets: np.ndarray
    targets: Ragged
    scores: np.ndarray
    orientation_ids: np.ndarray
    alignment_ids: np.ndarray
    alignment_lengths: np.ndarray
    shortest_targets: np.ndarray  # [alignment]: the fewest target words that it fits
    sizes: tuple[int, int, int]  # of the two vocabularies, and the number of orientation rows
    passed: np.ndarray  # [node] uint8: 1 + the length that it has passed with; empty for a table that needs no checks
    failed: np.ndarray  # [1] bool


@lean_helper
def is_sound(checks: NodeChecks, node: int, length: int) -> bool:
    """`length` is that of the node's phrase. Threads need no lock, since all would write the same."""
    if len(checks.passed) == 0 or checks.passed[node] == length + 1:
        return True
    return check_nodes(checks, node, node + 1, length)


@lean_kernel
def check_nodes(checks: NodeChecks, first: int, end: int, length: int) -> bool:
    for node in range(first, end):
        if not _node_fits(checks, node, length):
            checks.failed[0] = True
            return False
        checks.passed[node] = length + 1
    return True


@lean_helper
def _node_fits(checks: NodeChecks, node: int, length: int) -> bool:
    first, end = checks.pair_offsets[node], checks.pair_offsets[node + 1]
    if not (
        0 <= checks.node_words[node] < checks.sizes[0]
        and node < checks.child_offsets[node] <= checks.child_offsets[node + 1] <= len(checks.node_words)
        and 0 <= first <= end <= len(checks.scores)
    ):
        return False
    fits = True
    for pair in range(first, end):
        fits = fits and _pair_fits(checks, pair, length)
    return fits


@lean_helper
def _pair_fits(checks: NodeChecks, pair: int, length: int) -> bool:
    first, end, alignment = checks.targets.offsets[pair], checks.targets.offsets[pair + 1], checks.alignment_ids[pair]
    if not (
        0 <= first <= end <= len(checks.targets.values)
        and 0 <= checks.orientation_ids[pair] < checks.sizes[2]
        and 0 <= alignment < len(checks.alignment_lengths)
    ):
        return False
    fits = checks.alignment_lengths[alignment] == length and checks.shortest_targets[alignment] <= end - first
    for word in range(first, end):
        fits &= 0 <= checks.targets.values[word] < checks.sizes[1]
    for column in range(checks.scores.shape[1]):
        fits &= np.isfinite(checks.scores[pair, column])
    return fits
