"""Characters that change no word."""

import re
import unicodedata

# Direction marks and byte-order marks (joined files have them anywhere) change no word.
_INVISIBLE = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
# Typesetting: soft hyphens, word joiners, hyphens that do not break, and the Latin and Armenian ligatures.
_TYPESET = re.compile("[\xad\u034f\u2010\u2011\u2060-\u2064\u0132\u0133\ufb00-\ufb06\ufb13-\ufb17]")
_PLAIN = dict.fromkeys("\xad\u034f\u2060\u2061\u2062\u2063\u2064", "") | dict.fromkeys("\u2010\u2011", "-")

ZERO_WIDTH_SPACE = "\u200b"
WORD_SEPARATORS = ZERO_WIDTH_SPACE + "\u1361\u16eb\U0001039f\U000103d0\U0001091f"  # Ethiopic and older scripts


def normalize(text: str) -> str:
    """Compose accents and drop invisible marks. Lines from the reader have had this done."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def without_typesetting(text: str) -> str:
    """With the letters that the tables know, where a typesetter's characters would hide a word."""
    if text.isascii() or not _TYPESET.search(text):
        return text
    return normalize(_TYPESET.sub(lambda sign: _PLAIN.get(sign[0], unicodedata.normalize("NFKC", sign[0])), text))
