"""The translator: a loaded model, ready to translate and preorder."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from itertools import islice
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from neureo.core.errors import InputError, NeureoError
from neureo.core.plugins import allowing_code
from neureo.core.resources import default_threads
from neureo.data.config import validated
from neureo.lattice.graph import Lattice
from neureo.search.decoder import Decoder
from neureo.search.hardware import choose_device, engine_for, torch_threads
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.rescoring import with_sentence_scores
from neureo.search.results import Derivation, NBest
from neureo.search.settings import Engine, SearchSettings
from neureo.search.weights import UNKNOWN_WORD_NAME
from neureo.text.sentence import Sentence
from neureo.text.tracing import Span
from neureo.translator.batching import in_batches, shared_out
from neureo.translator.constraints import conforming
from neureo.translator.directory import has_networks, load_directory, save_model
from neureo.translator.frontend import Frontend
from neureo.translator.learning import Learner
from neureo.translator.loading import LoadOptions
from neureo.translator.memory import Correction
from neureo.translator.model import Model
from neureo.translator.quality import TranslationWarning
from neureo.translator.sentence import SourceSentence, as_given, best_of_all, constraints_of, sentences_of
from neureo.translator.source import SourceReader, Tags, XmlInput, read_lines
from neureo.translator.writer import Answer, Writer, fixed_spans

_Origin = tuple[Path, LoadOptions, Mapping[str, object]]

_PREPARED_TOGETHER = 64


@dataclass(frozen=True)
class Translation:
    """One translation with its scores and word alignment. Positions count the model's words, from 0."""

    text: str
    score: float
    features: dict[str, list[float]]  # each feature's values; the score is their sum, by `Translator.weights`
    links: list[tuple[int, int]]  # (source position, target position)
    order: list[int]  # the source positions in the order of translation
    # The links, as (start, end) in the characters of the input and of `text`.
    spans: list[tuple[Span, Span]] = field(default_factory=list)
    recalled: bool = False  # whether it came from the translation memory, without a search
    confidence: float | None = None  # from 0 to 1; None if the model was not tuned, or predates it
    warnings: list[TranslationWarning] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _GivenInput(SearchInput):
    """A search input that remembers the user's sentence, so that sentence scores see what the user will."""

    given: Sentence | Lattice | None = None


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
    options = LoadOptions(engine, device, threads, dict(weights or {}), glossary, xml_input, allow_code, search)
    options.check()
    return _opened(Path(path), options)


def _opened(
    path: Path,
    options: LoadOptions,
    pickled_files: Mapping[str, object] | None = None,
    corrections: Sequence[Correction] | None = None,
) -> "Translator":
    device = choose_device(options.device, uses_torch=options.engine == "batched" or has_networks(path))
    with allowing_code(options.allow_code):
        model = options.reweighted(load_model(path, device, corrections))
    files = model.origin.manifest.files if model.origin else {}
    if pickled_files not in (None, files):
        raise InputError(path, None, "holds another model than the pickled translator had", "Load it anew")
    engine = engine_for(options.engine, device, any(scorer.kind == "state" for scorer in model.scorers.values()))
    reader = SourceReader(model, options.xml_input, terms := options.terms(model))
    translator = Translator(model, engine, device, options.threads, options.search, reader)
    translator._origin = (path.resolve(), options._replace(glossary=terms), files)
    return translator


def load_model(path: Path, device: str | None = None, corrections: Sequence[Correction] | None = None) -> Model:
    """Load a model directory or a moses.ini. `corrections` take the place of those that are stored."""
    if not path.is_file():
        return load_directory(path, device, corrections)
    from neureo.translator.loading import load_moses

    return load_moses(path)


