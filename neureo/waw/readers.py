"""Readers turn sentences and pairs into the arrays that a network takes. This module needs no PyTorch."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.console import status, tracked
from neureo.core.parallel import helping_threads, map_ahead
from neureo.core.ragged import Ragged
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus
from neureo.text.sentence import Sentence
from neureo.waw.annotation import Annotator
from neureo.waw.pairs import Pairs, runs_within, simulate_decoding
from neureo.waw.settings import WawSettings
from neureo.waw.template_ids import FeatureIndex, frequent_keys
from neureo.waw.templates import JUMP_TEMPLATE, Templates

Encoded = dict[str, Ragged]  # each with one row per sentence
Inputs = dict[str, np.ndarray]

_FEATURES_FILE = "features.safetensors"
_COUNTING_TOKENS = 4000
_BLOCK_KEYS = 2**21


class Reader(Protocol):
    annotator: Annotator

    @classmethod
    def learn(cls, corpus: Corpus, annotator: Annotator, settings: WawSettings) -> Self: ...

    @classmethod
    def load(cls, folder: Path, annotator: Annotator, settings: WawSettings, saved: Mapping[str, Any]) -> Self:
        """`saved` is what `save` returned."""
        ...

    def encode(self, sentences: Sequence[Sentence]) -> Encoded:
        """What is worth computing once for a whole corpus."""
        ...

    def inputs(self, encoded: Encoded, pairs: Pairs, transposed: bool = False) -> Inputs:
        """`transposed` adds what the backward pass over feature embeddings needs."""
        ...

    def blocks(self, pairs: Pairs) -> Iterator[Pairs]:
        """The pairs in runs that are small enough to score at once."""
        ...

    def save(self, folder: Path) -> dict[str, Any]:
        """Write the reader's files, and return the rest of it as JSON values."""
        ...


class TemplateReader:
    """Gives each pair the ids of its template features, for `logistic` and `embedding`."""

    def __init__(self, annotator: Annotator, templates: Templates, features: FeatureIndex, tags: Sequence[str]) -> None:
        self.annotator, self.templates, self.features, self.tags = annotator, templates, features, tags

    @classmethod
    def learn(cls, corpus: Corpus, annotator: Annotator, settings: WawSettings) -> Self:
        recipe, lengths = settings.recipe, corpus.words.lengths
        templates = Templates(annotator.usable_templates(settings) + [JUMP_TEMPLATE] * recipe.jump_length)

        def keys_of(rows: range) -> list[Ragged]:
            part = corpus.part(rows)
            encoded = templates.encode([annotator(sentence) for sentence in part.source if len(sentence)])
            orders = reference_orders(part.known_links, part.words.lengths)
            samples = simulate_decoding(orders.select(np.flatnonzero(orders.lengths)), recipe.window)
            return list(templates.key_blocks(encoded, samples.pairs, repeats=False))

        def blocks(description: str) -> Iterator[Ragged]:
            runs = tracked(corpus.shards(_COUNTING_TOKENS), description, unit="batch")
            return chain.from_iterable(map_ahead(keys_of, runs, helping_threads()))

        candidates = int((lengths * np.minimum(lengths // 2 + 1, recipe.window)).sum())
        keys = frequent_keys(blocks, settings.min_count, candidates * (len(templates.numbers) + recipe.window))
        status(f"WaW keeps {len(keys):,} features.")
        tags = {tag for row in corpus.layers.get("tags", ()) for tag in row}
        return cls(annotator, templates, FeatureIndex(keys), sorted(tags))

    def encode(self, sentences: Sequence[Sentence]) -> Encoded:
        return {"hashes": self.templates.encode([self.annotator(sentence) for sentence in sentences])}

    def inputs(self, encoded: Encoded, pairs: Pairs, transposed: bool = False) -> Inputs:
        (keys,) = self.templates.key_blocks(encoded["hashes"], pairs, block_keys=2**62)
        ids = self.features.find(keys)
        inputs = {"features": ids.values.astype(np.int32), "feature_offsets": ids.offsets.astype(np.int32)}
        return inputs | _pairs_by_feature(ids) if transposed else inputs

    def blocks(self, pairs: Pairs) -> Iterator[Pairs]:
        most_keys = len(self.templates.numbers) + 2 * pairs.distortions
        return (pairs.part(start, end) for start, end in runs_within(most_keys, _BLOCK_KEYS))

    def save(self, folder: Path) -> dict[str, Any]:
        save_arrays(folder / _FEATURES_FILE, {"keys": self.features.keys})
        return {"templates": self.templates.numbers, "tags": self.tags}

    @classmethod
    def load(cls, folder: Path, annotator: Annotator, settings: WawSettings, saved: Mapping[str, Any]) -> Self:
        features = FeatureIndex(load_arrays(folder / _FEATURES_FILE)[0]["keys"])
        return cls(annotator, Templates(saved["templates"]), features, saved["tags"])


def padded(values: np.ndarray, step: int = 128, fill: float = 0) -> np.ndarray:
    """Lengthened to a multiple of `step`, as a CPU in bfloat16 compiles a kernel for each new shape."""
    return np.concatenate([values, np.full(-len(values) % step, fill, values.dtype)])


def _pairs_by_feature(ids: Ragged) -> Inputs:
    """The transpose of the features of each pair, over which the backward pass sums."""
    entries = ids.values.view(np.int64) << 32
    entries |= np.repeat(np.arange(ids.row_count, dtype=np.int32), ids.lengths)
    entries.sort()
    features = (entries >> 32).astype(np.int32)
    is_first = np.ones(len(features) + 1, bool)
    np.not_equal(features[1:], features[:-1], out=is_first[1:-1])
    offsets = np.flatnonzero(is_first)
    return {
        "distinct": features[offsets[:-1]].astype(np.int64),
        "pairs": entries.astype(np.int32),
        "pair_offsets": offsets.astype(np.int32),
    }
