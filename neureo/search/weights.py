"""A model's features: their names, their order and their weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from neureo.core.errors import NeureoError

if TYPE_CHECKING:  # kernels import this module, and are compiled anew when anything that it imports changes
    from neureo.features.kinds import Scorer

Kind = Literal[
    "table", "lm", "words", "phrases", "distortion", "orientation", "waw", "lattice",
    "option", "stream", "state", "sentence",
]  # fmt: skip

UNKNOWN_WORD_NAME = "UnknownWordPenalty0"
UNKNOWN_WORD_SCORE = -100.0

# Kernels see one row of values with a column for everything: these, then the groups of `_COLUMN_ORDER`.
UNKNOWN_WORDS, WORDS, PHRASES, DISTORTION, WAW, LATTICE, ORIENTATION = range(7)
NGRAMS = ORIENTATION + 6
_COLUMN_ORDER: tuple[Kind, ...] = ("lm", "stream", "table", "option", "state", "sentence")
_PLUGGED_IN: tuple[Kind, ...] = ("option", "stream", "state", "sentence")

_COLUMNS = {
    "words": WORDS, "phrases": PHRASES, "distortion": DISTORTION, "waw": WAW, "lattice": LATTICE,
    "orientation": ORIENTATION,
}  # fmt: skip
# Moses' names where it has the feature, and a start for tuning: one weight for each of the feature's values.
_DEFAULTS: dict[Kind, tuple[str, float]] = {
    "table": ("TranslationModel", 0.05),
    "lm": ("LM", 0.1),
    "words": ("WordPenalty", -0.28),
    "phrases": ("PhrasePenalty", 0.04),
    "distortion": ("Distortion", 0.04),
    "orientation": ("LexicalReordering", 0.05),
    "waw": ("WaW", 0.05),
    "lattice": ("InputFeature", 0.05),
}


class Feature(NamedTuple):
    name: str
    kind: Kind
    weights: tuple[float, ...]
    in_nbest: bool = True  # Moses leaves out what an ini marks as not tuneable


@dataclass(frozen=True)
class Features:
    """The tuned features, in the order of n-best lists. The unknown-word penalty is not among them."""

    listed: tuple[Feature, ...]
    unknown_word_weight: float = 1.0

    @classmethod
    def default(cls, table_scores: int, language_models: int, *optional: Kind) -> "Features":
        kinds: list[Kind] = ["table", *["lm"] * language_models, "words", "phrases", "distortion", *optional]  # type: ignore[list-item]
        return cls(
            tuple(
                Feature(
                    f"{name}{kinds[:index].count(kind)}",
                    kind,
                    (weight / kinds.count(kind),) * _size(kind, table_scores),
                )
                for index, kind in enumerate(kinds)
                for name, weight in [_DEFAULTS[kind]]
            )
        )

    def with_scorers(self, scorers: Mapping[str, "Scorer"]) -> "Features":
        for name in scorers.keys() & {UNKNOWN_WORD_NAME, *(feature.name for feature in self.listed)}:
            raise NeureoError(f"{name} is the name of a built-in feature. Give yours another.")
        added = (Feature(name, scorer.kind, tuple(scorer.start_weights)) for name, scorer in scorers.items())
        return replace(self, listed=(*self.listed, *added))

    @property
    def weights(self) -> np.ndarray:
        return np.array([weight for feature in self.listed for weight in feature.weights])

    @property
    def norm(self) -> float:
        """The weights' L1 norm, the unit of the beam threshold."""
        return float(np.abs(self.weights).sum()) or 1.0

    def fit(self, table_scores: int, scorers: Mapping[str, "Scorer"]) -> bool:
        """Return whether every feature has a finite weight for each of its values."""
        plugged_in = [(feature.name, feature.kind, len(feature.weights)) for feature in self.of_kind(*_PLUGGED_IN)]
        if plugged_in != [(name, scorer.kind, len(scorer.start_weights)) for name, scorer in scorers.items()]:
            return False
        built_in = (feature for feature in self.listed if feature.name not in scorers)
        sizes = all(len(feature.weights) == _size(feature.kind, table_scores) for feature in built_in)
        return sizes and bool(np.isfinite([*self.weights, self.unknown_word_weight]).all())

    def of_kind(self, *kinds: Kind) -> list[Feature]:
        return [feature for feature in self.listed if feature.kind in kinds]

    def named(self, vector: np.ndarray) -> dict[str, list[float]]:
        """Split a vector of weights or values into a list for each feature."""
        numbers = iter(vector.tolist())
        return {feature.name: [next(numbers) for _ in feature.weights] for feature in self.listed}

    def reweighted(self, weights: Mapping[str, Sequence[float]]) -> "Features":
        """Return these with new weights. Features that `weights` does not name keep theirs."""
        for feature in self.listed:
            if (given := len(weights.get(feature.name, feature.weights))) != len(feature.weights):
                raise NeureoError(f"{feature.name} takes {len(feature.weights)} weights, not {given}. Mend `weights`.")
        listed = (
            feature._replace(weights=tuple(weights.get(feature.name, feature.weights))) for feature in self.listed
        )
        return replace(self, listed=tuple(listed))

    def with_lattice(self) -> "Features":
        """Add the lattice feature if need be. Untuned, it weighs as much as the language models."""
        if self.of_kind("lattice"):
            return self
        weight = sum(feature.weights[0] for feature in self.of_kind("lm")) or 1.0
        return replace(self, listed=(*self.listed, Feature(f"{_DEFAULTS['lattice'][0]}0", "lattice", (weight,))))

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each feature's values stand in the kernels' row. Without a language model, a blank one has a place."""
        firsts = {feature.name: _COLUMNS[feature.kind] for feature in self.listed if feature.kind in _COLUMNS}
        first = NGRAMS + (not self.of_kind("lm"))
        for feature in (feature for kind in _COLUMN_ORDER for feature in self.of_kind(kind)):
            firsts[feature.name], first = first, first + len(feature.weights)
        return {name: slice(firsts[name], firsts[name] + len(weights)) for name, _, weights, _ in self.listed}

    @cached_property
    def columns(self) -> np.ndarray:
        """Where each listed value stands in that row."""
        return np.array([column for place in self.places.values() for column in range(place.start, place.stop)], int)

    def row_weights(self) -> np.ndarray:
        """Return the weights as the kernels' row. What is not listed weighs nothing."""
        row = np.zeros(self.columns.max() + 1)
        row[self.columns] = self.weights
        row[UNKNOWN_WORDS] = self.unknown_word_weight
        return row

    def for_ranking(self) -> "Features":
        """Return the weights that the table limit goes by.

        Plug-in features score only the pairs that it lets through. The other weights are tuned to offset theirs, and
        would rank badly alone, so such a model ranks by the start weights. Its options then never change in tuning.
        """
        if not self.of_kind(*_PLUGGED_IN):
            return self
        return self.reweighted(
            {
                name: [_DEFAULTS[kind][1] / len(self.of_kind(kind)) if kind in _DEFAULTS else 0.0] * len(weights)
                for name, kind, weights, _ in self.listed
            }
        )


def _size(kind: Kind, table_scores: int) -> int:
    return {"table": table_scores, "orientation": 6}.get(kind, 1)
