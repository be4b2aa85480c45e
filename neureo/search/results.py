"""Translations and n-best lists. They hold nothing of the model, so they can be kept, or sent to another process."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from neureo.align.order import reference_order
from neureo.core.arrays import Ragged
from neureo.search.weights import UNKNOWN_WORD_NAME, UNKNOWN_WORDS, Features

_Links = tuple[tuple[int, int], ...]


class Phrase(NamedTuple):
    """One step of a derivation."""

    edges: list[int]  # in the lattice
    positions: list[int]  # of the source words
    target_start: int
    target_end: int
    jump: int  # the distance from the end of the phrase before


@dataclass(frozen=True)
class Derivation:
    """One translation with its steps and scores.

    Source positions are those of the sentence; in a lattice without one, they are the nodes that the edges leave.
    """

    words: list[str]
    score: float
    features: dict[str, list[float]]
    links: list[tuple[int, int]]
    order: list[int]  # the source positions in the order of translation
    phrases: list[Phrase]


class UsedPhrases(NamedTuple):
    """The phrase pairs that the entries of one list use, a row each."""

    offsets: np.ndarray  # [row + 1, (words, edges, links)]
    words: list[str]
    edges: np.ndarray
    links: np.ndarray  # [link, (source, target)], within the pair
    edge_positions: np.ndarray  # [edge of the lattice]
    origins: list[int | None] | None  # see SearchInput


@dataclass(frozen=True, eq=False)
class NBest:
    """The best derivations of one input, best first."""

    scores: np.ndarray  # [entry]
    values: np.ndarray  # [entry, column], see weights.py
    listing: Features
    derivations: Ragged  # [entry][step]: rows of `steps`
    jumps: np.ndarray  # one for each step of `derivations`
    steps: UsedPhrases

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def features(self) -> np.ndarray:
        """The values [entry, listed value] that tuning weighs."""
        return self.values[:, self.listing.columns]

    @property
    def fixed(self) -> np.ndarray:
        """The part of each score that tuning cannot change."""
        return self.values[:, UNKNOWN_WORDS] * self.listing.unknown_word_weight

    @cached_property
    def words(self) -> list[list[str]]:
        rows = [self.steps.words[start:end] for start, end in pairwise(self.steps.offsets[:, 0].tolist())]
        used = [rows[row] for row in self.derivations.values.tolist()]
        return [
            list(chain.from_iterable(used[start:end])) for start, end in pairwise(self.derivations.offsets.tolist())
        ]

    def translation(self, entry: int = 0) -> Derivation:
        links: list[tuple[int, int]] = []
        order: list[int] = []
        phrases: list[Phrase] = []
        start = 0
        for step in range(*self.derivations.offsets[entry : entry + 2]):
            length, edges, positions, inside = self._pairs[self.derivations.values[step]]
            links += [(positions[word], start + target) for word, target in inside if word in positions]
            order += [positions[word] for word in _internal_order(inside, len(edges)) if word in positions]
            phrases.append(Phrase(edges, list(positions.values()), start, start + length, int(self.jumps[step])))
            start += length
        features = self.listing.named(self.values[entry, self.listing.columns])
        features[UNKNOWN_WORD_NAME] = [float(self.values[entry, UNKNOWN_WORDS])]
        return Derivation(self.words[entry], float(self.scores[entry]), features, links, order, phrases)

    @cached_property
    def _pairs(self) -> list[tuple[int, list[int], dict[int, int], _Links]]:
        """For each row: its target length, its edges, its words' positions (an inserted word has none), its links."""
        steps = self.steps
        edges, positions = steps.edges.tolist(), steps.edge_positions[steps.edges].tolist()
        if steps.origins is not None:
            positions = [steps.origins[position] for position in positions]
        links = [(source, target) for source, target in steps.links.tolist()]
        return [
            (
                end[0] - first[0],
                edges[first[1] : end[1]],
                {word: position for word, position in enumerate(positions[first[1] : end[1]]) if position is not None},
                tuple(links[first[2] : end[2]]),
            )
            for first, end in pairwise(steps.offsets.tolist())
        ]


@lru_cache(maxsize=4096)
def _internal_order(links: _Links, length: int) -> list[int]:
    in_order = all(earlier[1] <= later[1] for earlier, later in pairwise(links))
    return list(range(length)) if in_order else reference_order(links, length).tolist()
