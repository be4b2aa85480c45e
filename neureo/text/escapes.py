"""Moses' escapes for the characters that its formats reserve.

Inside Neureo words are plain. Tokenised text, tables and language models are unescaped once as they are read, and
files for Moses are escaped once as they are written.
"""

import re
from sys import intern

from neureo.text.tracing import Traced

_ESCAPES = {
    "&": "&amp;", "|": "&#124;", "<": "&lt;", ">": "&gt;", "[": "&#91;", "]": "&#93;", "'": "&apos;", '"': "&quot;",
}  # fmt: skip
_TRANSLATION = str.maketrans(_ESCAPES)
_CHARACTERS = {escaped: character for character, escaped in _ESCAPES.items()}
_ESCAPED = re.compile("|".join(_CHARACTERS))


def escape(text: str) -> str:
    return text.translate(_TRANSLATION)


def unescape(text: str) -> str:
    return _ESCAPED.sub(lambda match: _CHARACTERS[match[0]], text) if "&" in text else text


def unescape_traced(text: Traced) -> Traced:
    return text.replaced((*match.span(), _CHARACTERS[match[0]]) for match in _ESCAPED.finditer(text.text))


def unescape_words(words: list[str]) -> list[str]:
    return [intern(unescape(word)) if "&" in word else word for word in words]
