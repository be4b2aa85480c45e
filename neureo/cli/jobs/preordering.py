"""Preorders a file or a pipe, by a model or by a word alignment, as `neureo preorder` does."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from neureo.align.order import reference_orders
from neureo.cli.jobs.inputs import InputSpec, read_batches
from neureo.core.errors import NeureoError
from neureo.data.alignments import read_alignments
from neureo.data.config import validated
from neureo.data.conllu import format_conllu
from neureo.data.reader import read_lines
from neureo.data.tokenized import check_line_counts
from neureo.search.settings import SearchSettings
from neureo.search.weights import Features
from neureo.text.sentence import Sentence
from neureo.text.version1 import Version1Pipeline
from neureo.translator.directory import load_directory
from neureo.translator.frontend import Frontend
from neureo.translator.manifest import is_model_directory
from neureo.translator.model import Model
from neureo.translator.sentence import as_given
from neureo.translator.settings import ModelSpec
from neureo.translator.source import SourceReader
from neureo.waw.loading import load_waw
from neureo.waw.preorder import Span, parse_spans, preorder, with_whole_spans
from neureo.waw.settings import PreorderSettings

OutputFormat = Literal["text", "order", "conllu"]
Ordered = Iterator[list[tuple[Sentence, np.ndarray]]]


def load_preorderer(path: Path | None, device: str | None) -> Model:
    """Load a model directory, a WaW model on its own, or no model at all."""
    if path is not None and is_model_directory(path):
        return load_directory(path, device)
    if path is None:
        return Model(ModelSpec(), Features(()))
    # A WaW folder stores no tokenising, and knows the words of its training text as they were, with any escapes.
    return Model(ModelSpec(), Features(()), waw=load_waw(path, device), source_text=Version1Pipeline())


def model_orders(model: Model, source: InputSpec, spans_path: Path | None, overrides: dict[str, Any]) -> Ordered:
    """Yield batches of sentences, each with the order that the model gives it."""
    if model.waw is None:
        raise NeureoError("Preordering needs a WaW model, and this model has none. Train one with `neureo waw train`.")
    settings = validated(PreorderSettings, (model.spec.preorder or PreorderSettings()).model_dump() | overrides)
    for sentences, spans in _with_spans(_read(model, source), source.path, spans_path):
        yield list(zip(sentences, preorder(model.waw, sentences, settings, spans), strict=True))


def aligned_orders(model: Model, source: InputSpec, spans_path: Path | None, links_path: Path) -> Ordered:
    """Yield the reference orders. All input is read first, since faults in an alignment show only over many lines."""
    everything = [sentence for batch in _read(model, source) for sentence in batch]
    links = read_alignments(links_path, everything, source_path=source.path)
    orders = reference_orders(links, [len(sentence) for sentence in everything]).rows()
    for sentences, spans in _with_spans([everything], source.path, spans_path):
        yield list(zip(sentences, map(with_whole_spans, orders, spans), strict=True))


def format_order(sentence: Sentence, order: np.ndarray, output_format: OutputFormat) -> str:
    if output_format == "order":
        return " ".join(map(str, order))
    permuted = as_given(sentence).permuted(order.tolist())
    return format_conllu(permuted) if output_format == "conllu" else permuted.text


def _read(model: Model, source: InputSpec) -> Iterator[list[Sentence]]:
    model = replace(model, spec=ModelSpec())
    frontend = Frontend(model, SearchSettings(), SourceReader(model).for_tokens())
    return cast(Iterator[list[Sentence]], read_batches(source, frontend))  # text and CoNLL-U give no lattices


def _with_spans(
    batches: Iterable[list[Sentence]], text_path: Path | None, path: Path | None
) -> Iterator[tuple[list[Sentence], list[list[Span]]]]:
    if path is None:
        for batch in batches:
            yield batch, [[] for _ in batch]
        return
    lines, count = list(read_lines(path)), 0
    for batch in batches:
        if count + len(batch) <= len(lines):
            yield batch, [parse_spans(lines[at], len(each), path, at + 1) for at, each in enumerate(batch, count)]
        count += len(batch)
    check_line_counts(path, len(lines), text_path, count)
