"""The word lattice (Dyer et al. 2008), its checks, and the paths by which a sentence encoder can read it."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from neureo.core.errors import MAX_LATTICE_EDGES, MAX_LATTICE_NODES
from neureo.text.sentence import Sentence

EPSILON = ""
# Sums along the longest path stay far inside float32.
_MAX_LOG_WEIGHT = 1e20
_MAX_EPSILON_WORK = 20 * MAX_LATTICE_EDGES

_NO_EDGE = -1
_SEPARATING_SPACE = re.compile(r"[^\S\u00a0\u2007\u202f]")  # a no-break space may be part of a word, as in a number


@dataclass(frozen=True, eq=False)
class Lattice:
    """The one form of input that search takes. A sentence is a lattice with one path.

    Edges are sorted by start node, and nodes are numbered in topological order, from 0 to the final one. Every node
    lies on a path from 0 to the final node, and every edge has a word. A reordering lattice also keeps its sentence and
    each edge's position in it; a foreign lattice, from a speech recogniser say, has neither.
    """

    words: list[str]  # [edge]
    starts: np.ndarray  # [edge] int32
    ends: np.ndarray  # [edge] int32
    log_weights: np.ndarray  # [edge] float32, natural logs
    positions: np.ndarray | None = None  # [edge] int32
    sentence: Sentence | None = None

    @classmethod
    def from_sentence(cls, sentence: Sentence) -> "Lattice":
        positions = np.arange(len(sentence), dtype=np.int32)
        weights = np.zeros(len(sentence), np.float32)
        return cls(list(sentence.words), positions, positions + 1, weights, positions, sentence)

    @cached_property
    def final_node(self) -> int:
        return int(self.ends.max(initial=0))

    def edge_offsets(self) -> np.ndarray:
        """Returns `offsets` such that the edges that leave node n are `offsets[n]` up to `offsets[n + 1]`."""
        return np.searchsorted(self.starts, np.arange(self.final_node + 2))

    def paths(self) -> Iterator[list[int]]:
        """Yields every path, as its edges. There can be exponentially many."""
        offsets, final = self.edge_offsets(), self.final_node
        pending: list[tuple[int, list[int]]] = [(0, [])]
        while pending:
            node, path = pending.pop()
            if node == final:
                yield path
            pending.extend(
                (int(self.ends[edge]), [*path, edge]) for edge in reversed(range(offsets[node], offsets[node + 1]))
            )


class Edge(NamedTuple):
    start: int
    end: int
    word: str
    log_weight: float
    position: int | None = None


class LatticeFault(ValueError):
    """A fault in a lattice, as a cause and a remedy. The reader adds the file and the line."""


def lattice_from_edges(edges: Sequence[Edge], sentence: Sentence | None = None) -> Lattice:
    """Builds a lattice from edges, unchecked. With a sentence, every edge has a position."""
    starts, ends, words, weights, positions = (
        zip(*sorted(edges, key=lambda edge: edge.start), strict=True) if edges else ((),) * 5
    )
    return Lattice(
        list(words),
        np.array(starts, np.int32),
        np.array(ends, np.int32),
        np.array(weights, np.float32),
        None if sentence is None else np.array(positions, np.int32),
        sentence,
    )


def checked_lattice(edges: Sequence[Edge], final_node: int, sentence: Sentence | None = None) -> Lattice:
    """Builds a lattice from a file's edges: checks all that search relies on, and removes epsilon edges."""
    check_size(final_node + 1, len(edges))
    edges = sorted(edges, key=lambda edge: edge.start)
    for edge in edges:
        _check_edge(edge, final_node)
    _check_connected(edges, final_node)
    if sentence is not None:
        _check_permutations(edges, final_node, sentence)
    elif any(edge.word == EPSILON for edge in edges):
        edges = _without_epsilons(edges, final_node)
        check_size(final_node + 1, len(edges))
    return lattice_from_edges(edges, sentence)


def check_size(node_count: int, edge_count: int) -> None:
    for count, limit, name in ((node_count, MAX_LATTICE_NODES, "nodes"), (edge_count, MAX_LATTICE_EDGES, "edges")):
        if count > limit:
            raise LatticeFault(f"the lattice has more than the limit of {limit:,} {name}", "Prune or split it")


