"""Turns sentences into the arrays that a WaW network takes. This module needs no PyTorch."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged, offsets_of
from neureo.core.console import notice, status, tracked
from neureo.core.errors import MAX_SENTENCE_TOKENS, NeureoError
from neureo.core.parallel import helping_threads, map_ahead
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus, Sentences
from neureo.lm.counting import learn_tagger
from neureo.text.characters import normalize
from neureo.text.escapes import split_tokens
from neureo.text.sentence import Sentence
from neureo.text.syntax import OUTSIDE, with_chunks
from neureo.text.tagger import Tagger
from neureo.waw.pairs import Pairs, runs_within, simulate_decoding
from neureo.waw.settings import ALL_TEMPLATES, MIXED_TEMPLATES, TEMPLATE_GROUPS, WawSettings, template_numbers
from neureo.waw.templates import JUMP_TEMPLATE, FeatureIndex, Templates, frequent_keys

_TAG_TEMPLATES = {*TEMPLATE_GROUPS["P"], *MIXED_TEMPLATES}
_CHUNK_TEMPLATES = set(TEMPLATE_GROUPS["C"])
_TAGGER_FILE = "tagger.json"

Encoded = dict[str, Ragged]  # each with one row per sentence
Inputs = dict[str, np.ndarray]
Lines = Iterable[str | Sequence[str]]  # from a caller: for each sentence a string with spaces, or a list
Tags = Lines

_FEATURES_FILE = "features.safetensors"
_COUNTING_TOKENS = 4000
_BLOCK_KEYS = 2**21


def sentences_of(lines: Lines, tags: Tags | None, split: Callable[[str], list[str]] = split_tokens) -> list[Sentence]:
    """Checks a caller's tokenised sentences and tags. Each token of a list is one word, even if it holds a space."""
    if isinstance(lines, str) or isinstance(tags, str):
        raise NeureoError("Sentences and tags come in lists, with an entry for each sentence. Put this one in a list.")
    words = [_words_of(number, split(line) if isinstance(line, str) else line) for number, line in enumerate(lines, 1)]
    if tags is None:
        return list(map(Sentence, words))
    rows = [row.split() if isinstance(row, str) else list(row) for row in tags]
    if len(rows) != len(words):
        raise NeureoError(f"There are tags for {len(rows)} of {len(words)} sentences. Give an entry for each.")
    for number, (its_words, row) in enumerate(zip(words, rows, strict=True), 1):
        if len(row) != len(its_words):
            raise NeureoError(f"Sentence {number} has {len(row)} tags for {len(its_words)} tokens. Give one per token.")
    return list(map(Sentence, words, rows))


def tokens_of(lines: Lines, tags: Tags | None) -> list[Sentence]:
    """Reads sentences for `orders`, whose caller will index `str.split` of a string. Overlong ones are refused."""
    sentences = sentences_of(lines, tags, str.split)
    for number, sentence in enumerate(sentences, 1):
        if len(sentence) > MAX_SENTENCE_TOKENS:
            cause = f"has {len(sentence):,} tokens, over the limit of {MAX_SENTENCE_TOKENS:,}"
            raise NeureoError(f"Sentence {number} {cause}. Split it.")
    return sentences


def _words_of(number: int, given: object) -> list[str]:
    tokens: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(token, str) for token in tokens):
        raise NeureoError(f"Sentence {number} is no text. Give it as a str, or as a list of them.")
    return ["\u00a0".join(normalize(token).split()) or "_" for token in tokens]


