"""What a user asks of one input: limits on its reordering, and translations of some of its words."""

from itertools import pairwise
from typing import NamedTuple


class Offer(NamedTuple):
    """A translation of the words from `start` up to `end`."""

    start: int
    end: int
    words: tuple[str, ...]
    log_prob: float = 0.0  # stands for each of the table's scores
    exclusive: bool = True  # whether the table's phrases that overlap these words are dropped


class Constraints(NamedTuple):
    """Places are nodes of a lattice with one path: node n lies before word n."""

    # Once a zone is entered, it is finished before any word outside. Zones nest or lie apart.
    zones: tuple[tuple[int, int], ...] = ()
    # (start, wall, end): from start to end, no word after the wall comes before a word before it.
    walls: tuple[tuple[int, int, int], ...] = ()
    offers: tuple[Offer, ...] = ()

    def check(self, final_node: int, edge_count: int) -> None:
        """Kernels trust these places, and search needs a way to cover every word."""
        stretches = [*self.zones, *self.walls, *(offer[:2] for offer in self.offers)]
        if stretches and edge_count != final_node:
            raise ValueError("constraints need a lattice with one path")
        if any([0, *places, final_node] != sorted([0, *places, final_node]) for places in stretches):
            raise ValueError("a constraint does not fit its sentence")
        barred = sorted({offer[:2] for offer in self.offers if offer.exclusive})
        if any(offer.start == offer.end for offer in self.offers) or any(a[1] > b[0] for a, b in pairwise(barred)):
            raise ValueError("an offer is empty, or exclusive offers overlap")
