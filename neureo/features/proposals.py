"""Features that also propose translation options beyond the table's."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import chain
from typing import ClassVar, NamedTuple

import numpy as np

from neureo.core.ragged import Ragged, offsets_of
from neureo.features.kinds import OptionScore
from neureo.features.options import Options
from neureo.lattice.graph import Lattice


class Proposal(NamedTuple):
    """A translation of some words, with what stands in for its row of the table."""

    words: Sequence[str]
    links: Sequence[tuple[int, int]]
    scores: Sequence[float]
    orientation: Sequence[float] = (0.0,) * 6
    is_guess: bool = False  # whether it pays the penalty of an unknown word, as the copy does
    values: Sequence[float] = ()  # of the feature that proposes it


class Proposals(NamedTuple):
    """Those of one input as arrays. Translations of the same words come together."""

    paths: Ragged  # [proposal][word] int32: edges of the lattice
    words: list[str]  # end to end
    lengths: np.ndarray  # [proposal]
    links: Ragged  # [proposal][link, (source, target)] int32, sorted
    scores: np.ndarray  # [proposal, score]
    orientations: np.ndarray  # [proposal, 6]
    is_guess: np.ndarray  # [proposal]
    values: np.ndarray  # [proposal, value]

    @classmethod
    def of(cls, placed: Sequence[tuple[Sequence[int], Proposal]]) -> "Proposals | None":
        """From each proposal with its path."""
        if not placed:
            return None
        paths, proposals = zip(*placed, strict=True)
        words, links, *numbers = zip(*proposals, strict=True)
        return cls(
            Ragged(np.array(list(chain(*paths)), np.int32), offsets_of(list(map(len, paths)))),
            list(chain(*words)),
            np.array(list(map(len, words))),
            Ragged(np.array(list(chain(*links)), np.int32).reshape(-1, 2), offsets_of(list(map(len, links)))),
            *map(np.array, numbers),
        )


class Proposer(OptionScore):
    """Other features score its options as they do the table's. Its own values are 0 for all that it did not propose."""

    # Whether a proposal that the table also has becomes that pair, with its scores and links, whatever the table limit.
    joins_table: ClassVar[bool] = False

    @abstractmethod
    def propose(self, lattice: Lattice) -> Proposals | None:
        """Called once for each input, perhaps by several threads at once."""

    def score(self, options: Options) -> np.ndarray:
        scores = np.zeros((len(options), len(self.start_weights)), np.float32)
        if self in options.offered_values:
            first, values = options.offered_values[self]
            own = np.flatnonzero((first <= options.offer) & (options.offer < first + len(values)))
            scores[own] = values[options.offer[own] - first]
        return scores
