"""A command's input in any of its formats, in batches that are handed on as soon as their lines are there."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from neureo.errors import InputError, NeureoError
from neureo.lattice.graph import Lattice
from neureo.lattice.jsonl import parse_lattice
from neureo.lattice.settings import PlfWeights
from neureo.limits import MAX_SENTENCE_TOKENS
from neureo.model.batching import in_batches
from neureo.model.frontend import Frontend
from neureo.model.settings import InputFormat
from neureo.moses.plf import PlfReader
from neureo.text.conllu import parse_conllu
from neureo.text.reader import read_line_blocks, read_lines, require_file
from neureo.text.sentence import Sentence
from neureo.text.tokenized import check_label_count, check_line_counts


class InputSpec(NamedTuple):
    path: Path | None  # None is standard input
    format: InputFormat = "text"
    tokenized: bool = False
    tags: Path | None = None
    plf_weights: PlfWeights = "auto"


def read_batches(spec: InputSpec, frontend: Frontend) -> Iterator[list[Sentence | Lattice]]:
    lines = _Lines(spec.path)

    def checked(source: Sentence | Lattice) -> Sentence | Lattice:
        if isinstance(source, Sentence) and len(source) > MAX_SENTENCE_TOKENS:
            cause = f"has {len(source):,} tokens, over the limit of {MAX_SENTENCE_TOKENS:,}"
            raise InputError(spec.path, lines.count, cause, "Give one sentence per line")
        return source

    return in_batches(map(checked, _parse(spec, frontend, lines)), lambda: lines.is_drained)


def check_input(spec: InputSpec) -> None:
    """Fail before a model is loaded."""
    for path in (spec.path, spec.tags):
        if path is not None:
            require_file(path)
    if spec.tags is not None and spec.format != "text":
        raise NeureoError(f"--tags goes with text, not with {spec.format}. Leave it out.")


class _Lines:
    """Knows whether another line is at hand, or would have to be waited for."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.count = 0
        self.is_drained = False

    def __iter__(self) -> Iterator[str]:
        for block in read_line_blocks(self._path):
            for index, line in enumerate(block, 1):
                self.count += 1
                self.is_drained = index == len(block)
                yield line


def _parse(spec: InputSpec, frontend: Frontend, lines: Iterable[str]) -> Iterator[Sentence | Lattice]:
    if spec.format == "conllu":
        return (frontend.annotated(sentence, spec.tokenized) for sentence in parse_conllu(lines, spec.path))
    if spec.format == "plf":
        reader = PlfReader(spec.path, spec.plf_weights)
        return (reader.parse(line, number) for number, line in enumerate(lines, 1))
    if spec.format == "lattice":
        return (parse_lattice(line, spec.path, number) for number, line in enumerate(lines, 1))
    if spec.tags is not None:
        return _tagged(spec, spec.tags, frontend, lines)
    return (frontend.sentence(line, spec.tokenized or _is_too_long(line)) for line in lines)


def _is_too_long(line: str) -> bool:
    """Tokenising could take minutes on such a line, and would only add tokens."""
    return len(line.split(maxsplit=MAX_SENTENCE_TOKENS)) > MAX_SENTENCE_TOKENS


def _tagged(spec: InputSpec, tags_path: Path, frontend: Frontend, lines: Iterable[str]) -> Iterator[Sentence]:
    tag_lines, text_lines, count = read_lines(tags_path), iter(lines), 0
    for count, line in enumerate(text_lines, 1):
        if (tag_line := next(tag_lines, None)) is None:
            cause = f"ends here, but {spec.path or 'standard input'} goes on"
            raise InputError(tags_path, count, cause, "The files must match line by line")
        tokens, tags = frontend.tokens(line, spec.tokenized), tag_line.split()
        check_label_count(tags_path, count, "tags", tags, tokens)
        yield frontend.annotated(Sentence(tokens, tags), spec.tokenized)
    check_line_counts(tags_path, count + sum(1 for _ in tag_lines), spec.path, count)
