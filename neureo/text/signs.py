"""Signs that are letters in some spellings, as `+` is a vowel in Wixarika."""

import re
from collections import Counter

_CANDIDATES = "+'´¨^~=*@#&"
_LEAST_SHARE = 0.01  # of all words, those with the sign between two letters
_LEAST_WORDS = 10  # distinct ones
_CLITICS = 10


def word_signs(text: str) -> str:
    """Those that often stand inside words. An apostrophe that only parts a few clitics from their words is none."""
    least, signs = _LEAST_SHARE * len(text.split()), ""
    text = text.replace("’", "'")
    for sign in (sign for sign in _CANDIDATES if text.count(sign) >= max(least, _LEAST_WORDS)):
        sides = re.findall(rf"\b([^\W\d_]+){re.escape(sign)}(?=([^\W\d_]+))", text.lower())
        is_clitic = any(
            2 * sum(count for _, count in Counter(side).most_common(_CLITICS)) > len(sides)
            for side in zip(*sides, strict=True)
        )
        if len(sides) >= least and len(set(sides)) >= _LEAST_WORDS and not (is_clitic and sign in "'´*"):
            signs += "'’" if sign == "'" else sign
    return signs
