"""What the decoder is given: the models, and an input with its constraints."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from neureo.core.errors import MAX_LATTICE_NODES, NeureoError
from neureo.features.kinds import ExtraOptions, OptionGenerator, Scorer
from neureo.features.options import Options
from neureo.lattice.graph import Lattice
from neureo.lm.table import LmTable
from neureo.phrases.table import PhraseTable
from neureo.search.problem.arrays import Problems
from neureo.search.settings import Orientation
from neureo.search.weights import Features

if TYPE_CHECKING:
    from neureo.search.neural_states import Networks


# The placeables that an input's options must keep, as bits. With PAIRED_QUOTES, a `'` is never an apostrophe.
BRACKETS, PAIRED_QUOTES, CODES, NUMBERS = 1, 2, 4, 8


class GivenTranslation(NamedTuple):
    """A translation of the words from `start` up to `end`."""

    start: int
    end: int
    words: tuple[str, ...]
    log_prob: float = 0.0  # stands for each of the table's scores
    exclusive: bool = True  # whether the table's phrases that overlap these words are dropped


class Constraints(NamedTuple):
    """What a user asks of one input: limits on its reordering, and translations of some of its words.

    Places are nodes of a lattice with one path: node n lies before word n. As in Moses, a phrase may reach over a wall
    or the edge of a zone. Its words then count in their source order.
    """

    # Once a zone is entered, it is finished before any word outside. Zones nest or lie apart.
    zones: tuple[tuple[int, int], ...] = ()
    # (start, wall, end): from start to end, no word after the wall comes before a word before it.
    walls: tuple[tuple[int, int, int], ...] = ()
    translations: tuple[GivenTranslation, ...] = ()
    cuts: tuple[int, ...] = ()  # no phrase reaches over these, unless the user gives its translation
    checks: int = 0  # which placeables every option must keep. This alone holds for any lattice.
    apostrophes: tuple[int, ...] = ()  # these words are no quotes, whatever the words around them suggest

    def with_zone(self, start: int, end: int, walls: Sequence[int] = ()) -> "Constraints | None":
        """Return these with one more zone and the walls inside it, or None if it would not nest with the others."""
        stretches = [*self.zones, *(wall[::2] for wall in self.walls), *(given[:2] for given in self.translations)]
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

    def split(self, nodes: Sequence[int]) -> list["Constraints"]:
        """Return the constraints of each part between two of these nodes. No given translation may reach over one."""

        def by_part(stretches: Iterable[Sequence[int]]) -> list[tuple[Any, ...]]:
            parts: list[list[tuple[int, ...]]] = [[] for _ in nodes[1:]]
            for places in stretches:
                for at in range(bisect_right(nodes, places[0]) - 1, bisect_left(nodes, places[-1])):
                    clipped = tuple(min(max(place, nodes[at]), nodes[at + 1]) - nodes[at] for place in places)
                    if len(set(clipped)) == len(places):
                        parts[at].append(clipped)
            return list(map(tuple, parts))

        parts = [
            Constraints(zones, walls, (), tuple(at for at, _ in cuts if at), self.checks, tuple(at for at, _ in signs))
            for zones, walls, cuts, signs in zip(
                by_part(self.zones),
                by_part(self.walls),
                by_part((at, at + 1) for at in self.cuts),
                by_part((at, at + 1) for at in self.apostrophes),
                strict=True,
            )
        ]
        for given in self.translations:
            at = bisect_right(nodes, given.start) - 1
            shifted = given._replace(start=given.start - nodes[at], end=given.end - nodes[at])
            parts[at] = parts[at]._replace(translations=(*parts[at].translations, shifted))
        return parts

    def check(self, final_node: int, edge_count: int) -> None:
        """Refuse places that do not fit the input. Kernels trust them, and search needs a way to cover every word."""
        stretches = [*self.zones, *self.walls, *(given[:2] for given in self.translations)]
        if stretches and edge_count != final_node:
            raise ValueError("constraints need a lattice with one path")
        if any([0, *places, final_node] != sorted([0, *places, final_node]) for places in stretches):
            raise ValueError("a constraint does not fit its sentence")
        barred = sorted({given[:2] for given in self.translations if given.exclusive})
        if any(given.start == given.end for given in self.translations) or any(
            a[1] > b[0] for a, b in pairwise(barred)
        ):
            raise ValueError("a given translation is empty, or exclusive ones overlap")
        if any(start < inner < end < after for start, end in self.zones for inner, after in self.zones):
            raise ValueError("two zones overlap, and neither holds the other")

    def limits(self, final_node: int) -> list[tuple[int, int, int]]:
        """Return the walls and zones as search takes them; see LIMIT."""
        zones = {(start, end) for start, end in self.zones if end - start > 1}
        walls = {(start, wall, end) for start, wall, end in self.walls if start < wall < end}
        forced = [given for given in self.translations if given.exclusive]
        # A zone that a forced phrase or an outer wall reaches into may not be finishable while earlier words are open.
        # So those come first, for it and for the zones around it.
        tied = [
            (start, end)
            for start, end in zones
            if any(given.start < edge < given.end for given in forced for edge in (start, end))
            or any(first < start < place < end for first, *places in walls for place in places)
        ]
        walls |= {(0, start, final_node) for start, end in zones if any(0 < start <= a and b <= end for a, b in tied)}
        return sorted(walls | {(start, end, end) for start, end in zones})


@dataclass(frozen=True, eq=False)
class SearchInput:
    """A lattice, with its sentence's WaW matrix where there is one. Neither depends on the feature weights."""

    lattice: Lattice
    pair_scores: np.ndarray | None = None
    # After preordering or rewriting: where each word stood in the user's sentence, or None if it was inserted.
    origins: list[int | None] | None = None
    constraints: Constraints | None = None
    encoding: Mapping[int, Any] = field(default_factory=dict)  # what features made of it; see Scorer.encodings_of
    strict: bool = False  # whether each option must have its words' counterparts; see `search.counterparts`
    option_values: dict[object, np.ndarray] = field(default_factory=dict, init=False)  # kept by each builder
    extra_options: dict[OptionGenerator, ExtraOptions | None] = field(default_factory=dict, init=False)  # likewise

    def __post_init__(self) -> None:
        # Kernels index by these sizes without checking them.
        final_node = self.lattice.final_node
        if final_node > MAX_LATTICE_NODES:
            raise NeureoError(
                f"A lattice has over {MAX_LATTICE_NODES:,} nodes. Split the sentence, or prune the lattice."
            )
        if self.pair_scores is not None:
            length = len(self.lattice.sentence or ())
            if self.lattice.positions is None or self.pair_scores.shape != (length + 1, length):
                raise ValueError("the WaW matrix does not fit the lattice's sentence")
            if not np.isfinite(self.pair_scores).all():
                raise NeureoError("The WaW model gave a score that is not a number. Train it again.")
        if self.constraints is not None:
            self.constraints.check(final_node, len(self.lattice.words))


