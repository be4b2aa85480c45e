"""Test sets and outputs read from files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pydantic

from neureo.align.links import read_links
from neureo.align.order import reference_order
from neureo.console import status
from neureo.errors import InputError, NeureoError
from neureo.metrics.benchmark import Benchmark, Output
from neureo.text.conllu import read_conllu
from neureo.text.languages import content_suffixes, language_code, language_of
from neureo.text.reader import read_lines
from neureo.text.sentence import Sentence
from neureo.text.tokenized import check_line_counts, read_layer, read_sentences

_WRITE_AGAIN = "Write it with `neureo translate --output-format jsonl`"
_FINAL_MARKS = ".!?؟。！？"

_Position = Annotated[int, pydantic.Field(ge=0, lt=2**31)]


class _Record(pydantic.BaseModel):
    """What scoring needs of a line from `neureo translate --output-format jsonl`."""

    text: str
    links: list[tuple[_Position, _Position]] | None = None
    order: list[_Position] | None = None

    @property
    def layers(self) -> tuple[bool, bool]:
        return self.links is not None, self.order is not None


def read_output(path: Path | None, links: Path | None = None, source: Sequence[Sentence] | None = None) -> Output:
    """Plain text with an optional file of links, or JSON Lines. Positions are checked against `source`, if given."""
    lines = list(read_lines(path))
    if source is not None:
        check_line_counts(path, len(lines), Path("the source text"), len(source))
    output = _parse_records(path, lines, source) if _holds_records(path, lines) else Output(lines)
    if links is None:
        return output
    if source is None:
        raise NeureoError("An output's links need the source text. Give it with --source.")
    rows = read_links(links, source).rows()
    return Output(
        output.texts, rows, [reference_order(row, len(words)) for row, words in zip(rows, source, strict=True)]
    )


def read_outputs(paths: Sequence[Path], benchmark: Benchmark | None = None) -> dict[str, Output]:
    """Outputs by the shortest names that tell them apart: the files', their folders', or the whole paths."""
    namings = [[path.name for path in paths], [path.absolute().parent.name for path in paths], list(map(str, paths))]
    names = next((naming for naming in namings if len(set(naming)) == len(paths)), None)
    if names is None:
        raise NeureoError("An output is named twice. Give each file once.")
    outputs = [read_output(path, source=benchmark.source if benchmark else None) for path in paths]
    other, count = (Path("the reference"), len(benchmark)) if benchmark else (paths[0], len(outputs[0].texts))
    for path, output in zip(paths, outputs, strict=True):
        check_line_counts(path, len(output.texts), other, count)
    return dict(zip(names, outputs, strict=True))


def read_source(path: Path, tags: Path | None = None) -> list[Sentence]:
    """Tokenised text, or CoNLL-U if the file's name says so."""
    if not any(suffix.startswith("conll") for suffix in content_suffixes(path)):
        return read_sentences(path, tags)
    sentences = list(read_conllu(path))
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
) -> Benchmark:
    """`links` go with the references in order. The first reference decides `language` and `tokenized` if need be."""
    if source is None and (links or tags):
        raise NeureoError("Links and tags need the source text. Give it with --source.")
    if len(links) > len(references):
        raise NeureoError(f"{len(links)} files of links for {len(references)} of references. Give at most one each.")
    streams = [list(read_lines(path)) for path in references]
    if not streams[0]:
        raise InputError(references[0], None, "is empty", "Give one reference per line")
    for path, stream in zip(references, streams, strict=True):
        check_line_counts(path, len(stream), references[0], len(streams[0]))
    sentences = None if source is None else read_source(source, tags)
    if sentences is not None:
        check_line_counts(source, len(sentences), references[0], len(streams[0]))
    if tokenized is None:
        tokenized = _looks_tokenized(streams[0])
        if tokenized:
            status(f"{references[0]} looks tokenised, so BLEU splits it on spaces only.")
    alignments = [
        # The tokens to which raw references were aligned are not known, so only the source side can be checked.
        read_links(path, sentences or (), [line.split() for line in stream] if tokenized else None, source)
        for path, stream in zip(links, streams, strict=False)
    ]
    language = language_code(language) if language else language_of(references[0])
    return Benchmark(list(zip(*streams, strict=True)), sentences, alignments, language, tokenized, lowercase)


def _looks_tokenized(lines: Sequence[str]) -> bool:
    """Whether most sentence-final marks stand alone."""
    last_words = [words[-1] for words in map(str.split, lines) if words and words[-1][-1] in _FINAL_MARKS]
    return sum(len(word) == 1 for word in last_words) > len(last_words) / 2


def _holds_records(path: Path | None, lines: Sequence[str]) -> bool:
    return (path is not None and "jsonl" in content_suffixes(path)) or (
        len(lines) > 0 and lines[0].startswith('{"text":')
    )


def _parse_records(path: Path | None, lines: Sequence[str], source: Sequence[Sentence] | None) -> Output:
    records: list[_Record] = []
    for number, line in enumerate(lines, 1):
        try:
            records.append(_Record.model_validate_json(line))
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
    return Output([record.text for record in records], links or None, orders or None)


def _find_misfit(record: _Record, length: int) -> str | None:
    last = max([*(record.order or ()), *(position for position, _ in record.links or ())], default=-1)
    if last >= length:
        return f"names source position {last}, but the sentence has {length} words"
    if record.links is None and record.order is not None and sorted(record.order) != list(range(length)):
        return "has no links, and an order that does not name each source word once"
    return None
