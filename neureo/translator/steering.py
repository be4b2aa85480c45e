"""Constraints on a sentence whose words are moved before search."""

from collections.abc import Sequence
from itertools import pairwise

from neureo.search.problem.constraints import Constraints


def conforming(order: Sequence[int], constraints: Constraints) -> list[int]:
    """The order, changed so that zones and offers stay whole, and no word crosses a wall.

    A stretch that must stay whole goes to the mean place of its words. An offer's words keep their own order.
    """
    rank = {position: place for place, position in enumerate(order)}
    offered = {offer[:2] for offer in constraints.offers}
    stretches = {*constraints.zones, *offered}
    walls: dict[tuple[int, int], list[int]] = {(0, len(order)): []}
    for start, wall, end in constraints.walls:
        walls.setdefault((start, end), []).append(wall)
    # A word sorts by the stretches around it, from the outermost in, and then by its own place.
    keys: list[list[tuple[float, int]]] = [[] for _ in order]
    for start, end in sorted(stretches | walls.keys(), key=lambda stretch: stretch[0] - stretch[1]):
        mean = sum(rank[position] for position in range(start, end)) / max(end - start, 1)
        for part, (first, last) in enumerate(pairwise([start, *sorted(walls.get((start, end), ())), end])):
            for position in range(first, last):
                keys[position] += [(mean, start), (position if (start, end) in offered else part, 0)]
    return sorted(order, key=lambda position: [*keys[position], (rank[position], position)])


def moved(constraints: Constraints, order: Sequence[int]) -> Constraints:
    """The same constraints on the sentence in a `conforming` order."""
    place = {position: at for at, position in enumerate(order)}

    def shift(start: int, end: int) -> int:
        return min(place[position] for position in range(start, end)) - start

    return Constraints(
        tuple((start + (by := shift(start, end)), end + by) for start, end in constraints.zones),
        tuple((start + (by := shift(start, end)), wall + by, end + by) for start, wall, end in constraints.walls),
        tuple(
            offer._replace(start=offer.start + (by := shift(offer.start, offer.end)), end=offer.end + by)
            for offer in constraints.offers
        ),
        tuple(place[cut] for cut in constraints.cuts),
        constraints.checks,
        tuple(place[at] for at in constraints.apostrophes),
    )
