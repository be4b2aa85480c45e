"""Reads a user's text, annotation and word alignments as a corpus, in parts, and checks them against each other."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neureo.core.console import tracked
from neureo.core.errors import InputError
from neureo.data.alignments import parse_links
from neureo.data.conllu import read_conllu
from neureo.data.corpus import Corpus, Sentences
from neureo.data.layers import Layer
from neureo.data.parallel import stream_pairs, with_ranges_joined
from neureo.data.reader import name_of, read_lines
from neureo.data.settings import AnnotatedCorpus
from neureo.data.tokenized import check_label_count, check_line_counts, split_linked
from neureo.data.units import Languages
from neureo.text.escapes import split_at_plain_spaces, split_counted
from neureo.text.sentence import Sentence

_PART_PAIRS = 100_000  # enough for tags or links to tell how their tool read no-break spaces
_LABELS = {"tags": "tags", "chunks": "chunk labels"}


class _AnnotatedPair(NamedTuple):
    line: int
    source: str | Sentence
    target: str


def read_parts(files: AnnotatedCorpus, languages: Languages, tokenized: bool = True) -> Iterator[Corpus]:
    """Yields a corpus in parts. Raw text keeps its special spaces, since the output is spaced as this text is."""
    annotation = {"links": files.links, "tags": files.tags, "chunks": files.chunks}
    if files.has_trees:
        return read_sides(files.paths[0], True, files.target, annotation)
    pairs = stream_pairs(files, languages, raw=not tokenized)
    # Annotation goes line by line, so with it every line must stay.
    rows = map(_AnnotatedPair._make, pairs if any(annotation.values()) else with_ranges_joined(pairs, files.paths[0]))
    return _parts(rows, files.paths[0], files.paths[0], annotation, tokenized)


def read_sides(
    source: Path, has_trees: bool, target: Path | None, annotation: Mapping[str, Path | None]
) -> Iterator[Corpus]:
    """Reads tokenised lines or trees, with files of `links`, `tags` and `chunks`. A missing target has empty rows."""
    sentences: Iterator[str | Sentence] = read_conllu(source) if has_trees else read_lines(source)
    rows = (_AnnotatedPair(line, sentence, "") for line, sentence in enumerate(sentences, 1))
    return _parts(rows, source, target or source, {"target": target, **annotation}, True, target is not None)


def _parts(
    rows: Iterator[_AnnotatedPair],
    path: Path,
    numbered: Path,
    beside: Mapping[str, Path | None],
    tokenized: bool,
    has_target: bool = True,
) -> Iterator[Corpus]:
    """Joins the rows of `path` with the files `beside` it. The rows' line numbers are those of `numbered`."""
    files = {name: file for name, file in beside.items() if file is not None}
    done = 0
    for part, columns in _in_step(tracked(rows, "Reading", unit="pair"), path, files):
        source, target = [row.source for row in part], columns.get("target") or [row.target for row in part]
        with _counting_from(done):
            corpus = _annotated(source, target, columns, files, has_target) if tokenized else _raw(source, target)
        places = np.array([(0, row.line) for row in part], np.int32).reshape(-1, 2)
        yield replace(corpus, places=places, files=[name_of(numbered)])
        done += len(part)


def _in_step(
    rows: Iterator[_AnnotatedPair], path: Path, files: Mapping[str, Path]
) -> Iterator[tuple[list[_AnnotatedPair], dict[str, list[str]]]]:
    """Yields at least one part of the rows, with as many lines of each file. Blank lines at the end shift nothing."""
    streams, done, is_last = {name: read_lines(file) for name, file in files.items()}, 0, False
    while not is_last:
        part = list(islice(rows, _PART_PAIRS))
        columns = {name: list(islice(stream, len(part))) for name, stream in streams.items()}
        is_last = len(part) < _PART_PAIRS
        for name, lines in columns.items():
            if len(lines) < len(part):
                check_line_counts(files[name], done + len(lines), path, done + len(part) + sum(1 for _ in rows))
            if is_last and any(rest := [bool(line.strip()) for line in streams[name]]):
                check_line_counts(files[name], done + len(lines) + len(rest), path, done + len(part))
        yield part, columns
        done += len(part)


@contextmanager
def _counting_from(lines_before: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.path, error.line and lines_before + error.line, error.cause, error.remedy) from None


def _raw(source: Sequence[Any], target: Sequence[str]) -> Corpus:
    words = Layer.of(map(split_at_plain_spaces, source))
    return Corpus(Sentences({"words": words}), map(split_at_plain_spaces, target))


def _annotated(
    source: Sequence[Any],
    target_lines: Sequence[str],
    columns: Mapping[str, list[str]],
    files: Mapping[str, Path],
    has_target: bool,
) -> Corpus:
    """Makes a corpus of lines or trees. Labels, or else the alignment, tell whether a no-break space parts words."""
    trees = [row for row in source if isinstance(row, Sentence)]
    lines = [tree.text for tree in trees] or source
    labels = {name: Layer.of(map(str.split, columns[name])) for name in _LABELS if name in columns}
    is_plain = all(map(str.isprintable, chain(lines, target_lines)))
    counting = None if is_plain or "links" not in files else parse_links(columns["links"], files["links"], lines)
    if trees:
        sentences = Sentences.of(trees)
    elif labels:
        sentences = Sentences({"words": Layer.of(split_counted(lines, next(iter(labels.values())).lengths.tolist()))})
    else:
        sentences = Sentences({"words": Layer.of(split_linked(lines, counting, side=0))})
    words, target = sentences.layers["words"], Layer.of(split_linked(target_lines, counting, side=1))
    for name, layer in labels.items():
        for index in np.flatnonzero(layer.lengths != words.lengths)[:1].tolist():
            check_label_count(files[name], index + 1, _LABELS[name], layer[index], words[index])
    if "links" not in files:
        return Corpus(sentences.having(**labels), target)
    links = parse_links(columns["links"], files["links"], words, target if has_target else None)
    return Corpus(sentences.having(**labels), target, links)