def _check_edge(edge: Edge, final_node: int) -> None:
    if not 0 <= edge.start < edge.end:
        fault = "does not lead forward", "Number the nodes in topological order, from 0"
    elif edge.end > final_node:
        fault = f"leads to node {edge.end}, past the end at node {final_node}", "Shorten it, or add the missing nodes"
    elif not abs(edge.log_weight) <= _MAX_LOG_WEIGHT:
        fault = "has a weight out of range", "Give a probability, or its natural log"
    elif _SEPARATING_SPACE.search(edge.word):
        fault = "has white space in its word", "Give each word an edge of its own"
    else:
        return
    raise LatticeFault(f"the edge {edge.word[:40]!r} from node {edge.start} {fault[0]}", fault[1])


def _check_connected(edges: Sequence[Edge], final_node: int) -> None:
    """Checks that each node has a way in and a way out. Edges lead forward, so it is then on a whole path."""
    if dead := set(range(final_node)) - {edge.start for edge in edges}:
        raise LatticeFault(f"node {min(dead)} leads nowhere", "Give it an edge, or remove it")
    if unreached := set(range(1, final_node + 1)) - {edge.end for edge in edges}:
        raise LatticeFault(f"no edge leads to node {min(unreached)}", "Give it one, or remove it")


def _check_permutations(edges: Sequence[Edge], final_node: int, sentence: Sentence) -> None:
    """Checks that every path is a permutation, which it is if all paths to a node cover the same words once."""
    remedy = "Mend the positions, or leave out the sentence and all positions"
    covered = {0: 0}
    for start, end, word, _, position in edges:
        if position is None or not 0 <= position < len(sentence) or sentence.words[position] != word:
            raise LatticeFault(f"the edge {word[:40]!r} from node {start} lacks that word's position", remedy)
        after = covered[start] | 1 << position
        if after == covered[start] or covered.setdefault(end, after) != after:
            raise LatticeFault(f"a path through node {end} is not a permutation of the sentence", remedy)
    if covered[final_node].bit_count() != len(sentence):
        raise LatticeFault("the paths leave out words of the sentence", remedy)


def _without_epsilons(edges: Sequence[Edge], final_node: int) -> list[Edge]:
    """Removes epsilon edges, and keeps each word sequence's best weight. A path without any word is dropped."""
    leaving: list[dict[tuple[int, str], float]] = [{} for _ in range(final_node + 1)]  # (end, word) -> log weight
    silent_rest = {final_node: 0.0}  # the best way from a node to the end by epsilons alone
    work = 0
    for start, end, word, weight, _ in reversed(edges):
        if word == EPSILON:
            steps = list(leaving[end].items())
            if end in silent_rest:
                silent_rest[start] = max(silent_rest.get(start, -np.inf), weight + silent_rest[end])
        else:
            steps = [((final_node, word), silent_rest[end])] if end in silent_rest else []
            if leaving[end]:
                steps.append(((end, word), 0.0))
        if (work := work + len(steps)) > _MAX_EPSILON_WORK:
            raise LatticeFault("the lattice grows too large without its epsilon edges", "Prune or split it")
        for step, rest in steps:
            leaving[start][step] = max(leaving[start].get(step, -np.inf), weight + rest)
    reached = {0}
    for node in range(final_node):
        if node in reached:
            reached.update(end for end, _ in leaving[node])
    number = {node: index for index, node in enumerate(sorted(reached))}
    return [
        Edge(number[node], number[end], word, weight)
        for node in number
        for (end, word), weight in reversed(leaving[node].items())
    ]


class Stretch(NamedTuple):
    """A piece of one path through a lattice."""

    edges: list[int]
    own: slice  # of `edges`: those that it is read for. The others are their context.


def covering_stretches(lattice: Lattice, context: int) -> list[Stretch]:
    """Covers a lattice with pieces of paths, for an encoder that reads only sentences.

    The first is the best path. Each edge that is left gets the best path through it, cut `context` edges past the new
    ones. Each edge is one stretch's own, so their total length is linear in the size of the lattice.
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
        """Returns the new edges next to this one, and then the context."""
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
