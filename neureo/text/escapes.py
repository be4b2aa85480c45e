"""Splits tokenised text into its tokens, and handles Moses' escapes for the characters that its formats reserve.

Inside Neureo words are plain. Tokenised text, tables and language models are unescaped once as they are read, and files
for Moses are escaped once as they are written.
"""

import re
from collections.abc import Container, Sequence
from sys import intern

from neureo.text.tracing import Traced

_ESCAPES = {
    "&": "&amp;", "|": "&#124;", "<": "&lt;", ">": "&gt;", "[": "&#91;", "]": "&#93;", "'": "&apos;", '"': "&quot;",
}  # fmt: skip
_TRANSLATION = str.maketrans(_ESCAPES)
_CHARACTERS = {escaped: character for character, escaped in _ESCAPES.items()}
_ESCAPED = re.compile("|".join(_CHARACTERS))


_WORD = re.compile(r"\S+(?:[\u00a0\u2007\u202f]\S+)*")


def escape(text: str) -> str:
    return text.translate(_TRANSLATION)


def unescape(text: str) -> str:
    return _ESCAPED.sub(lambda match: _CHARACTERS[match[0]], text) if "&" in text else text


def unescape_traced(text: Traced) -> Traced:
    return text.replaced((*match.span(), _CHARACTERS[match[0]]) for match in _ESCAPED.finditer(text.text))


def unescape_words(words: list[str]) -> list[str]:
    return [intern(unescape(word)) if "&" in word else word for word in words]


def split_tokens(line: str) -> list[str]:
    """Split at white space. A no-break space inside a word stays there, unless the line has no other spaces."""
    return line.split() if line.isascii() or " " not in line else _WORD.findall(line)


def split_at_plain_spaces(line: str) -> list[str]:
    """Split at spaces and tabs, as Moses, KenLM and GIZA++ do. Any other white space is part of a word, or a word."""
    return list(filter(None, line.replace("\t", " ").split(" ")))


def split_known(line: str, known: Container[str]) -> list[str]:
    """Split at white space, but keep other kinds than spaces and tabs inside the words that a table knows."""
    if line.isascii() or line.isprintable():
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
