"""Reads test sets and systems' outputs from files."""

import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pydantic

from neureo.align.order import reference_order
from neureo.core.arrays import Ragged
from neureo.core.console import notice, status
from neureo.core.errors import InputError, NeureoError
from neureo.data.alignments import read_alignments
from neureo.data.conllu import parse_conllu
from neureo.data.reader import name_of, read_line_blocks, read_lines, rereadable
from neureo.data.tokenized import check_line_counts, drop_blank_tail, labelled_sentences, read_layer, split_linked
from neureo.evaluation.ngrams import TOKENIZER_OF_LANGUAGE, looks_tokenized
from neureo.evaluation.testset import NORMALIZED, UNESCAPED, Benchmark, Output
from neureo.text.characters import normalize
from neureo.text.languages import content_suffixes, language_code, language_of
from neureo.text.sentence import Sentence

_WRITE_AGAIN = "Write it with `neureo translate --output-format jsonl`"
_WORD_LINE = re.compile(r"1(-\d+)?(\t[^\t]*){9}")
_EDITS = {
    NORMALIZED: "accents are composed and direction marks dropped",
    UNESCAPED: "Moses' escapes are read as their characters",
}

_Position = Annotated[int, pydantic.Field(ge=0, lt=2**31)]


class _TranslationFields(pydantic.BaseModel):
    """What scoring needs of a line from `neureo translate --output-format jsonl`."""

    text: str
    links: list[tuple[_Position, _Position]] | None = None
    order: list[_Position] | None = None
    features: dict[str, list[float]] = {}

    @property
    def layers(self) -> tuple[bool, bool]:
        return self.links is not None, self.order is not None


def read_output(
    path: Path | None, links: Path | None = None, source: Sequence[Sentence] | None = None, verbatim: bool = False
) -> Output:
    """Read plain text with an optional word alignment, or JSON Lines. Positions are checked against `source`."""
    lines, edits = _read_text(path, verbatim)
    if source is not None:
        drop_blank_tail(lines, len(source))
        check_line_counts(path, len(lines), Path("the source text"), len(source))
    output = replace(_parse_records(path, lines, source) if _holds_records(path, lines) else Output(lines), edits=edits)
    if links is None:
        return output
    if source is None:
        raise NeureoError("An output's word alignment needs the source text. Give it with --source.")
    rows = read_alignments(links, source).rows()
    orders = [reference_order(row, len(words)) for row, words in zip(rows, source, strict=True)]
    return replace(output, links=rows, orders=orders)


def read_outputs(paths: Sequence[Path], benchmark: Benchmark | None = None) -> dict[str, Output]:
    """Read outputs, by the shortest names that tell them apart: the files', their folders', or the whole paths."""
    namings = [[path.name for path in paths], [path.absolute().parent.name for path in paths], list(map(str, paths))]
    names = next((naming for naming in namings if len(set(naming)) == len(paths)), None)
    if names is None:
        raise NeureoError("An output is named twice. Give each file once.")
    source, verbatim = (benchmark.source, benchmark.verbatim) if benchmark else (None, False)
    outputs = [read_output(path, source=source, verbatim=verbatim) for path in paths]
    other, count = (Path("the reference"), len(benchmark)) if benchmark else (paths[0], len(outputs[0].texts))
    outputs = [matched(output, path, other, count) for path, output in zip(paths, outputs, strict=True)]
    return dict(zip(names, outputs, strict=True))


def matched(output: Output, path: Path | None, other: Path, count: int) -> Output:
    """Drop an output's blank lines past the `count` that the `other` file has, and check that it then has as many."""
    texts = list(output.texts)
    if output.orders is None and output.links is None:
        drop_blank_tail(texts, count)
    check_line_counts(path, len(texts), other, count)
    return replace(output, texts=texts)


def say_edits(benchmark: Benchmark, outputs: Iterable[Output]) -> None:
    """Tell why a score may not be sacreBLEU's on the same files."""
    if edits := sorted({edit for output in outputs for edit in benchmark.edits_for(output)}):
        notice(f"Before scoring, {' and '.join(map(_EDITS.__getitem__, edits))}. --verbatim scores as sacreBLEU does.")


def read_source(path: Path, tags: Path | None = None, links: Path | None = None) -> list[Sentence]:
    """Read tokenised text, or CoNLL-U if the file's name or first word line says so."""
    lines = list(read_lines(path))
    first = next((line for line in lines if line and not line.startswith("#")), "")
    if not any(suffix.startswith("conll") for suffix in content_suffixes(path)) and not _WORD_LINE.fullmatch(first):
        counting = (
            None if links is None or all(map(str.isprintable, lines)) else read_alignments(links, lines, None, path)
        )
        return labelled_sentences(lines, path, tags, None, counting)
    sentences = list(parse_conllu(lines, path))
    if tags is None:
        return sentences
    layer = read_layer(tags, "tags", [list(sentence.words) for sentence in sentences], path)
    return [replace(sentence, tags=labels) for labels, sentence in zip(layer, sentences, strict=True)]


