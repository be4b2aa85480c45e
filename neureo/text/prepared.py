"""Tokenised text that other tools prepared: where its words end."""

import re
from collections.abc import Container, Sequence

from neureo.text.escapes import unescape

_WORD = re.compile(r"\S+(?:[\u00a0\u2007\u202f]\S+)*")


def split_tokens(line: str) -> list[str]:
    """White space separates, but a no-break space inside a word stays there, unless the line has no other spaces."""
    return line.split() if line.isascii() or " " not in line else _WORD.findall(line)


def split_at_plain_spaces(line: str) -> list[str]:
    """As Moses, KenLM and GIZA++ split: any other white space is part of a word, or a word."""
    return list(filter(None, line.replace("\t", " ").split(" ")))


def split_known(line: str, known: Container[str]) -> list[str]:
    """Other white space than spaces and tabs stays in the words that a table knows, and separates elsewhere."""
    if line.isascii():
        return line.split()
    chunks = split_at_plain_spaces(line)
    return [word for chunk in chunks for word in ([chunk] if unescape(chunk) in known else chunk.split())]


def split_counted(lines: Sequence[str], counts: Sequence[int]) -> list[list[str]]:
    """Split as the tool did that gave each line this many tags, or links up to this many words.

    Tools disagree on no-break spaces and their like. One reading holds for all the lines: that which leaves the
    fewest lines too short, and then gives the most their very count.
    """
    readings = (split_tokens, str.split, split_at_plain_spaces)
    disputed = [(line, count) for line, count in zip(lines, counts, strict=False) if not line.isprintable()]
    surpluses = [[len(split(line)) - count for line, count in disputed] for split in readings]
    misfits = [(sum(surplus < 0 for surplus in row), sum(map(bool, row))) for row in surpluses]
    return list(map(readings[misfits.index(min(misfits))], lines))
