"""Translations and n-best lists. They hold nothing of the model, so they can be kept, or sent to another process."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from neureo.align.order import reference_order
from neureo.core.arrays import Ragged
from neureo.search.weights import UNKNOWN_WORD_NAME, UNKNOWN_WORDS, Features

_Links = tuple[tuple[int, int], ...]
_INSERTED = -1  # the position of a word that rewriting added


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

    def select(self, entries: np.ndarray) -> "NBest":
        """Return a list of these entries, in this order."""
        jumps = Ragged(self.jumps, self.derivations.offsets).select(entries).values
        scores, values, derivations = self.scores[entries], self.values[entries], self.derivations.select(entries)
        return replace(self, scores=scores, values=values, derivations=derivations, jumps=jumps)

    def translation(self, entry: int = 0) -> Derivation:
        links: list[tuple[int, int]] = []
        order: list[int] = []
        phrases: list[Phrase] = []
        words: list[str] = []
        (offsets, edges, positions, inside), steps = self._as_lists, slice(*self.derivations.offsets[entry : entry + 2])
        for row, jump in zip(self.derivations.values[steps].tolist(), self.jumps[steps].tolist(), strict=True):
            (word, edge, link), (end_word, end_edge, end_link), start = offsets[row], offsets[row + 1], len(words)
            own, its_links = positions[edge:end_edge], inside[link:end_link]
            words += self.steps.words[word:end_word]
            for source, target in its_links:
                links.append((own[source], start + target))
            order += own if len(own) == 1 else map(own.__getitem__, _internal_order(its_links, len(own)))
            own = [position for position in own if position != _INSERTED] if _INSERTED in own else own
            phrases.append(Phrase(edges[edge:end_edge], own, start, len(words), jump))
        if _INSERTED in order:
            links, order = [link for link in links if link[0] != _INSERTED], [at for at in order if at != _INSERTED]
        values = self.values[entry].tolist()
        features = {name: values[place] for name, place in self.listing.places.items()}
        features[UNKNOWN_WORD_NAME] = [values[UNKNOWN_WORDS]]
        return Derivation(words, self.scores.item(entry), features, links, order, phrases)

    @cached_property
    def _as_lists(self) -> tuple[list[list[int]], list[int], list[int], _Links]:
        """The offsets and edges of `steps`, the sentence positions of those edges, and the links."""
        steps = self.steps
        positions = steps.edge_positions[steps.edges].tolist()
        if (origins := steps.origins) is not None:
            positions = [_INSERTED if origins[at] is None else origins[at] for at in positions]
        return steps.offsets.tolist(), steps.edges.tolist(), positions, tuple(zip(*steps.links.T.tolist(), strict=True))


@lru_cache(maxsize=4096)
def _internal_order(links: _Links, length: int) -> list[int]:
    in_order = all(earlier[1] <= later[1] for earlier, later in pairwise(links))
    return list(range(length)) if in_order else reference_order(links, length).tolist()
