"""The translator: a loaded model, ready to translate and preorder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from neureo.configfile import validated
from neureo.errors import NeureoError
from neureo.lattice.graph import Lattice
from neureo.model.batching import in_batches
from neureo.model.directory import has_networks, load_directory
from neureo.model.frontend import Frontend
from neureo.model.glossary import glossary_pairs
from neureo.model.model import Model
from neureo.model.source import LineError, SourceReader, SourceSentence, XmlInput, as_given, constraints_of
from neureo.model.steering import conforming
from neureo.plugins import allowing_code
from neureo.resources import default_threads
from neureo.search.decoder import Decoder
from neureo.search.hardware import choose_device, engine_for, torch_threads
from neureo.search.lists.results import NBest
from neureo.search.lists.sentence_scores import with_sentence_scores
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.settings import Engine, SearchSettings
from neureo.search.weights import UNKNOWN_WORD_NAME, Features
from neureo.text.sentence import Sentence

Tags = Iterable[str | Sequence[str]]

_PREPARED_TOGETHER = 64


@dataclass(frozen=True)
class Translation:
    """Positions count the words that the model saw and made, from 0. In raw text those are its tokens."""

    text: str
    score: float
    features: dict[str, list[float]]  # each feature's values; the score is their sum, by `Translator.weights`
    links: list[tuple[int, int]]  # (source position, target position)
    order: list[int]  # the source positions in the order of translation


def load(
    path: str | PathLike[str],
    *,
    engine: Engine = "auto",
    device: str | None = None,
    threads: int | None = None,
    weights: Mapping[str, float | Sequence[float]] | None = None,
    glossary: str | PathLike[str] | Mapping[str, str] | None = None,
    xml_input: XmlInput | None = None,
    allow_code: bool = False,
    **search: Any,
) -> "Translator":
    """Load a model directory or a moses.ini.

    `engine` is `batched`, `compiled`, or `auto`: batched on a GPU for a model with neural state.
    `threads` defaults to all cores. `weights` replace those of the features that they name.
    `glossary` is a TSV file or a mapping of terms to their translations, and `xml_input` turns Moses' markup on.
    `allow_code` lets the model import the outside classes that it names.
    Further arguments override the model's search settings, as in `beam=200` or `distortion_limit=0`.
    """
    validated(SearchSettings, search)
    if threads is not None and threads < 1:
        raise NeureoError(f"{threads} threads cannot work. Give 1 or more.")
    if xml_input not in (None, *get_args(XmlInput)):
        raise NeureoError(f"`xml_input` cannot be {xml_input!r}. Choose exclusive or inclusive.")
    terms = None if glossary is None else glossary_pairs(glossary)
    engine_for(engine, "cpu", has_neural_state=False)  # a wrong name fails before the model is loaded
    device = choose_device(device, uses_torch=engine == "batched" or has_networks(Path(path)))
    with allowing_code(allow_code):
        model = load_model(Path(path), device)
    if weights:
        model = replace(model, features=_reweighted(model.features, weights))
    engine = engine_for(engine, device, any(scorer.kind == "state" for scorer in model.scorers.values()))
    return Translator(model, engine, device, threads, search, SourceReader(model, xml_input, terms))


def _reweighted(features: Features, weights: Mapping[str, float | Sequence[float]]) -> Features:
    names, given = [*(feature.name for feature in features.listed), UNKNOWN_WORD_NAME], {}
    for name, values in weights.items():
        if name not in names:
            raise NeureoError(f"`weights` names an unknown feature, {name}. Choose from {', '.join(names)}.")
        try:
            given[name] = np.asarray_chkfinite(values, float).ravel().tolist()
        except (TypeError, ValueError):
            raise NeureoError(f"{values!r} are no weights for {name}. Give a number, or a list of numbers.") from None
    unknown = given.get(UNKNOWN_WORD_NAME, [features.unknown_word_weight])
    if len(unknown) != 1:
        raise NeureoError(f"{UNKNOWN_WORD_NAME} takes 1 weight, not {len(unknown)}. Mend `weights`.")
    return replace(features.reweighted(given), unknown_word_weight=unknown[0])


def load_model(path: Path, device: str | None = None) -> Model:
    if not path.is_file():
        return load_directory(path, device)
    from neureo.model.moses_import import load_moses

    return load_moses(path)


class Translator:
    """Made by `neureo.load`. `translate`, `nbest`, `preorder` and `weights` are public; the rest is internal."""

    def __init__(
        self,
        model: Model,
        engine: Engine = "compiled",
        device: str = "cpu",
        threads: int | None = None,
        search: dict[str, Any] | None = None,
        reader: SourceReader | None = None,
    ) -> None:
        self.model = model
        self.features = model.features
        self.search = validated(SearchSettings, model.spec.search.model_dump() | (search or {}))
        self.frontend = Frontend(model, self.search, reader)
        self._engine, self._device, self._threads = engine, device, threads or default_threads()

    @property
    def weights(self) -> dict[str, list[float]]:
        """Each feature's weights, by the names that `load` takes."""
        return self.features.named(self.features.weights) | {UNKNOWN_WORD_NAME: [self.features.unknown_word_weight]}

    def translate(self, sentences: Iterable[str], *, tokenized: bool = False, tags: Tags | None = None) -> list[str]:
        """A translation for each sentence. With `tokenized`, nothing is tokenised, recased or detokenised.

        `tags` has one tag per token for each sentence, as a list or as a string with spaces.
        """
        decoded = self._decoded(self._read(sentences, tokenized, tags), 1, False)
        return [self.texts(entries, source, tokenized)[0] for source, entries in decoded]

    def nbest(
        self,
        sentences: Iterable[str],
        n: int,
        *,
        tokenized: bool = False,
        tags: Tags | None = None,
        distinct: bool = False,
    ) -> list[list[Translation]]:
        """Up to `n` derivations of each sentence, best first. `distinct` keeps only the best one of each text."""
        if not isinstance(n, Integral) or n < 1:
            raise NeureoError(f"There is no list of the {n!r} best. Give 1 or more.")
        return [
            [_public(text, entries, entry) for entry, text in enumerate(self.texts(entries, source, tokenized))]
            for source, entries in self._decoded(self._read(sentences, tokenized, tags), int(n), distinct)
        ]

    def preorder(self, sentences: Iterable[str], *, tokenized: bool = False, tags: Tags | None = None) -> list[str]:
        """Each sentence's tokens in the order of the target language."""
        sources = self._read(sentences, tokenized, tags)
        with torch_threads(self._threads):
            orders = self.frontend.orders(sources)
        return [
            as_given(source).permuted(conforming(order, its) if (its := constraints_of(source)) else order).text
            for source, order in zip(sources, orders, strict=True)
        ]

    @property
    def batch_sentences(self) -> int:
        return self._decoder.batch_sentences

    def prepare(self, sources: Sequence[Sentence | Lattice]) -> list[SearchInput]:
        """All the work that does not depend on the feature weights, so that tuning does it once."""
        parts = [sources[start : start + _PREPARED_TOGETHER] for start in range(0, len(sources), _PREPARED_TOGETHER)]
        with torch_threads(1):
            inputs = [source for part in self._decoder.map(self.frontend.prepare, parts) for source in part]
        steered = {at: its for at, source in enumerate(sources) if (its := constraints_of(source))}
        if steered and self.model.lattice_builder is not None:
            # Constraints need one path, so a free search chooses it.
            for at, free in zip(steered, self.decode([inputs[at] for at in steered]), strict=True):
                edges = [edge for phrase in free.translation().phrases for edge in phrase.edges]
                inputs[at] = self.frontend.along_path(inputs[at], edges, steered[at])
        return inputs

    def decode(
        self, inputs: Sequence[SearchInput], nbest: int = 1, weights: np.ndarray | None = None, distinct: bool = False
    ) -> list[NBest]:
        """`weights` replace those of `features`. `distinct` keeps only the best derivation of each text."""
        features = self.features if weights is None else self.features.reweighted(self.features.named(weights))
        search = partial(self._decoder.decode, inputs, features)
        return with_sentence_scores(search, inputs, self.model.scorers, self.model.target_text.decode, nbest, distinct)

    def finish(self, words: list[str], tokenized: bool, source: Sentence | Lattice | None = None) -> str:
        """Words as a line. Those that were copied from the `source` are written as they were there."""
        original = source.original if isinstance(source, SourceSentence) else None
        return self.model.target_text.decode(words, tokenized, original)

    def texts(self, entries: NBest, source: Sentence | Lattice, tokenized: bool) -> list[str]:
        """Each entry as a line, with the user's own translations spelled as they were given."""
        if tokenized or not isinstance(source, SourceSentence) or not source.spellings:
            return [self.finish(words, tokenized, source) for words in entries.words]
        spellings = {(offer.start, offer.end - 1, offer.words): text for offer, text in source.spellings.items()}
        texts = []
        for entry, words in enumerate(entries.words):
            fixed = {
                (start, end): spellings[key]
                for _, positions, start, end, _ in entries.translation(entry).phrases
                if positions and (key := (positions[0], positions[-1], tuple(words[start:end]))) in spellings
            }
            texts.append(self.model.target_text.decode(words, False, source.original, fixed))
        return texts

    @cached_property
    def _decoder(self) -> Decoder:
        if self.model.table is None:
            raise NeureoError("This model has no phrase table, so it cannot translate. Use it with `preorder`.")
        model = self.model
        models = SearchModels(
            self.model.table, model.lms, model.spec.orientation, self.frontend.with_waw, model.scorers
        )
        return Decoder(models, self.search, self._engine, self._device, self._threads)

    def _decoded(self, sources: list[Sentence], nbest: int, distinct: bool) -> Iterator[tuple[Sentence, NBest]]:
        for batch in in_batches(sources, sentences=self.batch_sentences):
            yield from zip(batch, self.decode(self.prepare(batch), nbest, distinct=distinct), strict=True)

    def _read(self, sentences: Iterable[str], tokenized: bool, tags: Tags | None) -> list[Sentence]:
        if isinstance(sentences, str) or isinstance(tags, str):
            raise TypeError("give a list of sentences, not one string")
        lines = list(sentences)
        rows = [None] * len(lines) if tags is None else [row.split() if isinstance(row, str) else row for row in tags]
        if len(rows) != len(lines):
            raise NeureoError(f"There are tags for {len(rows)} of {len(lines)} sentences. Give them for each.")
        sources: list[Sentence] = []
        for number, (line, row) in enumerate(zip(lines, rows, strict=True), 1):
            try:
                sources.append(self.frontend.reader.sentence(line, tokenized, row))
            except LineError as error:
                raise NeureoError(f"Sentence {number}: {error}") from None
        return sources


def _public(text: str, entries: NBest, entry: int) -> Translation:
    found = entries.translation(entry)
    return Translation(text, found.score, found.features, sorted(found.links), found.order)
