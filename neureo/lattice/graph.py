"""The lattice: the one form of input that search takes. A sentence is a lattice with one path."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from neureo.text.sentence import Sentence


@dataclass(frozen=True, eq=False)
class Lattice:
    """Edges sorted by start node. Nodes are numbered in topological order, from 0 to the final one.

    Every node lies on a path from 0 to the final node, and every edge has a word. A reordering lattice also keeps its
    sentence and each edge's position in it; a foreign lattice, from a speech recogniser say, has neither.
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

    @property
    def final_node(self) -> int:
        return int(self.ends.max(initial=0))

    def edge_offsets(self) -> np.ndarray:
        """The edges that leave node n are `offsets[n]` up to `offsets[n + 1]`."""
        return np.searchsorted(self.starts, np.arange(self.final_node + 2))

    def paths(self) -> Iterator[list[int]]:
        """Every path, as its edges. There can be exponentially many."""
        offsets, final = self.edge_offsets(), self.final_node
        pending: list[tuple[int, list[int]]] = [(0, [])]
        while pending:
            node, path = pending.pop()
            if node == final:
                yield path
            pending.extend(
                (int(self.ends[edge]), [*path, edge]) for edge in reversed(range(offsets[node], offsets[node + 1]))
            )
