"""The paper's classifier, once trained. It scores pairs in compiled code, without PyTorch."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.kernels import kernel
from neureo.ragged import Ragged
from neureo.text.sentence import Sentence
from neureo.waw.pairs import Pairs, score_band
from neureo.waw.readers import TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.templates import TEMPLATES

_BATCH_TOKENS = 1000
_BLOCK_KEYS = 2**15  # a block's keys, and the parts of the index that they touch, stay in the cache


class Evidence(NamedTuple):
    """What one feature adds to the log-odds of a jump."""

    template: int
    name: str  # such as "p(i-1) p(i) p(j)"
    value: str  # such as "PPER VAFIN VVPP"
    weight: float


class LogisticModel:
    def __init__(self, settings: WawSettings, reader: TemplateReader, weights: Mapping[str, np.ndarray]) -> None:
        self._settings, self._reader, self._stored = settings, reader, weights
        self._weights = np.ascontiguousarray(weights["table.weight"].reshape(len(reader.features)), np.float32)
        self.bias = float(weights["bias"].item())

    def pair_scores(self, sentences: Sequence[Sentence], reach: int) -> list[np.ndarray]:
        return score_band(sentences, reach, self._logits, _BATCH_TOKENS)

    def explain(self, sentence: Sentence, i: int, j: int, count: int = 5) -> list[Evidence]:
        """The features that weigh most, for or against, in the jump from i (-1 at the start) to j."""
        if not (-1 <= i < len(sentence) and 0 <= j < len(sentence) and i != j):
            raise ValueError(f"a sentence of {len(sentence)} words has no jump from {i} to {j}")
        sentence, templates = self._reader.annotator(sentence), self._reader.templates
        (keys,) = templates.key_blocks(templates.encode([sentence]), Pairs(*np.array([[0], [i], [j]], np.int32)))
        ids = self._reader.features.find(Ragged(keys.values, np.arange(len(keys.values) + 1)))
        totals: dict[tuple[int, str], float] = {}
        for feature, found in zip(templates.describe(sentence, i, j), ids.rows(), strict=True):
            if len(found):
                totals[feature] = totals.get(feature, 0.0) + float(self._weights[found[0]])
        evidence = [Evidence(number, TEMPLATES[number].name, value, total) for (number, value), total in totals.items()]
        return sorted(evidence, key=lambda item: -abs(item.weight))[:count]

    def save(self, folder: Path) -> None:
        save_folder(folder, self._settings, self._reader, self._stored)

    def _logits(self, sentences: list[Sentence], pairs: Pairs) -> np.ndarray:
        reader, logits, done = self._reader, np.empty(len(pairs.i), np.float32), 0
        for keys in reader.templates.key_blocks(reader.encode(sentences)["hashes"], pairs, _BLOCK_KEYS):
            ids = reader.features.find(keys)
            _sum_rows(self._weights, ids.values.view(np.uint32), ids.offsets, logits[done:])
            done += ids.row_count
        return logits + np.float32(self.bias)


@kernel
def _sum_rows(weights: np.ndarray, ids: np.ndarray, offsets: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(offsets) - 1):
        total = np.float32(0)
        for at in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += weights[ids[at]]
        sums[row] = total
