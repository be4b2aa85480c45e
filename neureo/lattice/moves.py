"""Moves of source spans: the lattice that they make, and the oracle's choice among them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from neureo.lattice.graph import Edge, Lattice, lattice_from_edges
from neureo.text.sentence import Sentence

_Step = tuple[int, float, int]  # the word's position, the log weight, the next node


class Move(NamedTuple):
    """Another order for the words from `start` up to `end`."""

    start: int
    order: tuple[int, ...]  # positions in the sentence
    log_weight: float = 0.0
    kind: str = ""

    @property
    def end(self) -> int:
        return self.start + len(self.order)


def move_of(order: Sequence[int], start: int = 0, log_weight: float = 0.0, kind: str = "") -> Move:
    """Makes a move of an order, without the words at its edges that stay. If all stay, its order is empty."""
    first, last = 0, len(order)
    while first < last and order[first] == start + first:
        first += 1
    while first < last and order[last - 1] == start + last - 1:
        last -= 1
    return Move(start + first, tuple(order[first:last]), log_weight, kind)


def smallest_moves(order: Sequence[int], start: int = 0, kind: str = "") -> Iterator[Move]:
    """Cuts an order into moves that can be cut no further."""
    first, reach = 0, start
    for index, position in enumerate(order):
        reach = max(reach, position)
        if reach == start + index:
            if index > first:
                yield Move(start + first, tuple(order[first : index + 1]), kind=kind)
            first = index + 1


def best_distinct(moves: Iterable[Move]) -> list[Move]:
    """Sorts moves best first, and keeps the best of equal reorderings. Equal weights keep their order."""
    distinct: dict[tuple[int, ...], Move] = {}
    for move in sorted(moves, key=lambda move: -move.log_weight):
        if move.order:
            distinct.setdefault(move.order, move)
    return list(distinct.values())


def apply_moves(length: int, moves: Iterable[Move]) -> list[int]:
    """Returns the sentence's order after moves that do not overlap."""
    order = list(range(length))
    for move in moves:
        order[move.start : move.end] = move.order
    return order


def lattice_from_order(sentence: Sentence, order: Sequence[int]) -> Lattice:
    edges = [Edge(node, node + 1, sentence.words[position], 0.0, position) for node, position in enumerate(order)]
    return lattice_from_edges(edges, sentence)


def lattice_from_moves(sentence: Sentence, moves: Iterable[Move]) -> Lattice:
    """Builds a lattice with a path for every set of moves that do not overlap. The first is the original order.

    A move's weight sits on its first edge. Moves share their common beginnings, if they weigh the same, and their
    common ends.
    """
    steps, depths = _prefix_tree(len(sentence), moves)
    kept = _merge_equal_ends(steps, len(sentence) + 1)
    # By the number of words covered: this order is topological, and keeps the skips of PLF short.
    number = {node: index for index, node in enumerate(sorted(kept, key=depths.__getitem__))}
    edges = [
        Edge(start, number[target], sentence.words[position], log_weight, position)
        for node, start in number.items()
        for position, log_weight, target in steps[node]
    ]
    return lattice_from_edges(edges, sentence)


def _prefix_tree(length: int, moves: Iterable[Move]) -> tuple[list[list[_Step]], list[int]]:
    """Returns each node's steps, and the number of words before it. Nodes 0 to `length` are the original order's."""
    steps: list[list[_Step]] = [[(node, 0.0, node + 1)] for node in range(length)] + [[]]
    depths = list(range(length + 1))
    children: dict[tuple[int, int, float], int] = {}
    for move in moves:
        node, log_weight = move.start, move.log_weight
        for position in move.order[:-1]:
            child = children.setdefault((node, position, log_weight), len(steps))
            if child == len(steps):
                steps[node].append((position, log_weight, child))
                steps.append([])
                depths.append(depths[node] + 1)
            node, log_weight = child, 0.0
        steps[node].append((move.order[-1], log_weight, move.end))
    return steps, depths


def _merge_equal_ends(steps: list[list[_Step]], first_new: int) -> list[int]:
    """Points all steps at one of each set of nodes with the same future, and returns the nodes that remain."""
    merged_into = list(range(len(steps)))
    with_future: dict[frozenset[_Step], int] = {}
    for node in reversed(range(len(steps))):  # a child is newer than its parent
        steps[node] = [(position, log_weight, merged_into[target]) for position, log_weight, target in steps[node]]
        if node >= first_new:
            merged_into[node] = with_future.setdefault(frozenset(steps[node]), node)
    return [node for node, kept in enumerate(merged_into) if node == kept]


def least_crossing_moves(length: int, moves: Sequence[Move], links: np.ndarray) -> list[Move]:
    """Chooses the moves, none overlapping, that leave the fewest pairs of aligned words out of the target's order."""
    if not moves:
        return []
    counts = np.bincount(links[:, 0], minlength=length)
    targets = np.bincount(links[:, 0], links[:, 1], minlength=length) / np.maximum(counts, 1)
    means = {word: mean for word, mean in enumerate(targets.tolist()) if counts[word]}
    # A move changes only pairs within its own words, so the gains of separate moves add up.
    best: list[tuple[int, list[Move]]] = [(0, [])]  # for each number of words from the start
    for move in sorted(moves, key=lambda move: move.end):
        best += best[-1:] * (move.end + 1 - len(best))
        gain, earlier = best[move.start]
        if (gain := gain + _pairs_mended(move, means)) > best[move.end][0]:
            best[move.end] = gain, [*earlier, move]
    return best[-1][1]


def _pairs_mended(move: Move, means: dict[int, float]) -> int:
    aligned = [(word, means[word]) for word in move.order if word in means]
    return sum(
        (mean < later_mean) - (mean > later_mean)
        for index, (word, mean) in enumerate(aligned)
        for later, later_mean in aligned[index + 1 :]
        if later < word
    )
