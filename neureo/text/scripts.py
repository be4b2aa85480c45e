"""What a text's letters say about how it is written."""

import unicodedata
from collections.abc import Sequence
from typing import TypeVar

import regex

Line = TypeVar("Line")

# Letters of the scripts that put no spaces between words, with the Japanese length marks and the Tibetan syllable dot.
UNSPACED = (
    r"[[[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]&&[\p{L}\p{M}\p{Nl}]]"
    r"ーｰ〆ﾞﾟ་]"
)
_UNSPACED = regex.compile(UNSPACED, regex.V1)


def is_unspaced(word: str) -> bool:
    """Whether a word starts in a script without spaces."""
    return not word.isascii() and _UNSPACED.match(word) is not None


def lacks_spaces(lines: Sequence[str]) -> bool:
    """Whether a text is mainly in a script that puts no spaces between words."""
    text = "".join(sample(lines, 2_000))
    unspaced = len(_UNSPACED.findall(text))
    # Names and terms in Latin letters take several letters to say what one Han character does.
    return 3 * unspaced > sum(map(str.isalpha, _UNSPACED.sub("", text)))


def script_of(word: str) -> str | None:
    """The script of a word's first letter, as `LATIN`. All those without spaces count as one."""
    letter = next(filter(str.isalpha, word), None)
    if letter is None:
        return None
    return "UNSPACED" if is_unspaced(letter) else unicodedata.name(letter, "").partition(" ")[0]


def sample(lines: Sequence[Line], most: int) -> Sequence[Line]:
    return lines[:: len(lines) // most + 1]
