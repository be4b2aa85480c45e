"""A command's input in any of its formats, in batches that are handed on as soon as their lines are there."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from neureo.core.errors import InputError, NeureoError
from neureo.data.conllu import parse_conllu
from neureo.data.reader import read_line_blocks, read_line_blocks_with_faults, read_lines, require_file
from neureo.data.tokenized import check_line_counts
from neureo.lattice.graph import Lattice
from neureo.lattice.jsonl import parse_lattice
from neureo.lattice.settings import PlfWeights
from neureo.moses.plf import PlfReader
from neureo.text.sentence import Sentence
from neureo.translator.batching import BATCH_SENTENCES, in_batches
from neureo.translator.frontend import Frontend
from neureo.translator.settings import InputFormat
from neureo.translator.source import LabelError, LineError, SourceReader


class InputSpec(NamedTuple):
    path: Path | None  # None is standard input
    format: InputFormat = "text"
    tokenized: bool = False
    tags: Path | None = None
    plf_weights: PlfWeights = "auto"


OnFault = Callable[[InputError], None]
_Line = str | InputError


def read_batches(
    spec: InputSpec, frontend: Frontend, on_fault: OnFault | None = None, sentences: int = BATCH_SENTENCES
) -> Iterator[list[Sentence | Lattice]]:
    """With `on_fault`, a bad input goes to it, and an empty sentence takes its place."""
    lines = _Lines(spec.path, keep_going=on_fault is not None)

    def sources() -> Iterator[Sentence | Lattice]:
        for parse in _parsers(spec, frontend.reader, lines):
            try:
                source = parse()
            except (InputError, LineError) as error:
                if isinstance(error, LineError):
                    path = spec.tags if isinstance(error, LabelError) else spec.path
                    error = InputError(path, lines.count, error.cause, error.remedy)
                if on_fault is None:
                    raise error from None
                on_fault(error)
                source = Sentence([])
            yield source

    return in_batches(sources(), lambda: lines.is_drained, sentences)


def check_input(spec: InputSpec) -> None:
    """Fail before a model is loaded."""
    for path in (spec.path, spec.tags):
        if path is not None:
            require_file(path)
    if spec.tags is not None and spec.format != "text":
        raise NeureoError(f"--tags goes with text, not with {spec.format}. Leave it out.")


class _Lines:
    """Knows whether another line is at hand, or would have to be waited for."""

    def __init__(self, path: Path | None, keep_going: bool) -> None:
        self._blocks = read_line_blocks_with_faults(path) if keep_going else read_line_blocks(path)
        self.count = 0
        self.is_drained = False

    def __iter__(self) -> Iterator[_Line]:
        for block in self._blocks:
            for index, line in enumerate(block, 1):
                self.count += 1
                self.is_drained = index == len(block)
                yield line


def _parsers(spec: InputSpec, reader: SourceReader, lines: _Lines) -> Iterator[Callable[[], Sentence | Lattice]]:
    """For each input a function that parses it, so that its fault does not end the reading."""
    if spec.format == "conllu":
        return (partial(_tree, spec, reader, *block) for block in _conllu_blocks(lines))
    if spec.format == "text":
        tagged = ((line, None) for line in lines) if spec.tags is None else _tagged(spec.path, spec.tags, lines)
        return (partial(_sentence, reader, line, spec.tokenized, tags) for line, tags in tagged)
    plf = PlfReader(spec.path, spec.plf_weights)

    def lattice(line: _Line, number: int) -> Lattice:
        text = _sound(line)
        return plf.parse(text, number) if spec.format == "plf" else parse_lattice(text, spec.path, number)

    return (partial(lattice, line, number) for number, line in enumerate(lines, 1))


def _sound(line: _Line) -> str:
    if isinstance(line, InputError):
        raise line
    return line


def _sentence(reader: SourceReader, line: _Line, tokenized: bool, tags: list[str] | None) -> Sentence:
    return reader.sentence(_sound(line), tokenized, tags)


def _tagged(path: Path | None, tags_path: Path, lines: Iterable[_Line]) -> Iterator[tuple[_Line, list[str]]]:
    tag_lines, count = read_lines(tags_path), 0
    for count, line in enumerate(lines, 1):
        if (tag_line := next(tag_lines, None)) is None:
            cause = f"ends here, but {path or 'standard input'} goes on"
            raise InputError(tags_path, count, cause, "The files must match line by line")
        yield line, tag_line.split()
    check_line_counts(tags_path, count + sum(1 for _ in tag_lines), path, count)


def _conllu_blocks(lines: Iterable[_Line]) -> Iterator[tuple[int, list[_Line]]]:
    """The lines of each sentence, and how many came before them."""
    block: list[_Line] = []
    for number, line in enumerate(chain(lines, [""])):
        if not isinstance(line, str) or line.strip():
            block.append(line)
        elif block:
            comments = [each for each in block if isinstance(each, str) and each.lstrip().startswith("#")]
            if len(comments) < len(block) or list(parse_conllu(comments)):
                yield number - len(block), block
            block = []


def _tree(spec: InputSpec, reader: SourceReader, lines_before: int, block: list[_Line]) -> Sentence:
    lines = list(map(_sound, block))
    try:
        sentence = next(parse_conllu(lines, spec.path), Sentence([]))
    except InputError as error:
        raise InputError(spec.path, lines_before + (error.line or 1), error.cause, error.remedy) from None
    return reader.annotated(sentence, spec.tokenized)
