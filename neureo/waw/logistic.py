"""The paper's classifier, once trained. It scores pairs in compiled code, without PyTorch."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.kernels import kernel
from neureo.core.ragged import Ragged
from neureo.text.sentence import Sentence
from neureo.waw.between import MOST_TAGS, TAGS_BETWEEN, TagsBetween
from neureo.waw.pairs import Pairs, score_band
from neureo.waw.readers import TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.templates import TEMPLATES, Templates

_BATCH_TOKENS = 1000
_BLOCK_KEYS = 2**15
# Templates 2 to 7 add context to the two words of template 1, so where that was too rare to keep, so were they.
_WORD_PAIR, _WORD_CONTEXTS = 1, set(range(2, 8))


class Evidence(NamedTuple):
    """What one feature adds to the log-odds of a jump."""

    template: int
    name: str  # such as "p(i-1) p(i) p(j)"
    value: str  # such as "PPER VAFIN VVPP"
    weight: float


class LogisticModel:
    def __init__(self, settings: WawSettings, reader: TemplateReader, weights: Mapping[str, np.ndarray]) -> None:
        self.settings, self.reader, self.stored_weights = settings, reader, weights
        self._weights = np.ascontiguousarray(weights["table.weight"].reshape(len(reader.features)), np.float32)
        self.bias = float(weights["bias"].item())
        # Two shortcuts spare half of the lookups, and change no score.
        others, self._tags_between = set(reader.templates.numbers), None
        if TAGS_BETWEEN in others and 0 < len(reader.tags) <= MOST_TAGS:
            self._tags_between = TagsBetween(reader.tags, reader.features, self._weights)
            others.remove(TAGS_BETWEEN)
        word_pair = others & {_WORD_PAIR}
        word_contexts = others & _WORD_CONTEXTS if word_pair else set()
        self._word_pair, self._word_contexts, self._others = (
            Templates(sorted(group)) if group else None
            for group in (word_pair, word_contexts, others - word_pair - word_contexts)
        )

    def pair_scores(self, sentences: Sequence[Sentence], reach: int) -> list[np.ndarray]:
        return score_band(sentences, reach, self._logits, _BATCH_TOKENS)

    def explain(self, sentence: Sentence, i: int, j: int, count: int = 5) -> list[Evidence]:
        """The features that weigh most, for or against, in the jump from i (-1 at the start) to j."""
        if not (-1 <= i < len(sentence) and 0 <= j < len(sentence) and i != j):
            raise ValueError(f"a sentence of {len(sentence)} words has no jump from {i} to {j}")
        sentence, templates = self.reader.annotator(sentence), self.reader.templates
        (keys,) = templates.key_blocks(templates.encode([sentence]), Pairs(*np.array([[0], [i], [j]], np.int32)))
        weights = self.reader.features.weights_of(keys.values, self._weights).tolist()
        totals: dict[tuple[int, str], float] = {}
        for feature, weight in zip(templates.describe(sentence, i, j), weights, strict=True):
            if weight:
                totals[feature] = totals.get(feature, 0.0) + weight
        evidence = [Evidence(number, TEMPLATES[number].name, value, total) for (number, value), total in totals.items()]
        return sorted(evidence, key=lambda item: -abs(item.weight))[:count]

    def save(self, folder: Path) -> None:
        save_folder(folder, self.settings, self.reader, self.stored_weights)

    def _logits(self, sentences: list[Sentence], pairs: Pairs) -> np.ndarray:
        encoded = self.reader.encode(sentences)["hashes"]
        logits = self._sums(self._others, encoded, pairs)[0] + np.float32(self.bias)
        if self._tags_between is not None:
            self._tags_between.add_to(logits, encoded, pairs)
        sums, counts = self._sums(self._word_pair, encoded, pairs)
        known = np.flatnonzero(counts)
        sums[known] += self._sums(self._word_contexts, encoded, Pairs(*(column[known] for column in pairs)))[0]
        return logits + sums

    def _sums(self, templates: Templates | None, encoded: Ragged, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Per pair, the total weight and the number of its features."""
        sums, counts, done = np.zeros(len(pairs.i), np.float32), np.zeros(len(pairs.i), np.int32), 0
        for keys in templates.key_blocks(encoded, pairs, _BLOCK_KEYS) if templates else ():
            ids = self.reader.features.find(keys)
            _sum_rows(self._weights, ids.values, ids.offsets, sums[done:], counts[done:])
            done += ids.row_count
        return sums, counts


@kernel
def _sum_rows(weights: np.ndarray, ids: np.ndarray, offsets: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
    for row in range(len(offsets) - 1):
        total = np.float32(0)
        for at in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += weights[ids[at]]
        sums[row], counts[row] = total, offsets[row + 1] - offsets[row]
