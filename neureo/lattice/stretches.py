"""Stretches of paths that together hold every edge of a lattice, for an encoder that reads only sentences."""

import math
from collections.abc import Callable
from typing import NamedTuple

from neureo.lattice.graph import Lattice

_NO_EDGE = -1


class Stretch(NamedTuple):
    edges: list[int]
    own: slice  # of `edges`: those that it is read for. The others are their context.


def covering_stretches(lattice: Lattice, context: int) -> list[Stretch]:
    """The best path; then, for each edge that is left, the best path through it, cut `context` edges past the new ones.

    Each edge is one stretch's own, so their total length is linear in the size of the lattice.
    """
    starts, ends, weights = lattice.starts.tolist(), lattice.ends.tolist(), lattice.log_weights.tolist()
    edges = range(len(weights))
    # For each node, the score and the nearest edge of the best way from the start, and of that to the end.
    before = [(0.0, _NO_EDGE)] + [(-math.inf, _NO_EDGE)] * lattice.final_node
    after = before[::-1]
    for edge in edges:
        before[ends[edge]] = max(before[ends[edge]], (before[starts[edge]][0] + weights[edge], edge))
    for edge in reversed(edges):
        after[starts[edge]] = max(after[starts[edge]], (after[ends[edge]][0] + weights[edge], edge))
    taken: set[int] = set()

    def walk(edge: int, step: Callable[[int], int]) -> tuple[list[int], list[int]]:
        """The new edges next to this one, and then the context."""
        new: list[int] = []
        known: list[int] = []
        while (edge := step(edge)) != _NO_EDGE and len(known) < context:
            (known if known or edge in taken else new).append(edge)
        return new, known

    stretches = []
    for edge in sorted(edges, key=lambda edge: -(before[starts[edge]][0] + weights[edge] + after[ends[edge]][0])):
        if edge not in taken:
            earlier, left = walk(edge, lambda edge: before[starts[edge]][1])
            later, right = walk(edge, lambda edge: after[ends[edge]][1])
            own = [*earlier[::-1], edge, *later]
            stretches.append(Stretch([*left[::-1], *own, *right], slice(len(left), len(left) + len(own))))
            taken.update(own)
    return stretches or [Stretch([], slice(0))]
