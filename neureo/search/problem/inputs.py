"""What search takes: an input, the models, and the problems that are built from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from neureo.core.errors import NeureoError
from neureo.core.limits import MAX_LATTICE_NODES
from neureo.features.kinds import Scorer
from neureo.features.options import Options
from neureo.features.proposals import Proposals, Proposer
from neureo.lattice.graph import Lattice
from neureo.lm.table import LmTable
from neureo.phrases.table import PhraseTable
from neureo.search.problem.arrays import Problems
from neureo.search.problem.constraints import Constraints
from neureo.search.settings import Orientation
from neureo.search.weights import Features

if TYPE_CHECKING:
    from neureo.search.neural_states import Networks


@dataclass(frozen=True, eq=False)
class SearchInput:
    """A lattice, with its sentence's WaW matrix where there is one. Neither depends on the feature weights."""

    lattice: Lattice
    pair_scores: np.ndarray | None = None
    # After preordering or rewriting: where each word stood in the user's sentence, or None if it was inserted.
    origins: list[int | None] | None = None
    constraints: Constraints | None = None
    encoding: Mapping[int, Any] = field(default_factory=dict)  # what features made of it; see Scorer.encodings_of
    option_values: dict[object, np.ndarray] = field(default_factory=dict, init=False)  # kept by each builder
    proposals: dict[Proposer, Proposals | None] = field(default_factory=dict, init=False)  # kept once they are made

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
    table: PhraseTable
    lms: list[LmTable]
    orientation: Orientation | None = None
    with_waw: bool = False  # whether inputs may bring WaW matrices
    scorers: Mapping[str, Scorer] = field(default_factory=dict)  # the plug-in features, in the order of their listing

    def of_kind(self, kind: str) -> dict[str, Any]:
        return {name: scorer for name, scorer in self.scorers.items() if scorer.kind == kind}

    @property
    def proposers(self) -> dict[str, Proposer]:
        return {name: scorer for name, scorer in self.scorers.items() if isinstance(scorer, Proposer)}

    def at_every_step(self, features: Features) -> Features:
        """The weights that the beam's limits are scaled by. Those of proposed options say nothing of most steps."""
        return features.reweighted({name: [0.0] * len(its.start_weights) for name, its in self.proposers.items()})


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
