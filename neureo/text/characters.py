"""Characters that change no word."""

import re
import unicodedata

# Direction marks and byte-order marks (joined files have them anywhere) change no word.
_INVISIBLE = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]")


def normalize(text: str) -> str:
    """Compose accents and drop invisible marks. Lines from the reader have had this done."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
