"""What a user asks of one input: limits on its reordering, and translations of some of its words."""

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
