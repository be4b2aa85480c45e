"""Paths that together hold every edge of a lattice."""

import math

from neureo.lattice.graph import Lattice


def covering_paths(lattice: Lattice) -> list[list[int]]:
    """The best path, and then the best through each edge that no earlier one holds."""
    starts, ends, weights = lattice.starts.tolist(), lattice.ends.tolist(), lattice.log_weights.tolist()
    final, edges = lattice.final_node, range(len(weights))
    # For each node, the score and the nearest edge of the best way from the start, and of that to the end.
    before = [(0.0, -1)] + [(-math.inf, -1)] * final
    after = before[::-1]
    for edge in edges:
        before[ends[edge]] = max(before[ends[edge]], (before[starts[edge]][0] + weights[edge], edge))
    for edge in reversed(edges):
        after[starts[edge]] = max(after[starts[edge]], (after[ends[edge]][0] + weights[edge], edge))
    paths: list[list[int]] = []
    covered: set[int] = set()
    for edge in sorted(edges, key=lambda edge: -(before[starts[edge]][0] + weights[edge] + after[ends[edge]][0])):
        if edge not in covered:
            path = [edge]
            while starts[path[0]] > 0:
                path.insert(0, before[starts[path[0]]][1])
            while ends[path[-1]] < final:
                path.append(after[ends[path[-1]]][1])
            paths.append(path)
            covered.update(path)
    return paths or [[]]
