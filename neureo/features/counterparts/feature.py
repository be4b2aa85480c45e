"""The feature `counterparts`: the words that need one, and how many of them an option or a sentence leaves without."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from neureo.core.arrays import Ragged
from neureo.core.errors import InputError
from neureo.core.storage import read_json, write_json
from neureo.features.kinds import FeatureRecipe, Host, OptionScore, Scorer, Training
from neureo.features.options import Options

COUNTERPARTS = "Counterparts0"

_FILE = "words.json"
# A word's code. Their sum over some words counts, in its two halves, those that need a counterpart and that are one.
_SERVES, _NEEDS = 1, 2**32


class Counterparts(FeatureRecipe):
    """The settings of the check that a translation neither drops nor adds a negation."""

    names: bool = Field(True, description="Copy the words of raw text that are likely names, whole.")

    def scorers(self) -> dict[str, Scorer]:
        return {COUNTERPARTS: CounterpartScore()}


class ClassSide(NamedTuple):
    """A class's words in one language, in lower case."""

    required: list[str]  # each needs a counterpart
    optional: list[str]  # each may be one, and needs none


class GuardedWords(NamedTuple):
    """What training found. The two sides stand for each other, as `nicht` and `kein` do for `not` and `no`."""

    source: ClassSide
    target: ClassSide
    is_negation: bool  # false if no class of the text behaves like one
    droppable: list[str]  # source words that often go without a translation


class CounterpartScore(OptionScore):
    """Counts an option's source words without a counterpart, and its target words without one.

    Another phrase may well supply it, so these two values only guide search. `neureo.search.counterparts` enforces the
    balance of the whole sentence.
    """

    start_weights = (-0.05, -0.05)

    def fit(self, training: Training, folder: Path) -> None:
        from neureo.features.counterparts.fitting import find_guarded_words  # imports SciPy

        write_json(folder / _FILE, find_guarded_words(training)._asdict())

    def load(self, folder: Path, host: Host) -> None:
        try:
            words = TypeAdapter(GuardedWords).validate_python(read_json(folder / _FILE))
        except ValidationError:
            raise InputError(folder / _FILE, None, "holds no counterparts", "Export the model again") from None
        self.is_negation = words.is_negation
        # A negation may have its counterpart in another phrase, and gets a warning of its own if it has none.
        self.droppable = frozenset(words.droppable + words.source.required * words.is_negation)
        self._source, self._target = (
            dict.fromkeys(optional, _SERVES) | dict.fromkeys(required, _NEEDS + _SERVES)
            for required, optional in (words.source, words.target)
        )
        self._known = np.array(_codes(self._target, host.table.target_vocabulary.words), np.int64)

    def score(self, options: Options) -> np.ndarray:
        source_codes = np.array(_codes(self._source, options.source_words), np.int64)
        source = Ragged(source_codes.take(options.source.values), options.source.offsets).sums()
        target = options.by_target_word(self._known, np.array(_codes(self._target, options.new_words), np.int64)).sums()
        values, some = np.zeros((len(options), 2), np.float32), np.flatnonzero(source | target)
        first_generated = min((first for first, _ in options.extra_values.values()), default=np.inf)
        some = some[(options.extra[some] < 0) | (options.extra[some] >= first_generated)]  # a user's is never at fault
        values[some] = np.column_stack(_unmatched(source[some], target[some]))
        return values

    def imbalance(self, source: Iterable[str], target: Iterable[str]) -> tuple[int, int]:
        """Count the words that a translation has lost, and those that it has added."""
        lost, added = _unmatched(sum(_codes(self._source, source)), sum(_codes(self._target, target)))
        return int(lost), int(added)


def _codes(codes: dict[str, int], words: Iterable[str]) -> list[int]:
    return [codes.get(word.lower(), 0) for word in words]


def _unmatched(source: np.ndarray | int, target: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """Count each side's words without a counterpart, from the sums of the two sides' codes."""
    return np.maximum(source // _NEEDS - target % _NEEDS, 0), np.maximum(target // _NEEDS - source % _NEEDS, 0)
