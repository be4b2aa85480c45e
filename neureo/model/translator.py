"""The translator: a loaded model, ready to translate and preorder."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from neureo.configfile import validated
from neureo.errors import InputError, NeureoError
from neureo.lattice.graph import Lattice
from neureo.model.batching import in_batches, shared_out
from neureo.model.directory import has_networks, load_directory
from neureo.model.frontend import Frontend
from neureo.model.learning import Learner, Lesson
from neureo.model.lines import Tags, read_lines
from neureo.model.loading import LoadOptions
from neureo.model.model import Model
from neureo.model.sentence import as_given, constraints_of
from neureo.model.source import SourceReader, XmlInput
from neureo.model.splitting import best_of_all, sentences_of
from neureo.model.steering import conforming
from neureo.model.writer import Answer, Writer
from neureo.plugins import allowing_code
from neureo.resources import default_threads
from neureo.search.decoder import Decoder
from neureo.search.hardware import choose_device, engine_for, torch_threads
from neureo.search.lists.results import NBest
from neureo.search.lists.sentence_scores import with_sentence_scores
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.settings import Engine, SearchSettings
from neureo.search.weights import UNKNOWN_WORD_NAME
from neureo.text.sentence import Sentence
from neureo.text.tracing import Span

_Origin = tuple[Path, LoadOptions, Mapping[str, object]]

_PREPARED_TOGETHER = 64
_LESSONS = "learned.jsonl"  # saving them leaves the model the same


@dataclass(frozen=True)
class Translation:
    """Positions count the words that the model saw and made, from 0. In raw text those are its tokens."""

    text: str
    score: float
    features: dict[str, list[float]]  # each feature's values; the score is their sum, by `Translator.weights`
    links: list[tuple[int, int]]  # (source position, target position)
    order: list[int]  # the source positions in the order of translation
    # The links, as (start, end) in the characters of the input and of `text`.
    spans: list[tuple[Span, Span]] = field(default_factory=list)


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


def _opened(path: Path, options: LoadOptions, pickled_files: Mapping[str, object] | None = None) -> "Translator":
    device = choose_device(options.device, uses_torch=options.engine == "batched" or has_networks(path))
    with allowing_code(options.allow_code):
        model = options.reweighted(load_model(path, device))
    files = {name: it for name, it in model.origin.manifest.files.items() if name != _LESSONS} if model.origin else {}
    if pickled_files not in (None, files):
        raise InputError(path, None, "holds another model than the pickled translator had", "Load it anew")
    engine = engine_for(options.engine, device, any(scorer.kind == "state" for scorer in model.scorers.values()))
    reader = SourceReader(model, options.xml_input, terms := options.terms(model))
    translator = Translator(model, engine, device, options.threads, options.search, reader)
    translator._origin = (path.resolve(), options._replace(glossary=terms), files)
    return translator


def load_model(path: Path, device: str | None = None) -> Model:
    if not path.is_file():
        return load_directory(path, device)
    from neureo.model.moses_import import load_moses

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
        self.writer, self.learner = Writer(model), Learner(model, self.frontend)
        self._origin: _Origin | None = None

    def __reduce__(self) -> tuple[Callable[..., "Translator"], _Origin, list[Lesson]]:
        """A pickle holds the model's path, the options and what was learned. Workers share its mapped files."""
        if self._origin is None:
            raise TypeError("only a translator from neureo.load or neureo.train can be pickled")
        return _opened, self._origin, list(self.learner.lessons)

    def __setstate__(self, lessons: list[Lesson]) -> None:
        self.learner.add(lessons[len(self.learner.lessons) :])  # the others are in the model directory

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
        """Write the model with all that it has learned. A model that is there already is replaced whole."""
        self.learner.save(Path(path))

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
        """Without the sentences that the model remembers, which would prove nothing in an experiment."""
        parts = list(map(sentences_of, sources))
        decoded = self.decode(self.prepare([part for its in parts for part in its]), nbest, distinct=distinct)
        lists = (list(map(entries.translation, range(len(entries)))) for entries in decoded)
        return [
            [
                self.writer.answer(source, found, tokenized)
                for found in best_of_all(source, list(islice(lists, len(its))), nbest)
            ]
            for source, its in zip(sources, parts, strict=True)
        ]

    def searching(self, **changes: Any) -> "Translator":
        """With other search settings. It shares the model, and so takes the inputs that this one has prepared."""
        search = self.search.model_dump() | changes
        return Translator(self.model, self._engine, self._device, self._threads, search, self.frontend.reader)

    def with_stand_ins(self, inputs: Sequence[SearchInput]) -> "Translator":
        """Unless it has them, they are fitted on these inputs."""
        if self.search.stand_ins or not (fitted := self._decoder.fitted_stand_ins(inputs, self.features)):
            return self
        return self.searching(stand_ins=fitted)

    @property
    def batch_sentences(self) -> int:
        return self._decoder.batch_sentences

    def prepare(self, sources: Sequence[Sentence | Lattice]) -> list[SearchInput]:
        """All the work that does not depend on the feature weights, so that tuning does it once."""
        sources = list(map(self.frontend.with_marks, sources))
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
    return Translation(answer.text, found.score, found.features, sorted(found.links), found.order, answer.spans)