@dataclass(frozen=True, eq=False)
class SearchModels:
    """The models that score a translation."""

    table: PhraseTable
    lms: list[LmTable]
    orientation: Orientation | None = None
    with_waw: bool = False  # whether inputs may bring WaW matrices
    scorers: Mapping[str, Scorer] = field(default_factory=dict)  # the plug-in features, in the order of their listing

    def of_kind(self, kind: str) -> dict[str, Any]:
        return {name: scorer for name, scorer in self.scorers.items() if scorer.kind == kind}

    @property
    def generators(self) -> dict[str, OptionGenerator]:
        return {name: scorer for name, scorer in self.scorers.items() if isinstance(scorer, OptionGenerator)}

    def at_every_step(self, features: Features) -> Features:
        """Return the weights that scale the beam's limits, without those of extra options, which few steps have."""
        return features.reweighted({name: [0.0] * len(its.start_weights) for name, its in self.generators.items()})


@dataclass(frozen=True, eq=False)
class Task:
    """The problems of several inputs, as the engines and as features see them."""

    inputs: list[SearchInput]
    problems: Problems
    options: Options
    models: SearchModels
    features: Features

    @cached_property
    def networks(self) -> "Networks | None":
        """The features with a neural state, started on these options."""
        if not (scorers := self.models.of_kind("state")) or not len(self.options):
            return None
        from neureo.search.neural_states import Networks

        return Networks(scorers, self.features, self.options)
