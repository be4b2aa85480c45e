"""The word and class language models, and the indicators of rare phrase pairs."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from pydantic import Field

from neureo.core.arrays import Ragged
from neureo.core.errors import InputError
from neureo.core.storage import read_json, write_json
from neureo.data.layers import Layer
from neureo.features.kinds import FeatureRecipe, Host, NgramFeature, OptionScore, Scorer, Training, save_ngrams
from neureo.features.options import Options
from neureo.lm.classes import induce_classes, shape_of
from neureo.lm.counting import value_counts
from neureo.lm.settings import MAX_ORDER
from neureo.lm.table import LmTable
from neureo.text.vocabulary import Vocabulary

_CLASSES_FILE = "classes.json"
_ANY_SHAPE = " "  # like the shapes, it holds a space and so is no word


class LanguageModel(NgramFeature):
    """The n-gram feature whose tokens are the target words themselves."""

    def __init__(self, ngrams: LmTable, target_vocabulary: Vocabulary) -> None:
        self.ngrams = ngrams
        self.word_ids = ngrams.vocabulary.encode(target_vocabulary.words)

    def encode(self, options: Options) -> Ragged:
        return options.by_target_word(self.word_ids, self.ngrams.vocabulary.encode(options.new_words))


class ClassLm(FeatureRecipe):
    """An n-gram model over the target words' classes, which sees further back than one over words can."""

    classes: int = Field(200, ge=2, le=2000, description="Word classes to induce from the target text.")
    order: int = Field(6, ge=1, le=MAX_ORDER, description="The longest n-gram of classes.")

    def scorers(self) -> dict[str, Scorer]:
        return {"ClassLM0": _ClassNgrams(self)}


class _ClassNgrams(NgramFeature):
    start_weights = (0.04,)

    def __init__(self, settings: ClassLm) -> None:
        self._settings = settings

    def fit(self, training: Training, folder: Path) -> None:
        text = Layer.of(training.target)
        classes = induce_classes(text, self._settings.classes, seed=0)
        save_ngrams(text, self._settings.order, training, folder, classes.__getitem__)
        # A word that the text lacks goes where the rarest words of its shape went.
        counts = value_counts(text)
        rarest = [text.values[word] for word in np.flatnonzero(counts == counts[counts > 0].min()).tolist()]
        by_shape = {shape_of(word): classes[word] for word in rarest}
        by_shape[_ANY_SHAPE] = Counter(map(classes.get, rarest)).most_common(1)[0][0]  # type: ignore[assignment]
        write_json(folder / _CLASSES_FILE, classes | by_shape)

    def load(self, folder: Path, host: Host) -> None:
        super().load(folder, host)
        self._classes = read_json(folder / _CLASSES_FILE)
        self._known = self._class_ids(host.table.target_vocabulary.words)

    def encode(self, options: Options) -> Ragged:
        return options.by_target_word(self._known, self._class_ids(options.new_words))

    def _class_ids(self, words: Iterable[str]) -> np.ndarray:
        find = self._classes.get
        return self.ngrams.vocabulary.encode(find(word) or find(shape_of(word)) or find(_ANY_SHAPE) for word in words)


class LowCounts(FeatureRecipe):
    """Indicators for phrase pairs that were seen only a few times, whose probabilities are too high."""

    up_to: int = Field(3, ge=1, le=20, description="One indicator for each count from 1 to this.")

    def scorers(self) -> dict[str, Scorer]:
        return {"LowCounts0": _Indicators(self.up_to)}


class _Indicators(OptionScore):
    def __init__(self, up_to: int) -> None:
        self.start_weights = (0.0,) * up_to

    def load(self, folder: Path, host: Host) -> None:
        if host.table.counts is None:
            raise InputError(folder, None, "needs a phrase table with counts", "Train the model again")
        self._counts = host.table.counts

    def score(self, options: Options) -> np.ndarray:
        counts, known = np.zeros(len(options), np.uint8), options.pair >= 0
        counts[known] = self._counts[options.pair[known]]
        return counts[:, None] == np.arange(1, len(self.start_weights) + 1, dtype=np.uint8)
