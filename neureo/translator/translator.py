"""`load` and the `Translator`: the public interface for translating, preordering and learning."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from neureo.core.errors import InputError, NeureoError
from neureo.core.hub import local_model
from neureo.core.parallel import fork_guard
from neureo.core.plugins import allowing_code
from neureo.core.resources import torch_threads
from neureo.search.hardware import choose_device, engine_for
from neureo.search.settings import Engine
from neureo.search.weights import UNKNOWN_WORD_NAME
from neureo.text.tracing import Span
from neureo.translator.batching import BatchTranslator, in_batches
from neureo.translator.directory import has_networks, load_directory, save_model
from neureo.translator.loading import LoadOptions
from neureo.translator.memory import Correction
from neureo.translator.model import Model
from neureo.translator.pipeline import Pipeline
from neureo.translator.preordering import GivenTokens, given_tokens, token_orders
from neureo.translator.quality import TranslationWarning
from neureo.translator.source import GivenLine, SourceReader, Tags, XmlInput, given_lines
from neureo.translator.writer import Answer
from neureo.waw.preorder import Spans
from neureo.waw.readers import Lines

Result = TypeVar("Result")
_Origin = tuple[Path, LoadOptions, Mapping[str, object]]


@dataclass(frozen=True)
class Translation:
    """One translation with its scores and word alignment. Positions count the model's words, from 0."""

    text: str
    score: float
    features: dict[str, list[float]]  # each feature's values; the score is their sum, by `Translator.weights`
    links: list[tuple[int, int]]  # (source position, target position)
    order: list[int]  # the source positions in the order of translation
    # The word alignment, as (start, end) in the characters of the input and of `text`.
    spans: list[tuple[Span, Span]] = field(default_factory=list)
    recalled: bool = False  # whether it came from the translation memory, without a search
    confidence: float | None = None  # from 0 to 1; None if the model was not tuned, or predates it
    warnings: list[TranslationWarning] = field(default_factory=list)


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
    """Load a model directory, a moses.ini, or `hf://owner/name` from the Hugging Face Hub.

    `engine` is `batched`, `compiled`, or `auto`: batched on a GPU for a model with neural state.
    `threads` defaults to all cores. `weights` replace those of the features that they name.
    `glossary` is a TSV file or a mapping of terms to their translations, and `xml_input` turns Moses' markup on.
    `allow_code` lets the model import the outside classes that it names.
    Further arguments override the model's search settings, as in `beam=200` or `distortion_limit=0`.
    """
    options = LoadOptions(engine, device, threads, dict(weights or {}), glossary, xml_input, allow_code, search)
    options.check()
    return _opened(local_model(Path(path)), options)


def _opened(
    path: Path,
    options: LoadOptions,
    pickled_files: Mapping[str, object] | None = None,
    corrections: Sequence[Correction] | None = None,
) -> "Translator":
    device = choose_device(options.device, uses_torch=options.engine == "batched" or has_networks(path))
    with fork_guard(), allowing_code(options.allow_code):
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


class Translator(Pipeline):
    """A loaded model, from `neureo.load`. Any number of threads may use it at once.

    `translate`, `nbest`, `preorder`, `orders`, `learn`, `save` and `weights` are public. What it inherits is internal.
    """

    _origin: _Origin | None = None

    def __reduce__(self) -> tuple[Callable[..., "Translator"], tuple[Any, ...]]:
        """Pickle the model's path, the options and the corrections. Copies share the model's mapped files."""
        if self._origin is None:
            raise TypeError("only a translator from neureo.load or neureo.train can be pickled")
        return _opened, (*self._origin, list(self.model.memory.corrections))

    @property
    def weights(self) -> dict[str, list[float]]:
        """Each feature's weights, by the names that `load` takes."""
        return self.features.named(self.features.weights) | {UNKNOWN_WORD_NAME: [self.features.unknown_word_weight]}

    def translate(self, sentences: Iterable[str], *, tokenized: bool = False, tags: Tags | None = None) -> list[str]:
        """Translate each sentence. With `tokenized`, nothing is tokenised, recased or detokenised.

        `tags` has one tag per token for each sentence, as a list or as a string with spaces.
        """
        return self._results(given_lines(sentences, tags), lambda _, answers: answers[0].text, tokenized)

    def nbest(
        self,
        sentences: Iterable[str],
        n: int,
        *,
        tokenized: bool = False,
        tags: Tags | None = None,
        distinct: bool = False,
    ) -> list[list[Translation]]:
        """Return up to `n` derivations of each sentence, best first. `distinct` keeps only the best of each text."""
        if not isinstance(n, Integral) or n < 1:
            raise NeureoError(f"There is no list of the {n!r} best. Give 1 or more.")
        lines = given_lines(sentences, tags)
        return self._results(lines, lambda _, answers: list(map(_public, answers)), tokenized, int(n), distinct)

    def preorder(self, sentences: Iterable[str], *, tokenized: bool = False, tags: Tags | None = None) -> list[str]:
        """Put each sentence's tokens into the order of the target language."""
        reader = self.frontend.reader.for_tokens()
        with fork_guard(), torch_threads(self.threads):
            texts: list[str] = []
            for batch in in_batches(line.read(reader, tokenized) for line in given_lines(sentences, tags)):
                given = [GivenTokens.of_line(source, tokenized) for source in batch]
                texts += map(GivenTokens.text, given, token_orders(self.model, given))
            return texts

    def orders(
        self, sentences: Lines, *, tokenized: bool = False, tags: Tags | None = None, spans: Spans | None = None
    ) -> list[list[int]]:
        """Return for each sentence the positions of its own tokens, in the order of the target language.

        A sentence is a list of tokens, or a string, whose tokens are what `str.split` gives. `spans` has each
        sentence's (start, end) to keep whole.
        """
        given = given_tokens(self.frontend.reader.for_tokens(), sentences, tokenized, tags, spans)
        with fork_guard(), torch_threads(self.threads):
            return [order for batch in in_batches(given) for order in token_orders(self.model, batch)]

    def learn(self, sources: Iterable[str], targets: Iterable[str], *, tokenized: bool = False) -> None:
        """Learn sentence pairs, at once and in memory. Other threads may be translating."""
        with fork_guard():
            self.learner.learn(sources, targets, tokenized)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model with all that it has learned. Corrections that the folder holds already are kept."""
        save_model(Path(path), self.model)

    def _results(
        self,
        lines: Iterable[GivenLine],
        write: Callable[[GivenLine, list[Answer]], Result],
        tokenized: bool,
        nbest: int = 1,
        distinct: bool = False,
    ) -> list[Result]:
        read = partial(GivenLine.read, reader=self.frontend.reader, tokenized=tokenized)
        return list(BatchTranslator(self, read, write, tokenized, nbest, distinct).results(lines))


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
