"""A model's features: their names, their order and their weights."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from neureo.errors import NeureoError

Kind = Literal["table", "lm", "words", "phrases", "distortion", "orientation", "waw", "lattice"]

UNKNOWN_WORD_NAME = "UnknownWordPenalty0"
UNKNOWN_WORD_SCORE = -100.0

# Kernels see one row of values with a column for everything: these, then the language models, then the table's scores.
UNKNOWN_WORDS, WORDS, PHRASES, DISTORTION, WAW, LATTICE, ORIENTATION = range(7)
LANGUAGE_MODELS = ORIENTATION + 6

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
                Feature(f"{name}{kinds[:index].count(kind)}", kind, (weight,) * _size(kind, table_scores))
                for index, kind in enumerate(kinds)
                for name, weight in [_DEFAULTS[kind]]
            )
        )

    @property
    def weights(self) -> np.ndarray:
        return np.array([weight for feature in self.listed for weight in feature.weights])

    @property
    def norm(self) -> float:
        """The weights' L1 norm, the unit of the beam threshold."""
        return float(np.abs(self.weights).sum()) or 1.0

    def fit(self, table_scores: int) -> bool:
        """Whether every feature has a finite weight for each of its values."""
        sizes = all(len(feature.weights) == _size(feature.kind, table_scores) for feature in self.listed)
        return sizes and bool(np.isfinite([*self.weights, self.unknown_word_weight]).all())

    def of_kind(self, kind: Kind) -> list[Feature]:
        return [feature for feature in self.listed if feature.kind == kind]

    def named(self, vector: np.ndarray) -> dict[str, list[float]]:
        """Weights or values, from one vector to a list for each feature."""
        numbers = iter(vector.tolist())
        return {feature.name: [next(numbers) for _ in feature.weights] for feature in self.listed}

    def reweighted(self, weights: Mapping[str, Sequence[float]]) -> "Features":
        """Features that `weights` does not name keep theirs."""
        for feature in self.listed:
            if (given := len(weights.get(feature.name, feature.weights))) != len(feature.weights):
                raise NeureoError(f"{feature.name} takes {len(feature.weights)} weights, not {given}. Mend `weights`.")
        listed = (
            feature._replace(weights=tuple(weights.get(feature.name, feature.weights))) for feature in self.listed
        )
        return replace(self, listed=tuple(listed))

    def with_lattice(self) -> "Features":
        """A model that was not tuned on lattices trusts their weights as much as its language models."""
        if self.of_kind("lattice"):
            return self
        weight = sum(feature.weights[0] for feature in self.of_kind("lm")) or 1.0
        return replace(self, listed=(*self.listed, Feature(f"{_DEFAULTS['lattice'][0]}0", "lattice", (weight,))))

    @cached_property
    def columns(self) -> np.ndarray:
        """Where each listed value stands in the kernels' row."""
        return np.array(list(self._columns()), np.int64)

    def row_weights(self, width: int) -> np.ndarray:
        """The weights as the kernels' row. What is not listed weighs nothing."""
        row = np.zeros(width)
        row[self.columns] = self.weights
        row[UNKNOWN_WORDS] = self.unknown_word_weight
        return row

    def _columns(self) -> Iterator[int]:
        language_models = self.of_kind("lm")
        for feature in self.listed:
            if feature.kind == "lm":
                first = LANGUAGE_MODELS + language_models.index(feature)
            else:
                first = _COLUMNS.get(feature.kind, LANGUAGE_MODELS + max(len(language_models), 1))
            yield from range(first, first + len(feature.weights))


def _size(kind: Kind, table_scores: int) -> int:
    return {"table": table_scores, "orientation": 6}.get(kind, 1)
