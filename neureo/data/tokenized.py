"""Reads tokenised text, and the files of tags and chunk labels that match it line by line."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from neureo.core.arrays import Ragged
from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.data.reader import name_of, read_lines
from neureo.text.escapes import split_counted, split_tokens
from neureo.text.sentence import Sentence

_BEGIN, _END = re.compile(r"^\s*<s>(\s+|$)"), re.compile(r"(^|\s)</s>\s*$")


def read_sentences(path: Path | None, tags: Path | None = None, chunks: Path | None = None) -> list[Sentence]:
    """Reads tokenised text, with optional files of one tag, or one BIO chunk label, per token."""
    return labelled_sentences(list(read_lines(path)), path, tags, chunks)


def labelled_sentences(
    lines: Sequence[str], path: Path | None, tags: Path | None, chunks: Path | None, links: Ragged | None = None
) -> list[Sentence]:
    """Makes sentences of the `lines` of the file `path`, with their tags and chunk labels.

    The number of labels, or else the word alignment `links`, decides whether a no-break space parts two words.
    """
    layers = [_read_labels(file, len(lines), path) for file in (tags, chunks)]
    if counted := layers[0] or layers[1]:
        words = list(map(_interned, split_counted(lines, list(map(len, counted)))))
    else:
        words = split_linked(lines, links, side=0)
    for file, kind, layer in zip((tags, chunks), ("tags", "chunk labels"), layers, strict=True):
        _check_labels(file, kind, layer, words)
    absent = [None] * len(words)
    return list(map(Sentence, words, layers[0] or absent, layers[1] or absent))


def split_linked(lines: Sequence[str], links: Ragged | None, side: int) -> list[list[str]]:
    """Splits the source (0) or target (1) into tokens. The word alignment, if any, decides about no-break spaces."""
    if links is None or all(map(str.isprintable, lines)):
        return [_interned(split_tokens(line)) for line in lines]
    return list(map(_interned, split_counted(lines, [row[:, side].max(initial=-1) + 1 for row in links.rows()])))


def check_line_counts(path: Path | None, count: int, other_path: Path | None, other_count: int) -> None:
    """Raises an error at the first line without a partner, unless two parallel files are equally long."""
    if count != other_count:
        raise InputError(
            path,
            min(count, other_count) + 1,
            f"has {count} lines, but {name_of(other_path)} has {other_count}",
            "The files must match line by line",
        )


def drop_blank_tail(rows: list[Any], count: int) -> None:
    """Drops the rows past `count` if all are blank, since they shift nothing."""
    if not any(rows[count:]):
        del rows[count:]


def check_label_count(path: Path, line: int, kind: str, labels: Sequence[str], words: Sequence[str]) -> None:
    if len(labels) != len(words):
        cause = f"has {len(labels)} {kind} for {len(words)} tokens"
        raise InputError(path, line, cause, "Give one per token, from the same tokenisation")


def read_layer(
    path: Path | None, kind: str, words: list[list[str]], words_path: Path | None
) -> Sequence[list[str] | None]:
    """Reads a file with one label for each of the `words`. Without a file, each sentence has None."""
    layer = _read_labels(path, len(words), words_path)
    _check_labels(path, kind, layer, words)
    return layer or [None] * len(words)


def _read_labels(path: Path | None, count: int, words_path: Path | None) -> list[list[str]]:
    if path is None:
        return []
    layer = [_interned(line.split()) for line in read_lines(path)]
    drop_blank_tail(layer, count)
    check_line_counts(path, len(layer), words_path, count)
    return layer


def _check_labels(path: Path | None, kind: str, layer: list[list[str]], words: list[list[str]]) -> None:
    if path is not None:
        for line, (labels, sentence) in enumerate(zip(layer, words, strict=True), 1):
            check_label_count(path, line, kind, labels, sentence)


def _interned(words: list[str]) -> list[str]:
    """Interns the words, so that a corpus holds each distinct one once."""
    return list(map(sys.intern, words))


def without_markers(lines: Iterable[str], path: Path | None) -> Iterator[str]:
    """Yields the lines without the `<s>` and `</s>` around them, which estimation adds itself."""
    marked = 0
    for line in lines:
        bare = _END.sub("", _BEGIN.sub("", line)) if "s>" in line else line
        marked += len(bare) != len(line)
        yield bare
    if marked:
        notice(f"{name_of(path)}: <s> and </s> around {marked:,} lines are read as sentence markers.")
