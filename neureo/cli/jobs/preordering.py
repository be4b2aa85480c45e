"""Preorders a file or a pipe, by a model or by a word alignment, as `neureo preorder` does."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

from neureo.align.order import reference_orders
from neureo.cli.jobs.inputs import InputSpec, RawInput, conllu_block, parse_input, parsed_batches
from neureo.core.errors import InputError
from neureo.core.hub import local_model
from neureo.data.alignments import read_alignments
from neureo.data.config import validated
from neureo.data.conllu import SentenceBlock, format_conllu
from neureo.data.reader import read_lines
from neureo.data.tokenized import check_line_counts
from neureo.search.hardware import choose_device
from neureo.search.weights import Features
from neureo.text.sentence import Sentence
from neureo.text.version1 import Version1Pipeline
from neureo.translator.directory import load_directory
from neureo.translator.manifest import is_model_directory
from neureo.translator.model import Model
from neureo.translator.preordering import GivenTokens, token_orders
from neureo.translator.sentence import SourceSentence
from neureo.translator.settings import ModelSpec
from neureo.translator.source import LineError, SourceReader
from neureo.waw.loading import load_waw
from neureo.waw.preorder import parse_spans, with_whole_spans
from neureo.waw.settings import PreorderSettings

OutputFormat = Literal["text", "order", "conllu"]


class Input(NamedTuple):
    """One sentence of the input, with its lines if it came as CoNLL-U."""

    given: GivenTokens
    block: SentenceBlock | None = None

    def formatted(self, order: list[int], output_format: OutputFormat) -> str:
        if output_format != "conllu":
            return self.given.text(order) if output_format == "text" else " ".join(map(str, order))
        if self.block is not None:
            return self.block.permuted(order)
        tokens, words, bounds, _ = self.given
        tags = words.tags and [words.tags[min(first, len(words) - 1)] for first in bounds[:-1]]
        return format_conllu(Sentence(tokens, tags).permuted(order))


Ordered = Iterator[list[tuple[Input, list[int]]]]


def load_preorderer(path: Path | None, device: str | None) -> Model:
    """Load a model directory, a WaW model on its own, or no model at all."""
    choose_device(device, uses_torch=False)  # refuses one that cannot be used
    if path is not None and is_model_directory(path := local_model(path)):
        return load_directory(path, device)
    if path is None:
        return Model(ModelSpec(), Features(()))
    # A WaW folder stores no tokenising, and knows the words of its training text as they were, with any escapes.
    return Model(ModelSpec(), Features(()), waw=load_waw(path, device), source_text=Version1Pipeline())


def model_orders(model: Model, source: InputSpec, spans_path: Path | None, overrides: dict[str, Any]) -> Ordered:
    """Yield batches of sentences, each with the order that the model gives it."""
    settings = validated(PreorderSettings, (model.spec.preorder or PreorderSettings()).model_dump() | overrides)
    token_orders(model, [])  # a model without WaW is refused before any input is waited for
    for batch in _with_spans(_read(model, source), source.path, spans_path):
        yield list(zip(batch, token_orders(model, [each.given for each in batch], settings), strict=True))


def aligned_orders(model: Model, source: InputSpec, spans_path: Path | None, links_path: Path) -> Ordered:
    """Yield the reference orders. All input is read first, since faults in an alignment show only over many lines."""
    inputs = [each for batch in _with_spans(_read(model, source), source.path, spans_path) for each in batch]
    sentences = [Sentence(each.given.tokens) for each in inputs]
    links = read_alignments(links_path, sentences, source_path=source.path)
    orders = reference_orders(links, list(map(len, sentences))).rows()
    yield [
        (each, with_whole_spans(order, each.given.spans).tolist()) for each, order in zip(inputs, orders, strict=True)
    ]


def _read(model: Model, source: InputSpec) -> Iterator[list[Input]]:
    reader = SourceReader(replace(model, spec=ModelSpec())).for_tokens()

    def parsed(raw: RawInput) -> Input:
        if source.format != "conllu":
            return Input(GivenTokens.of_line(cast(SourceSentence, parse_input(source, reader, raw)), source.tokenized))
        block = conllu_block(source, raw)
        try:
            given = GivenTokens.of_sentence(block.sentence(), reader, source.tokenized)
        except LineError as error:
            raise InputError(source.path, raw.line, error.cause, error.remedy) from None
        return Input(given._replace(spans=block.multiword_spans()), block)

    return parsed_batches(source, parsed)


def _with_spans(batches: Iterable[list[Input]], text_path: Path | None, path: Path | None) -> Iterator[list[Input]]:
    """Add the spans of a file to those that each sentence has."""
    if path is None:
        yield from batches
        return
    lines, count = list(read_lines(path)), 0

    def with_line(at: int, sentence: Input) -> Input:
        given = sentence.given
        spans = parse_spans(lines[at], len(given.tokens), path, at + 1)
        return sentence._replace(given=given._replace(spans=[*given.spans, *spans]))

    for batch in batches:
        if count + len(batch) <= len(lines):
            yield [with_line(at, sentence) for at, sentence in enumerate(batch, count)]
        count += len(batch)
    check_line_counts(path, len(lines), text_path, count)
