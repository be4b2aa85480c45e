"""Template 14 as a dense table. It has a feature for every tag between i and j, so it makes most of the lookups."""

from collections.abc import Sequence

import numpy as np

from neureo.core.kernels import kernel
from neureo.core.ragged import Ragged, offsets_of
from neureo.text.sentence import Sentence
from neureo.waw.pairs import Pairs
from neureo.waw.template_ids import FeatureIndex
from neureo.waw.templates import TAG, Templates

TAGS_BETWEEN = 14
MOST_TAGS = 80  # the table grows with the cube of this


class TagsBetween:
    """The weights as [forward, tag at i, tag at j, tag between]. An unknown tag, then the start, follow the tags."""

    def __init__(self, tags: Sequence[str], features: FeatureIndex, weights: np.ndarray) -> None:
        templates, count = Templates([TAGS_BETWEEN]), len(tags)
        hashes = templates.encode([Sentence(tags, tags)]).values
        hashes = hashes[np.argsort(hashes[:, TAG])]
        self._hashes = np.append(hashes[:, TAG], np.uint64(0))

        def weights_of(before: list[np.ndarray], after: list[np.ndarray], i: int, j: int) -> np.ndarray:
            """One jump in each of some made-up sentences, which have every tag between the given ends."""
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