def read_benchmark(
    references: Sequence[Path],
    source: Path | None = None,
    tags: Path | None = None,
    links: Sequence[Path] = (),
    language: str | None = None,
    tokenized: bool | None = None,
    lowercase: bool = False,
    verbatim: bool = False,
) -> Benchmark:
    """Read a test set.

    `links` has the word alignments, in the order of the references. The first reference decides `language` and
    `tokenized` if they are not given.
    """
    if source is None and (links or tags):
        raise NeureoError("Word alignments and tags need the source text. Give it with --source.")
    if len(links) > len(references):
        raise NeureoError(f"{len(links)} alignment files for {len(references)} reference files. Give at most one each.")
    streams, edits = zip(*(_read_text(path, verbatim) for path in references), strict=True)
    if not streams[0]:
        raise InputError(references[0], None, "is empty", "Give one reference per line")
    for path, stream in zip(references, streams, strict=True):
        drop_blank_tail(stream, len(streams[0]))
        check_line_counts(path, len(stream), references[0], len(streams[0]))
        _say_empty(path, stream, is_left_out=len(references) > 1 and not verbatim)
    if tokenized is None:
        tokenized = looks_tokenized(streams[0])
        if tokenized:
            status(f"{name_of(references[0])} looks tokenised, so BLEU splits it on spaces only.")
    sentences, alignments = None, []
    if source is not None:
        with ExitStack() as stack:
            links = [stack.enter_context(rereadable(path)) for path in links]
            sentences = read_source(source, tags, next(iter(links), None))
            check_line_counts(source, len(sentences), references[0], len(streams[0]))
            alignments = [
                _reference_links(path, sentences, source, stream if tokenized else None)
                for path, stream in zip(links, streams, strict=False)
            ]
    return Benchmark(
        list(zip(*streams, strict=True)),
        sentences,
        alignments,
        language_code(language) if language else language_of(references[0]),
        tokenized,
        lowercase,
        frozenset().union(*edits),
        verbatim,
        TOKENIZER_OF_LANGUAGE.get(language_code(language)) if language else None,
    )


def _read_text(path: Path | None, verbatim: bool) -> tuple[list[str], frozenset[str]]:
    given = [line for block in read_line_blocks(path, normalized=False) for line in block]
    lines = given if verbatim else list(map(normalize, given))
    return lines, frozenset([NORMALIZED] * (lines != given))


def _reference_links(path: Path, source: list[Sentence], source_path: Path, reference: list[str] | None) -> Ragged:
    """Read a reference's word alignment. The tokens of a raw reference are unknown, so only the source is checked."""
    links = read_alignments(path, source, None, source_path)
    return links if reference is None else read_alignments(path, source, split_linked(reference, links, 1), source_path)


def _say_empty(path: Path, lines: Sequence[str], is_left_out: bool) -> None:
    if empty := [number for number, line in enumerate(lines, 1) if not line.strip()]:
        effect = "Where a sentence has another, that alone counts" if is_left_out else "They are scored as they are"
        notice(
            f"{name_of(path)}: {len(empty):,} of {len(lines):,} references are empty, from line {empty[0]}. {effect}."
        )


def _holds_records(path: Path | None, lines: Sequence[str]) -> bool:
    return (path is not None and "jsonl" in content_suffixes(path)) or (
        len(lines) > 0 and lines[0].startswith('{"text":')
    )


def _parse_records(path: Path | None, lines: Sequence[str], source: Sequence[Sentence] | None) -> Output:
    records: list[_TranslationFields] = []
    for number, line in enumerate(lines, 1):
        try:
            records.append(_TranslationFields.model_validate_json(line))
        except pydantic.ValidationError as invalid:
            error = invalid.errors()[0]
            cause = f"is not a translation record ({': '.join([*map(str, error['loc'][:1]), error['msg']])})"
            raise InputError(path, number, cause, _WRITE_AGAIN) from None
        if source is not None and (fault := _find_misfit(records[-1], len(source[number - 1]))):
            raise InputError(path, number, fault, "Give the source as the decoder saw it, tokenised")
        if records[-1].layers != records[0].layers:
            raise InputError(path, number, "has other fields than line 1", _WRITE_AGAIN)
    links = [record.links for record in records if record.links is not None]
    orders = [record.order for record in records if record.order is not None]
    features = [record.features for record in records]
    return Output([record.text for record in records], links or None, orders or None, features=features)


def _find_misfit(record: _TranslationFields, length: int) -> str | None:
    last = max([*(record.order or ()), *(position for position, _ in record.links or ())], default=-1)
    if last >= length:
        return f"names source position {last}, but the sentence has {length} words"
    if record.links is None and record.order is not None and sorted(record.order) != list(range(length)):
        return "has no links, and an order that does not name each source word once"
    return None
