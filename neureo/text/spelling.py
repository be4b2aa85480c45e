"""One spelling for the letters that Arabic sources write inconsistently."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

_ORNAMENTS = re.compile("[\u0610-\u061a\u064b-\u065f\u0670\u0640]")  # diacritics and tatweel
_PRESENTATION_FORMS = re.compile("[\ufb50-\ufdef\ufe70-\ufefc]+")
_DIGITS = str.maketrans("٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹٫٬", "01234567890123456789.,")
_LETTERS = str.maketrans("أإآٱىیک", "ااااييك")


def plain(text: str) -> str:
    """Without diacritics, tatweel and typeset letter shapes, and with ASCII digits."""
    text = _PRESENTATION_FORMS.sub(lambda forms: unicodedata.normalize("NFKC", forms[0]), text)
    return _ORNAMENTS.sub("", text).translate(_DIGITS)


def unify_letters(text: str) -> str:
    """Bare alif for its variants, and ya for alif maqsura. The length stays the same."""
    return text.translate(_LETTERS)


def normalize_word(word: str) -> str:
    """Both steps, for a token that must stay one token."""
    return unify_letters(plain(word).replace(" ", "") or word)


def usual_spellings(words: Iterable[str]) -> dict[str, str]:
    """For each word with unified letters, its most frequent spelling, where that is another."""
    usual = {unify_letters(word): word for word, _ in reversed(Counter(words).most_common())}
    return {unified: word for unified, word in usual.items() if unified != word}
