"""Distances in a lattice, and the paths through it that are phrases of the table."""

import numpy as np

from neureo.kernels import brief_kernel, lean_helper, record_type
from neureo.lattice.graph import Lattice
from neureo.search.arrays import COPIED, UNREACHABLE, Graph, TableArrays

# `node` is in the table's trie, or COPIED; `parent` is the match that is one word shorter, or -1.
MATCH = record_type(start="i4", edge="i4", parent="i4", length="i4", node="i4")


def build_graph(lattice: Lattice, limit: int) -> Graph:
    offsets = lattice.edge_offsets().astype(np.int32)
    nodes = len(offsets) - 1
    graph = Graph(
        offsets,
        np.ascontiguousarray(lattice.ends, np.int32),
        np.ascontiguousarray(lattice.starts if lattice.positions is None else lattice.positions, np.int32),
        np.ascontiguousarray(lattice.log_weights, np.float32),
        np.full((nodes, nodes), UNREACHABLE, np.int16),
        np.zeros(nodes, np.int32),
        np.empty(nodes, np.int32),
    )
    _measure(graph, limit)
    return graph


@brief_kernel
def _measure(graph: Graph, limit: int) -> None:
    distances, nodes = graph.distances, len(graph.depths)
    for node in range(nodes - 1, -1, -1):
        distances[node, node] = 0
        graph.horizons[node] = node
        for edge in range(graph.edge_offsets[node], graph.edge_offsets[node + 1]):
            end = graph.edge_ends[edge]
            for later in range(end, nodes):
                distances[node, later] = min(distances[node, later], distances[end, later] + 1)
        for later in range(node + 1, nodes):
            distances[later, node] = distances[node, later]
            if distances[node, later] <= limit:
                graph.horizons[node] = later
    for node in range(nodes):
        for edge in range(graph.edge_offsets[node], graph.edge_offsets[node + 1]):
            end = graph.edge_ends[edge]
            graph.depths[end] = max(graph.depths[end], graph.depths[node] + 1)


@brief_kernel
def find_matches(table: TableArrays, graph: Graph, words: np.ndarray, longest: int, matches: np.ndarray) -> int:
    """Walk the lattice and the trie together, breadth first. Return the count, or -1 if `matches` is too short."""
    count = 0
    for start in range(len(graph.depths) - 1):
        parent, next_parent = -1, count
        node, at, length = 0, start, 0
        while True:
            for edge in range(graph.edge_offsets[at], graph.edge_offsets[at + 1]):
                if count + 2 > len(matches):
                    return -1
                child = _child(table, node, words[edge])
                if child >= 0:
                    _set(matches[count], start, edge, parent, length + 1, child)
                    count += 1
                if parent < 0 and (child < 0 or table.pair_offsets[child] == table.pair_offsets[child + 1]):
                    _set(matches[count], start, edge, parent, 1, COPIED)
                    count += 1
            while next_parent < count and matches[next_parent].node == COPIED:
                next_parent += 1
            if next_parent == count or matches[next_parent].length == longest:
                break
            parent, next_parent = next_parent, next_parent + 1
            node, at, length = matches[parent].node, graph.edge_ends[matches[parent].edge], matches[parent].length
    return count


@lean_helper
def _set(match: np.record, start: int, edge: int, parent: int, length: int, node: int) -> None:
    match.start, match.edge, match.parent, match.length, match.node = start, edge, parent, length, node


@lean_helper
def _child(table: TableArrays, node: int, word: int) -> int:
    end = table.child_offsets[node + 1]
    child = lower_bound(table.node_words, table.child_offsets[node], end, word)
    return child if child < end and table.node_words[child] == word else -1


@lean_helper
def lower_bound(values: np.ndarray, low: int, high: int, wanted: int) -> int:
    """The first index from `low` to `high` whose value is not under `wanted`."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@brief_kernel
def window(graph: Graph) -> int:
    """How many stacks' worth of words can lie between the first gap and the last word that is translated."""
    widest = 0
    for node in range(len(graph.depths)):
        for later in range(node, graph.horizons[node] + 1):
            if graph.distances[node, later] != UNREACHABLE:
                widest = max(widest, graph.depths[later] - graph.depths[node])
    return widest


def most_gaps(graph: Graph) -> int:
    """A gap and the phrase after it take up two words of the window at least."""
    return window(graph) // 2 + 1
