"""Translations and n-best lists. They hold nothing of the model, so they can be kept, or sent to another process."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from neureo.ragged import Ragged
from neureo.search.features import UNKNOWN_WORD_NAME, Features


class Phrase(NamedTuple):
    """One step of a derivation."""

    edges: list[int]  # in the lattice
    positions: list[int]  # of the source words
    target_start: int
    target_end: int
    jump: int  # the distance from the end of the phrase before


@dataclass(frozen=True)
class Translation:
    """Source positions are those of the sentence; in a lattice without one, the nodes that the edges leave."""

    words: list[str]
    score: float
    features: dict[str, list[float]]
    links: list[tuple[int, int]]
    order: list[int]  # the source positions in the order of translation
    phrases: list[Phrase]


class UsedOption(NamedTuple):
    words: list[str]
    edges: list[int]
    positions: list[int | None]  # None for a word that rewriting inserted
    links: list[list[int]]  # within the pair
    order: list[int]


@dataclass(frozen=True, eq=False)
class NBest:
    """The best derivations of one input, best first."""

    scores: np.ndarray  # [entry]
    features: np.ndarray  # [entry, listed value]
    unknown_words: np.ndarray  # [entry]: the value of the one feature that is not tuned
    listing: Features
    derivations: Ragged  # [entry][step]: keys of `options`
    jumps: np.ndarray  # one for each step of `derivations`
    options: dict[int, UsedOption]

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def fixed(self) -> np.ndarray:
        """The part of each score that tuning cannot change."""
        return self.unknown_words * self.listing.unknown_word_weight

    @cached_property
    def words(self) -> list[list[str]]:
        words_of = {key: option.words for key, option in self.options.items()}.__getitem__
        return [list(chain.from_iterable(map(words_of, steps.tolist()))) for steps in self.derivations.rows()]

    def translation(self, entry: int = 0) -> Translation:
        words: list[str] = []
        links: list[tuple[int, int]] = []
        order: list[int] = []
        phrases: list[Phrase] = []
        jumps = Ragged(self.jumps, self.derivations.offsets).row(entry).tolist()
        for key, jump in zip(self.derivations.row(entry).tolist(), jumps, strict=True):
            option, start = self.options[key], len(words)
            words += option.words
            position_of = {word: position for word, position in enumerate(option.positions) if position is not None}
            links += [(position_of[word], start + target) for word, target in option.links if word in position_of]
            order += [position_of[word] for word in option.order if word in position_of]
            phrases.append(Phrase(option.edges, list(position_of.values()), start, len(words), jump))
        features = self.listing.named(self.features[entry]) | {UNKNOWN_WORD_NAME: [float(self.unknown_words[entry])]}
        return Translation(words, float(self.scores[entry]), features, links, order, phrases)