class Translator:
    """Made by `neureo.load`. `translate`, `nbest`, `preorder`, `learn`, `save` and `weights` are public."""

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
        self.writer, self.learner = Writer(model), Learner(model)
        self._origin: _Origin | None = None

    def __reduce__(self) -> tuple[Callable[..., "Translator"], tuple[Any, ...]]:
        """A pickle holds the model's path, the options and what was learned. Workers share its mapped files."""
        if self._origin is None:
            raise TypeError("only a translator from neureo.load or neureo.train can be pickled")
        return _opened, (*self._origin, list(self.model.memory.corrections))

    @property
    def weights(self) -> dict[str, list[float]]:
        """Each feature's weights, by the names that `load` takes."""
        return self.features.named(self.features.weights) | {UNKNOWN_WORD_NAME: [self.features.unknown_word_weight]}

    def translate(self, sentences: Iterable[str], *, tokenized: bool = False, tags: Tags | None = None) -> list[str]:
        """A translation for each sentence. With `tokenized`, nothing is tokenised, recased or detokenised.

        `tags` has one tag per token for each sentence, as a list or as a string with spaces.
        """
        sources = read_lines(self.frontend.reader, sentences, tokenized, tags)
        return shared_out(
            lambda batch: [best.text for best, *_ in self.answers(batch, tokenized)], sources, self._decoder
        )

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
        return shared_out(
            lambda batch: [list(map(_public, answers)) for answers in self.answers(batch, tokenized, int(n), distinct)],
            read_lines(self.frontend.reader, sentences, tokenized, tags),
            self._decoder,
        )

    def preorder(self, sentences: Iterable[str], *, tokenized: bool = False, tags: Tags | None = None) -> list[str]:
        """Each sentence's tokens in the order of the target language."""
        with torch_threads(self._threads):
            return [
                as_given(source).permuted(conforming(order, its) if (its := constraints_of(source)) else order).text
                for batch in in_batches(read_lines(self.frontend.reader.for_tokens(), sentences, tokenized, tags))
                for source, order in zip(batch, self.frontend.orders(batch), strict=True)
            ]

    def learn(self, sources: Iterable[str], targets: Iterable[str], *, tokenized: bool = False) -> None:
        """Learn sentence pairs, at once and in memory. Other threads may be translating."""
        self.learner.learn(sources, targets, tokenized)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model with all that it has learned. Corrections that the folder holds already are kept."""
        save_model(Path(path), self.model)

    def answers(
        self, sources: Sequence[Sentence | Lattice], tokenized: bool, nbest: int = 1, distinct: bool = False
    ) -> list[list[Answer]]:
        """The best translations of each of one batch of inputs. Every line that a user gets comes through here."""
        recalled = [self.learner.recall(source, tokenized) for source in sources]
        others = [source for source, answer in zip(sources, recalled, strict=True) if answer is None]
        searched = iter(
            shared_out(lambda batch: self.searched(batch, tokenized, nbest, distinct), others, self._decoder)
        )
        return [next(searched) if answer is None else [answer] for answer in recalled]

    def searched(
        self, sources: Sequence[Sentence | Lattice], tokenized: bool, nbest: int = 1, distinct: bool = False
    ) -> list[list[Answer]]:
        """Translate by search alone, as experiments do: a recalled sentence would prove nothing there."""
        matches = [self.learner.near_match(source, tokenized, self._translated_words) for source in sources]
        parts = [
            [match.constrained(source)] if match else sentences_of(source)
            for source, match in zip(sources, matches, strict=True)
        ]
        decoded = self.decode(self.prepare([part for its in parts for part in its]), nbest, distinct=distinct)
        lists = (list(map(entries.translation, range(len(entries)))) for entries in decoded)
        return [
            [
                self.writer.answer(source, match.aligned(found) if match else found, tokenized)
                for found in best_of_all(source, list(islice(lists, len(its))), nbest)
            ]
            for source, match, its in zip(sources, matches, parts, strict=True)
        ]

    def _translated_words(self, words: Sequence[str]) -> list[str]:
        return self.decode(self.prepare([Sentence(list(words))]))[0].words[0]

    def searching(self, **changes: Any) -> "Translator":
        """With other search settings. It shares the model, and so takes the inputs that this one has prepared."""
        search = self.search.model_dump() | changes
        return Translator(self.model, self._engine, self._device, self._threads, search, self.frontend.reader)

    def with_estimates(self, inputs: Sequence[SearchInput]) -> "Translator":
        """Unless it has them, they are fitted on these inputs."""
        if self.search.stand_ins or not (fitted := self._decoder.fitted_estimates(inputs, self.features)):
            return self
        return self.searching(stand_ins=fitted)

    @property
    def batch_sentences(self) -> int:
        return self._decoder.batch_sentences

    def prepare(self, sources: Sequence[Sentence | Lattice]) -> list[SearchInput]:
        """All the work that does not depend on the feature weights, so that tuning does it once."""
        sources = list(map(self.frontend.with_markup, sources))
        parts = [sources[start : start + _PREPARED_TOGETHER] for start in range(0, len(sources), _PREPARED_TOGETHER)]
        with torch_threads(1):
            inputs = [source for part in self._decoder.map(self.frontend.prepare, parts) for source in part]
        steered = {at: its for at, source in enumerate(sources) if (its := constraints_of(source))}
        if steered and self.model.lattice_builder is not None:
            # Constraints need one path, so a free search chooses it.
            for at, free in zip(steered, self.decode([inputs[at] for at in steered]), strict=True):
                edges = [edge for phrase in free.translation().phrases for edge in phrase.edges]
                inputs[at] = self.frontend.along_path(inputs[at], edges, steered[at])
        if any(scorer.kind == "sentence" for scorer in self.model.scorers.values()):
            return [
                _GivenInput(*(getattr(its, part.name) for part in fields(its) if part.init), given=source)
                for its, source in zip(inputs, sources, strict=True)
            ]
        return inputs

    def decode(
        self, inputs: Sequence[SearchInput], nbest: int = 1, weights: np.ndarray | None = None, distinct: bool = False
    ) -> list[NBest]:
        """`weights` replace those of `features`. `distinct` keeps only the best derivation of each text."""
        features = self.features if weights is None else self.features.reweighted(self.features.named(weights))
        search = partial(self._decoder.decode, inputs, features)
        return with_sentence_scores(
            search, inputs, self.model.scorers, self._scored_text, self._scored_source, nbest, distinct
        )

    def _scored_text(self, source: SearchInput, found: Derivation) -> str:
        """Write a candidate for a sentence score, as the user would see it. Tokenised input is detokenised."""
        given = source.given if isinstance(source, _GivenInput) else None
        if not isinstance(given, SourceSentence):
            return self.model.target_text.decode(found.words)
        if given.original is not None and given.layout is not None:
            return self.writer.answer(given, found, tokenized=False).text
        return self.model.target_text.write(
            found.words, False, given.original, fixed_spans(given, found, self.model)
        ).tokens.line

    def _scored_source(self, source: SearchInput) -> str:
        given = source.given if isinstance(source, _GivenInput) else None
        if isinstance(given, SourceSentence) and given.line:
            return given.line
        return self.model.source_text.decode((given or source.lattice.sentence or source.lattice).words)

    def finish(self, words: list[str], tokenized: bool) -> str:
        """Words as a line, without regard to their source."""
        return self.writer.line(words, tokenized)

    @cached_property
    def _decoder(self) -> Decoder:
        if self.model.table is None:
            raise NeureoError("This model has no phrase table, so it cannot translate. Use it with `preorder`.")
        model = self.model
        models = SearchModels(
            self.model.table, model.lms, model.spec.orientation, self.frontend.with_waw, model.scorers
        )
        return Decoder(models, self.search, self._engine, self._device, self._threads)


def _public(answer: Answer) -> Translation:
    found = answer.derivation
    return Translation(
        answer.text,
        found.score,
        found.features,
        sorted(found.links),
        found.order,
        answer.spans,
        answer.recalled,
        answer.confidence,
        list(answer.warnings),
    )
