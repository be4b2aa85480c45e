"""Tokenised text, and the files that run parallel to it line by line."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from neureo.errors import InputError
from neureo.text.reader import read_lines
from neureo.text.sentence import Sentence


def read_tokens(path: Path | None) -> list[list[str]]:
    # Interned, a corpus holds each distinct word once.
    return [list(map(sys.intern, line.split())) for line in read_lines(path)]


def read_sentences(path: Path | None, tags: Path | None = None, chunks: Path | None = None) -> list[Sentence]:
    """Tokenised text, with optional files of one tag, or one BIO chunk label, per token."""
    words = read_tokens(path)
    layers = [read_layer(layer, kind, words, path) for layer, kind in ((tags, "tags"), (chunks, "chunk labels"))]
    return [Sentence(*row) for row in zip(words, *layers, strict=True)]


def check_line_counts(path: Path | None, count: int, other_path: Path | None, other_count: int) -> None:
    """Fail, naming the first line without a partner, unless two parallel files are equally long."""
    if count != other_count:
        raise InputError(
            path,
            min(count, other_count) + 1,
            f"has {count} lines, but {other_path or 'standard input'} has {other_count}",
            "The files must match line by line",
        )


def drop_blank_tail(rows: list[Any], count: int) -> None:
    """Blank lines past the `count` that a parallel file has shift nothing, so they may go."""
    if not any(rows[count:]):
        del rows[count:]


def check_label_count(path: Path, line: int, kind: str, labels: Sequence[str], words: Sequence[str]) -> None:
    if len(labels) != len(words):
        cause = f"has {len(labels)} {kind} for {len(words)} tokens"
        raise InputError(path, line, cause, "Give one per token, from the same tokenisation")


def read_layer(
    path: Path | None, kind: str, words: list[list[str]], words_path: Path | None
) -> Sequence[list[str] | None]:
    if path is None:
        return [None] * len(words)
    layer = read_tokens(path)
    drop_blank_tail(layer, len(words))
    check_line_counts(path, len(layer), words_path, len(words))
    for line, (labels, sentence) in enumerate(zip(layer, words, strict=True), 1):
        check_label_count(path, line, kind, labels, sentence)
    return layer
