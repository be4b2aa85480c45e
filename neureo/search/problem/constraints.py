"""What a user asks of one input: limits on its reordering, and translations of some of its words."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

# The marks that an input's options may be asked to keep, as bits. With PAIRED_QUOTES, a `'` is never an apostrophe.
BRACKETS, PAIRED_QUOTES, CODES, NUMBERS = 1, 2, 4, 8


class Offer(NamedTuple):
    """A translation of the words from `start` up to `end`."""

    start: int
    end: int
    words: tuple[str, ...]
    log_prob: float = 0.0  # stands for each of the table's scores
    exclusive: bool = True  # whether the table's phrases that overlap these words are dropped


class Constraints(NamedTuple):
    """Places are nodes of a lattice with one path: node n lies before word n.

    As in Moses, a phrase may reach over a wall or the edge of a zone. Its words then count in their source order.
    """

    # Once a zone is entered, it is finished before any word outside. Zones nest or lie apart.
    zones: tuple[tuple[int, int], ...] = ()
    # (start, wall, end): from start to end, no word after the wall comes before a word before it.
    walls: tuple[tuple[int, int, int], ...] = ()
    offers: tuple[Offer, ...] = ()
    cuts: tuple[int, ...] = ()  # no phrase reaches over these, unless the user offers it
    checks: int = 0  # which marks every option must keep. This alone holds for any lattice.
    apostrophes: tuple[int, ...] = ()  # these words are no quotes, whatever the words around them suggest

    def with_zone(self, start: int, end: int, walls: Sequence[int] = ()) -> "Constraints | None":
        """With one more zone, and walls inside it. None if it would not nest with the rest."""
        stretches = [*self.zones, *(wall[::2] for wall in self.walls), *(offer[:2] for offer in self.offers)]
        if any(first < start < last < end or start < first < end < last for first, last in stretches):
            return None
        if any(start < wall < end and (first < start or end < last) for first, wall, last in self.walls):
            return None
        if any(
            start <= first < wall < last <= end
            for wall in walls
            for first, last in stretches
            if last - first < end - start
        ):
            return None
        return self._replace(
            zones=(*self.zones, (start, end)), walls=(*self.walls, *((start, wall, end) for wall in walls))
        )

    def between(self, start: int, end: int) -> "Constraints":
        """Those of a part of the input. No offer may reach over its ends."""

        def clipped(places: Sequence[int]) -> list[int]:
            return [min(max(place, start), end) - start for place in places]

        return Constraints(
            tuple((first, last) for first, last in map(clipped, self.zones) if first < last),
            tuple((first, wall, last) for first, wall, last in map(clipped, self.walls) if first < wall < last),
            tuple(
                it._replace(start=it.start - start, end=it.end - start) for it in self.offers if start <= it.start < end
            ),
            tuple(cut - start for cut in self.cuts if start < cut < end),
            self.checks,
            tuple(at - start for at in self.apostrophes if start <= at < end),
        )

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
        if any(start < inner < end < after for start, end in self.zones for inner, after in self.zones):
            raise ValueError("two zones overlap, and neither holds the other")

    def limits(self, final_node: int) -> list[tuple[int, int, int]]:
        """The walls and zones as search takes them; see LIMIT."""
        zones = {(start, end) for start, end in self.zones if end - start > 1}
        walls = {(start, wall, end) for start, wall, end in self.walls if start < wall < end}
        forced = [offer for offer in self.offers if offer.exclusive]
        # A zone that a forced phrase or an outer wall reaches into may not be finishable while earlier words are open.
        # So those come first, for it and for the zones around it.
        tied = [
            (start, end)
            for start, end in zones
            if any(offer.start < edge < offer.end for offer in forced for edge in (start, end))
            or any(first < start < place < end for first, *places in walls for place in places)
        ]
        walls |= {(0, start, final_node) for start, end in zones if any(0 < start <= a and b <= end for a, b in tied)}
        return sorted(walls | {(start, end, end) for start, end in zones})
