"""Counts over the layers of a corpus, a block at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from neureo.core.arrays import group
from neureo.core.storage import release_pages
from neureo.data.layers import Layer
from neureo.data.rows import row_ranges
from neureo.data.sentences import Sentences
from neureo.text.sentence import Sentence
from neureo.text.tagger import Tagger

BLOCK_TOKENS = 2**21


def row_blocks(layer: Layer) -> Iterator[slice]:
    for rows in row_ranges(layer.ids.offsets, BLOCK_TOKENS):
        yield slice(rows.start, rows.stop)
        release_pages(layer.ids.values)


def value_counts(layer: Layer) -> np.ndarray:
    """[value]: how often it occurs."""
    counts = np.zeros(len(layer.values), np.int64)
    for rows in row_blocks(layer):
        counts += np.bincount(layer[rows].ids.values, minlength=len(counts))
    return counts


def key_counts(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys of all blocks, in the order of their first appearance, and how often each occurs."""
    keys, counts = np.zeros((2, 0), np.int64)
    for block in blocks:
        keys = np.concatenate([keys, block])
        first_rows, ids, sizes = group(keys)
        sizes[ids[: len(counts)]] += counts - 1
        sizes_by_row = np.zeros(len(keys), np.int64)
        sizes_by_row[first_rows] = sizes
        keys, counts = keys[sizes_by_row > 0], sizes_by_row[sizes_by_row > 0]
    return keys, counts


def learn_tagger(sentences: Iterable[Sentence]) -> Tagger:
    """From the sentences that have tags, without making a string of each token."""
    layers = Sentences.of(sentences).layers
    if "tags" not in layers:
        return Tagger.from_counts({})
    words, tags = layers["words"], layers["tags"]

    def pairs(rows: slice) -> np.ndarray:
        tagged = words[rows].ids.select(np.flatnonzero(tags[rows].lengths))
        return tagged.values * np.int64(len(tags.values)) + tags[rows].ids.values

    keys, counts = key_counts(map(pairs, row_blocks(words)))
    named = ((words.values[key // len(tags.values)], tags.values[key % len(tags.values)]) for key in keys.tolist())
    return Tagger.from_counts(dict(zip(named, counts.tolist(), strict=True)))