@dataclass(frozen=True)
class Annotator:
    """Supplies the tags and chunks that a model was trained with, for sentences that lack them or have others."""

    tagger: Tagger | None
    chunks: bool

    @classmethod
    def learn(cls, sentences: Sequence[Sentence], settings: WawSettings) -> "Annotator":
        """Learns to supply the annotation that the corpus has and the settings want."""
        present = {name for name, layer in Sentences.of(sentences).layers.items() if layer.token_count}
        has_tags, has_chunks = "tags" in present, "chunks" in present or {"heads", "tags"} <= present
        if settings.has_encoder:
            tags = chunks = settings.encoder.tags
        else:
            wanted = _wanted_templates(settings)
            tags, chunks = bool(wanted - set(TEMPLATE_GROUPS["W"])), bool(wanted & _CHUNK_TEMPLATES)
            has_chunks |= has_tags and settings.templates is not None
        return cls(learn_tagger(sentences) if tags and has_tags else None, chunks and has_chunks)

    def usable_templates(self, settings: WawSettings) -> list[int]:
        """Returns the templates that the settings want and the annotation allows."""
        usable = _wanted_templates(settings)
        for kind, present, needing in (
            ("tags", self.tagger, _TAG_TEMPLATES),
            ("chunks", self.chunks, _CHUNK_TEMPLATES),
        ):
            if not present and (off := usable & needing):
                notice(f"The corpus has no {kind}, so WaW templates {min(off)} to {max(off)} are off.")
                usable -= off
        if not usable:
            raise NeureoError("No WaW template is left. Give tags for the source text, or add W to `templates`.")
        return sorted(usable)

    def __call__(self, sentence: Sentence) -> Sentence:
        """Returns the sentence with exactly the layers that the model reads."""
        if self.tagger is not None:
            sentence = self.tagger.with_own_tags(sentence)
        tags = None if self.tagger is None else sentence.tags
        if not self.chunks:
            return Sentence(sentence.words, tags)
        chunks = with_chunks(sentence).chunks or [OUTSIDE] * len(sentence)
        return Sentence(sentence.words, tags, chunks, sentence.heads)

    def save(self, folder: Path) -> dict[str, bool]:
        """Writes the tagger, and returns the arguments of `load`."""
        if self.tagger is not None:
            self.tagger.save(folder / _TAGGER_FILE)
        return {"tags": self.tagger is not None, "chunks": self.chunks}

    @classmethod
    def load(cls, folder: Path, tags: bool, chunks: bool) -> "Annotator":
        return cls(Tagger.load(folder / _TAGGER_FILE) if tags else None, chunks)


def _wanted_templates(settings: WawSettings) -> set[int]:
    return set(ALL_TEMPLATES if settings.templates is None else template_numbers(settings.templates))


class Windows(NamedTuple):
    """Sequences of any length as the rows of a padded batch.

    Items are numbered through all sequences. A cell is a position in the flattened [window, time] batch.
    """

    items: np.ndarray  # [window, time] the item in each cell; padding repeats the window's last item
    lengths: np.ndarray  # [window]
    cells: np.ndarray  # [item] the cell in which an item has the most context


def overlapping_windows(lengths: np.ndarray, size: int) -> Windows:
    """Cuts sequences into windows. One that is too long gets full windows, each half a window after the last."""
    stride = max(size // 2, 1)
    last_starts = np.maximum(lengths - size, 0)
    counts = -(-last_starts // stride) + 1
    offsets, first_windows = offsets_of(lengths), offsets_of(counts)
    owners = np.repeat(np.arange(len(lengths)), counts)
    starts = np.minimum((np.arange(len(owners)) - first_windows[owners]) * stride, last_starts[owners])
    sizes = np.minimum(lengths, size)[owners]
    time = int(sizes.max())
    items = (offsets[owners] + starts)[:, None] + np.minimum(np.arange(time), sizes[:, None] - 1)

    sequences = np.repeat(np.arange(len(lengths)), lengths)
    positions = np.arange(offsets[-1]) - offsets[sequences]
    windows = first_windows[sequences] + np.clip((positions - (size - stride) // 2) // stride, 0, counts[sequences] - 1)
    return Windows(items, sizes, windows * time + positions - starts[windows])


class Reader(Protocol):
    """Turns sentences and their pairs into a network's inputs. It is learned from the corpus before training."""

    annotator: Annotator

    @classmethod
    def learn(cls, corpus: Corpus, annotator: Annotator, settings: WawSettings) -> Self: ...

    @classmethod
    def load(cls, folder: Path, annotator: Annotator, settings: WawSettings, saved: Mapping[str, Any]) -> Self:
        """Loads the reader from its files, and from what `save` returned."""
        ...

    def encode(self, sentences: Sequence[Sentence]) -> Encoded:
        """Encodes what does not depend on the pairs, and so is worth computing once for a whole corpus."""
        ...

    def inputs(self, encoded: Encoded, pairs: Pairs, transposed: bool = False) -> Inputs:
        """Returns the network's inputs. `transposed` adds what the backward pass over feature embeddings needs."""
        ...

    def blocks(self, pairs: Pairs) -> Iterator[Pairs]:
        """Cuts the pairs into runs that are small enough to score at once."""
        ...

    def save(self, folder: Path) -> dict[str, Any]:
        """Writes the reader's files, and returns the rest of it as JSON values."""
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
    """Pads values to a multiple of `step`, as a CPU in bfloat16 compiles a kernel for each new shape."""
    return np.concatenate([values, np.full(-len(values) % step, fill, values.dtype)])


def _pairs_by_feature(ids: Ragged) -> Inputs:
    """Lists the pairs of each feature, over which the backward pass sums."""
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
