"""Reads a command's input in any of its formats, in batches that are handed on as soon as their lines are there."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypeVar

from neureo.core.errors import InputError, NeureoError
from neureo.data.conllu import SentenceBlock, parse_conllu
from neureo.data.reader import read_line_blocks, read_line_blocks_with_faults, read_lines, require_file
from neureo.data.tokenized import check_line_counts
from neureo.lattice.graph import Lattice
from neureo.lattice.jsonl import parse_lattice
from neureo.lattice.settings import PlfWeights
from neureo.moses.plf import PlfReader
from neureo.text.sentence import Sentence
from neureo.translator.batching import in_batches
from neureo.translator.frontend import Frontend
from neureo.translator.settings import InputFormat
from neureo.translator.source import LabelError, LineError, SourceReader


class InputSpec(NamedTuple):
    """Where a command's input is, and in which format."""

    path: Path | None  # None is standard input
    format: InputFormat = "text"
    tokenized: bool = False
    tags: Path | None = None
    plf_weights: PlfWeights = "auto"


_Line = str | InputError
Parsed = TypeVar("Parsed")


class RawInput(NamedTuple):
    """One input that is not parsed yet, so that a worker process can do that."""

    number: int  # from 0
    line: int  # its first, from 1
    content: _Line | list[_Line] | Lattice  # a line, the lines of a CoNLL-U sentence, or a PLF lattice
    tags: list[str] | None = None


def read_batches(spec: InputSpec, frontend: Frontend) -> Iterator[list[Sentence | Lattice]]:
    """Read the input into the model's words."""
    return parsed_batches(spec, partial(parse_input, spec, frontend.reader))


def parsed_batches(spec: InputSpec, parse: Callable[[RawInput], Parsed]) -> Iterator[list[Parsed]]:
    """Read and parse the input. What comes before a bad input is handed on before its error."""
    lines = _Lines(spec.path, keep_going=False)
    return in_batches(map(parse, _raw(spec, lines)), lambda: lines.is_drained)


def read_raw_batches(spec: InputSpec, size: int, keep_going: bool) -> Iterator[list[RawInput]]:
    """Read the input without parsing it. With `keep_going`, a line that is no text is left for `parse_input`."""
    lines = _Lines(spec.path, keep_going)
    return in_batches(_raw(spec, lines), lambda: lines.is_drained, size)


def parse_input(spec: InputSpec, reader: SourceReader, raw: RawInput) -> Sentence | Lattice:
    """Turn one input into the model's words, or raise the error that names its line."""
    try:
        if isinstance(raw.content, Lattice):
            return raw.content
        if isinstance(raw.content, list):
            return reader.annotated(conllu_block(spec, raw).sentence(), spec.tokenized)
        if spec.format == "text":
            return reader.sentence(_sound(raw.content), spec.tokenized, raw.tags)
        return parse_lattice(_sound(raw.content), spec.path, raw.line)
    except LineError as error:
        path = spec.tags if isinstance(error, LabelError) else spec.path
        raise InputError(path, raw.line, error.cause, error.remedy) from None


def conllu_block(spec: InputSpec, raw: RawInput) -> SentenceBlock:
    assert isinstance(raw.content, list)
    return SentenceBlock(list(map(_sound, raw.content)), spec.path, raw.line)


def check_input(spec: InputSpec) -> None:
    """Check the files and options of the input, so that a mistake shows before a model is loaded."""
    for path in (spec.path, spec.tags):
        if path is not None:
            require_file(path)
    if spec.tags is not None and spec.format != "text":
        raise NeureoError(f"--tags goes with text, not with {spec.format}. Leave it out.")


class _Lines:
    """Iterates over lines, and knows whether another is at hand or would have to be waited for."""

    def __init__(self, path: Path | None, keep_going: bool) -> None:
        self._blocks = read_line_blocks_with_faults(path) if keep_going else read_line_blocks(path)
        self.is_drained = False

    def __iter__(self) -> Iterator[_Line]:
        for block in self._blocks:
            for index, line in enumerate(block, 1):
                self.is_drained = index == len(block)
                yield line


def _raw(spec: InputSpec, lines: _Lines) -> Iterator[RawInput]:
    if spec.format == "conllu":
        return (RawInput(number, before + 1, block) for number, (before, block) in enumerate(_conllu_blocks(lines)))
    if spec.format == "plf":  # parsed here, since earlier lines decide how the weights are read
        plf = PlfReader(spec.path, spec.plf_weights)
        return (RawInput(number, number + 1, _plf_lattice(plf, line, number + 1)) for number, line in enumerate(lines))
    tagged = ((line, None) for line in lines) if spec.tags is None else _tagged(spec.path, spec.tags, lines)
    return (RawInput(number, number + 1, line, tags) for number, (line, tags) in enumerate(tagged))


def _plf_lattice(plf: PlfReader, line: _Line, number: int) -> Lattice | InputError:
    try:
        return plf.parse(_sound(line), number)
    except InputError as error:
        return error


def _sound(line: _Line) -> str:
    if isinstance(line, InputError):
        raise line
    return line


def _tagged(path: Path | None, tags_path: Path, lines: Iterable[_Line]) -> Iterator[tuple[_Line, list[str]]]:
    tag_lines, count = read_lines(tags_path), 0
    for count, line in enumerate(lines, 1):
        if (tag_line := next(tag_lines, None)) is None:
            cause = f"ends here, but {path or 'standard input'} goes on"
            raise InputError(tags_path, count, cause, "The files must match line by line")
        yield line, tag_line.split()
    check_line_counts(tags_path, count + sum(1 for _ in tag_lines), path, count)


def _conllu_blocks(lines: Iterable[_Line]) -> Iterator[tuple[int, list[_Line]]]:
    """Yield the lines of each sentence, with the number of lines before them. Comments on their own go to the next."""
    block: list[_Line] = []
    start = 0  # of the lines since the last blank one
    for number, line in enumerate(chain(lines, [""])):
        if isinstance(line, str) and not line.strip():
            comments = [each for each in block[start:] if isinstance(each, str) and each.lstrip().startswith("#")]
            if start + len(comments) < len(block) or list(parse_conllu(comments)):
                yield number - len(block), block
                block = []
            elif block:
                block.append(line)
            start = len(block)
        else:
            block.append(line)
