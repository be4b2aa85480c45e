"""Uses the WaW model in lattices: as the weight of every edge, and as a source of moves."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from neureo.lattice.graph import Edge, Lattice, lattice_from_edges
from neureo.lattice.moves import Move, smallest_moves
from neureo.waw.preorder import best_orders


def waw_moves(pair_scores: np.ndarray, count: int) -> list[Move]:
    """Cuts the model's best orders into independent moves. A lattice recombines them into many more orders."""
    return [move for order in best_orders(pair_scores, count) for move in smallest_moves(order.tolist(), kind="waw")]


def ranked_by_waw(moves: Iterable[Move], pair_scores: np.ndarray) -> list[Move]:
    """Sorts moves by how much each alone would raise the sentence's WaW score, and drops their fixed weights."""
    scores, length = pair_scores.tolist(), pair_scores.shape[1]

    def score(move: Move, order: Iterable[int]) -> float:
        walk = [move.start - 1, *order, move.end] if move.end < length else [move.start - 1, *order]
        return sum(scores[previous + 1][word] for previous, word in pairwise(walk))

    def loss(move: Move) -> float:
        return score(move, range(move.start, move.end)) - score(move, move.order)

    return sorted((move._replace(log_weight=0.0) for move in moves), key=loss)


def weighted_by_waw(lattice: Lattice, pair_scores: np.ndarray) -> Lattice:
    """Returns a lattice with the same paths, each edge weighing P(its word right after the word before it).

    A node that is reached by different words is split by them, so a path's weight is exactly its WaW score.
    """
    assert lattice.positions is not None
    offsets, ends, positions = lattice.edge_offsets().tolist(), lattice.ends.tolist(), lattice.positions.tolist()
    final = lattice.final_node
    arrivals = [(end, position if end < final else -1) for end, position in zip(ends, positions, strict=True)]
    number = {state: index for index, state in enumerate(sorted({(0, -1), *arrivals}))}
    edges = [
        Edge(
            start, number[arrivals[edge]], lattice.words[edge], pair_scores[last + 1, positions[edge]], positions[edge]
        )
        for (node, last), start in number.items()
        for edge in range(offsets[node], offsets[node + 1])
    ]
    return lattice_from_edges(edges, lattice.sentence)
