"""Measures the distances in a lattice (Dyer et al. 2008), and finds the paths through it that are source phrases."""

from collections.abc import Sequence

import numpy as np

from neureo.core.arrays import offsets_of
from neureo.core.kernels import brief_kernel, lean_helper, lean_kernel, record_type
from neureo.lattice.graph import Lattice
from neureo.phrases.table import is_sound
from neureo.search.problem.arrays import (
    BOUND,
    COPIED,
    NO_EXTRA,
    UNREACHABLE,
    ExtraArrays,
    Graph,
    Problems,
    TableArrays,
    graph_at,
)

# `node` is in the table's trie, whose root has no pairs, or COPIED; `parent` is the match that is one word shorter,
# or -1. Its extra options are a chain.
MATCH = record_type(start="i4", edge="i4", parent="i4", length="i4", node="i4", first_extra="i4", last_extra="i4")
BARRED = -1  # in place of a word that only the user's translation may cover


def build_graph(lattice: Lattice, limit: int) -> Graph:
    graphs, _ = build_graphs([lattice], limit)
    nodes = len(graphs.depths) - 1
    return graphs._replace(
        distances=graphs.distances.reshape(nodes, nodes), depths=graphs.depths[:nodes], horizons=graphs.horizons[:nodes]
    )


def build_graphs(lattices: Sequence[Lattice], limit: int) -> tuple[Graph, np.ndarray]:
    """Return the lattices' graphs end to end, and their bounds."""
    nodes, bounds = np.array([lattice.final_node + 1 for lattice in lattices]), np.zeros(len(lattices) + 1, BOUND)
    bounds["node"], bounds["square"] = offsets_of(nodes + 1), offsets_of(nodes**2)
    bounds["edge"] = offsets_of([len(lattice.words) for lattice in lattices])
    positions = [lattice.starts if lattice.positions is None else lattice.positions for lattice in lattices]
    graphs = Graph(
        np.zeros(bounds["node"][-1], np.int32),
        np.concatenate([lattice.ends for lattice in lattices]).astype(np.int32, copy=False),
        np.concatenate(positions).astype(np.int32, copy=False),
        np.concatenate([lattice.log_weights for lattice in lattices]).astype(np.float32, copy=False),
        np.full(bounds["square"][-1], UNREACHABLE, np.int16),
        np.zeros(bounds["node"][-1], np.int32),
        np.zeros(bounds["node"][-1], np.int32),
    )
    starts = np.concatenate([lattice.starts for lattice in lattices]).astype(np.int32, copy=False)
    _measure_all(graphs, bounds, starts, limit)
    return graphs, bounds


@lean_kernel
def _measure_all(graphs: Graph, bounds: np.ndarray, starts: np.ndarray, limit: int) -> None:
    for index in range(len(bounds) - 1):
        graph = graph_at(graphs, bounds, index)
        for edge in range(bounds[index].edge, bounds[index + 1].edge):
            graph.edge_offsets[starts[edge] + 1] += 1
        for node in range(len(graph.depths)):
            graph.edge_offsets[node + 1] += graph.edge_offsets[node]
        _measure(graph, limit)


@lean_helper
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


@lean_helper
def find_matches(
    table: TableArrays,
    graph: Graph,
    words: np.ndarray,
    extras: ExtraArrays,
    its_extras: np.ndarray,
    longest: int,
    matches: np.ndarray,
) -> int:
    """Walk the lattice and the trie together, breadth first. Return the count, or -1 if `matches` is too short."""
    count = placed = 0
    for start in range(len(graph.depths) - 1):
        parent, next_parent, first_match = -1, count, count
        node, at, length = 0, start, 0
        while True:
            for edge in range(graph.edge_offsets[at], graph.edge_offsets[at + 1]):
                if count + 2 > len(matches):
                    return -1
                if words[edge] == BARRED:
                    continue
                child = _child(table, node, words[edge])
                if child >= 0 and not is_sound(table.checks, child, length + 1):
                    child = -1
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
        while placed < len(its_extras) and extras.records[its_extras[placed]].start == start:
            extra, placed = its_extras[placed], placed + 1
            path = extras.paths.values[extras.paths.offsets[extra] : extras.paths.offsets[extra + 1]]
            if count + len(path) > len(matches):
                return -1
            if extras.records[extra].is_forced or (len(path) <= longest and not _is_barred(words, path)):
                count = _place_extra(extras, extra, path, matches, first_match, count)
    return count


@lean_helper
def _is_barred(words: np.ndarray, path: np.ndarray) -> bool:
    is_barred = False
    for edge in path:
        is_barred |= words[edge] == BARRED
    return is_barred


@lean_helper
def _place_extra(
    extras: ExtraArrays, extra: int, path: np.ndarray, matches: np.ndarray, first_match: int, count: int
) -> int:
    """Give an extra option to the match of its path, making the matches that are missing. Return their new count."""
    parent = -1
    for step in range(len(path)):
        index = max(first_match, parent + 1)
        while index < count and (matches[index].parent != parent or matches[index].edge != path[step]):
            index += 1
        if index == count:
            _set(matches[count], extras.records[extra].start, path[step], parent, step + 1, 0)
            count += 1
        parent = index
    match = matches[parent]
    if match.first_extra == NO_EXTRA:
        match.first_extra = extra
    else:
        extras.records[match.last_extra].next = extra
    match.last_extra, extras.records[extra].next = extra, NO_EXTRA
    return count


@lean_helper
def _set(match: np.record, start: int, edge: int, parent: int, length: int, node: int) -> None:
    match.start, match.edge, match.parent, match.length, match.node = start, edge, parent, length, node
    match.first_extra = NO_EXTRA


@lean_helper
def _child(table: TableArrays, node: int, word: int) -> int:
    end = table.child_offsets[node + 1]
    child = lower_bound(table.node_words, table.child_offsets[node], end, word)
    return child if child < end and table.node_words[child] == word else -1


@lean_helper
def lower_bound(values: np.ndarray, low: int, high: int, wanted: int) -> int:
    """Return the first index from `low` to `high` whose value is not under `wanted`."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@brief_kernel
def window(graph: Graph) -> int:
    """Return how many stacks' worth of words can lie between the first gap and the last translated word."""
    widest = 0
    for node in range(len(graph.depths)):
        for later in range(node, graph.horizons[node] + 1):
            if graph.distances[node, later] != UNREACHABLE:
                widest = max(widest, graph.depths[later] - graph.depths[node])
    return widest


@brief_kernel
def most_gaps(problems: Problems) -> int:
    """Bound the gaps of a hypothesis. A gap and the phrase after it take up at least two words of the window."""
    widest = 0
    for index in range(len(problems.bounds) - 1):
        widest = max(widest, window(graph_at(problems.flat.graph, problems.bounds, index)))
    return widest // 2 + 1
