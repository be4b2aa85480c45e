"""The logistic WaW model (Bisazza and Federico 2013), scored without PyTorch."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import kernel
from neureo.text.sentence import Sentence
from neureo.waw.pairs import Pairs, score_band
from neureo.waw.readers import TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.templates import TAG, TEMPLATES, FeatureIndex, Templates

TAGS_BETWEEN = 14
MOST_TAGS = 80  # the table grows with the cube of this

_BATCH_TOKENS = 1000
_BLOCK_KEYS = 2**15
# Templates 2 to 7 add context to the two words of template 1, so where that was too rare to keep, so were they.
_WORD_PAIR, _WORD_CONTEXTS = 1, set(range(2, 8))


class TagsBetween:
    """Holds the weights of template 14 as a dense table, since its feature for each tag between makes most lookups.

    The table is [forward, tag at i, tag at j, tag between]. An unknown tag, then the sentence start, follow the tags.
    """

    def __init__(self, tags: Sequence[str], features: FeatureIndex, weights: np.ndarray) -> None:
        templates, count = Templates([TAGS_BETWEEN]), len(tags)
        hashes = templates.encode([Sentence(tags, tags)]).values
        hashes = hashes[np.argsort(hashes[:, TAG])]
        self._hashes = np.append(hashes[:, TAG], np.uint64(0))

        def weights_of(before: list[np.ndarray], after: list[np.ndarray], i: int, j: int) -> np.ndarray:
            """Looks up one jump in each of some synthetic sentences, which have every tag between the given ends."""
            rows = np.column_stack([*before, np.tile(np.arange(count), (len(after[0]), 1)), *after])
            encoded = Ragged(hashes[rows.ravel()], offsets_of([rows.shape[1]] * len(rows)))
            pairs = Pairs(np.arange(len(rows), dtype=np.int32), *np.full((2, len(rows)), [[i], [j]], np.int32))
            keys = np.concatenate([block.values for block in templates.key_blocks(encoded, pairs)])
            return features.weights_of(keys, weights).reshape(-1, count, count)

        at_i, at_j = np.indices((count, count)).reshape(2, -1)
        self._table = np.zeros((2, count + 2, count + 1, count + 1), np.float32)
        self._table[1, :count, :count, :count] = weights_of([at_i], [at_j], 0, count + 1)
        self._table[0, :count, :count, :count] = weights_of([at_j], [at_i], count + 1, 0)
        self._table[1, count + 1 :, :count, :count] = weights_of([], [np.arange(count)], -1, count)

    def add_to(self, logits: np.ndarray, encoded: Ragged, pairs: Pairs) -> None:
        hashes = encoded.values[:, TAG]
        ids = np.searchsorted(self._hashes[:-1], hashes)
        ids[self._hashes[ids] != hashes] = len(self._hashes) - 1
        _add_weights(self._table, ids.astype(np.uint8), encoded.offsets, pairs, logits)


@kernel
def _add_weights(table: np.ndarray, tags: np.ndarray, offsets: np.ndarray, pairs: Pairs, logits: np.ndarray) -> None:
    for pair in range(len(logits)):
        start, i, j = offsets[pairs.sentence[pair]], pairs.i[pair], pairs.j[pair]
        forward, at_j = np.uint8(j > i), tags[start + j]
        at_i = tags[start + i] if i >= 0 else np.uint8(table.shape[1] - 1)
        total = np.float32(0)
        for word in range(np.uint64(start + min(i, j) + 1), np.uint64(start + max(i, j))):
            total += table[forward, at_i, at_j, tags[word]]
        logits[pair] += total


class Evidence(NamedTuple):
    """What one feature adds to the log-odds of a jump."""

    template: int
    name: str  # such as "p(i-1) p(i) p(j)"
    value: str  # such as "PPER VAFIN VVPP"
    weight: float


class LogisticModel:
    """The paper's maximum-entropy classifier, once trained. It scores pairs in compiled code."""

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
        """Returns the features that weigh most, for or against, in the jump from i (-1 at the start) to j."""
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
        """Returns each pair's total weight, and its number of features."""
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
