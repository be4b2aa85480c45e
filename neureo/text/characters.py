"""Unicode normalisation, and the writing systems that need rules of their own."""

import re
import unicodedata
from collections.abc import Sequence
from typing import TypeVar

import regex

# Direction marks and byte-order marks (joined files have them anywhere) change no word.
_INVISIBLE = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
# Typesetting: soft hyphens, word joiners, hyphens that do not break, and the Latin and Armenian ligatures.
_TYPESET = re.compile("[\xad\u034f\u2010\u2011\u2060-\u2064\u0132\u0133\ufb00-\ufb06\ufb13-\ufb17]")
_PLAIN = dict.fromkeys("\xad\u034f\u2060\u2061\u2062\u2063\u2064", "") | dict.fromkeys("\u2010\u2011", "-")

# The direction marks that are learned at the ends of a line. Those that work in pairs could be left without a partner.
_LEADING_MARKS, _TRAILING_MARKS = "\u061c\u200e\u200f\u202b", "\u061c\u200e\u200f"
_BESIDE_SYNTAX = re.compile(r'\ufeff|^_+|_+(?=")|(?<=["}])_+(?=[\t,;]|$)'.replace("_", _INVISIBLE.pattern))

ZERO_WIDTH_SPACE = "\u200b"
WORD_SEPARATORS = ZERO_WIDTH_SPACE + "\u1361\u16eb\U0001039f\U000103d0\U0001091f"  # Ethiopic and older scripts


Line = TypeVar("Line")

# Letters of the scripts that put no spaces between words, with the Japanese length marks and the Tibetan syllable dot.
UNSPACED = (
    r"[[[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]&&[\p{L}\p{M}\p{Nl}]]"
    r"ーｰ〆ﾞﾟ་]"
)
_UNSPACED = regex.compile(UNSPACED, regex.V1)


def normalize(text: str) -> str:
    """Compose accents and drop invisible marks. Lines from the reader have had this done."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def normalize_record(text: str) -> str:
    """Normalise a line that has several fields, but leave the direction marks that cannot hide its syntax."""
    return text if text.isascii() else unicodedata.normalize("NFC", _BESIDE_SYNTAX.sub("", text))


def direction_marks(line: str) -> tuple[str, str]:
    """Give the direction mark that a line starts with and the one that it ends with, where it has any."""
    line = line.strip(" \t\r\n\ufeff")
    return line[:1] * (line[:1] in _LEADING_MARKS), line[-1:] * (line[-1:] in _TRAILING_MARKS)


def without_typesetting(text: str) -> str:
    """Replace ligatures, soft hyphens and their like, which would hide a word from the tables."""
    if text.isascii() or not _TYPESET.search(text):
        return text
    return normalize(_TYPESET.sub(lambda sign: _PLAIN.get(sign[0], unicodedata.normalize("NFKC", sign[0])), text))


def is_unspaced(word: str) -> bool:
    """Say whether a word starts in a script without spaces."""
    return not word.isascii() and _UNSPACED.match(word) is not None


def lacks_spaces(lines: Sequence[str]) -> bool:
    """Say whether a text is mainly in a script that puts no spaces between words."""
    text = "".join(sample(lines, 2_000))
    unspaced = len(_UNSPACED.findall(text))
    # Names and terms in Latin letters take several letters to say what one Han character does.
    return 3 * unspaced > sum(map(str.isalpha, _UNSPACED.sub("", text)))


def script_of(word: str) -> str | None:
    """Name the script of a word's first letter, as `LATIN`. All those without spaces count as one."""
    letter = next(filter(str.isalpha, word), None)
    if letter is None:
        return None
    return "UNSPACED" if is_unspaced(letter) else unicodedata.name(letter, "").partition(" ")[0]


def sample(lines: Sequence[Line], most: int) -> Sequence[Line]:
    """Take evenly spaced lines, no more than `most`."""
    return lines[:: len(lines) // most + 1]
