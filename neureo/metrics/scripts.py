"""Which of sacreBLEU's tokenisers fits a text. Its own for Japanese and Korean need MeCab, and are not used."""

from collections.abc import Sequence

import regex

TOKENIZER_OF_LANGUAGE = {"zh": "zh", "ja": "char", "th": "char", "lo": "char", "km": "char", "my": "char"}

_OTHER_SCRIPTS = r"\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_HAN, _OTHER_UNSPACED = regex.compile(r"\p{Han}"), regex.compile(f"[{_OTHER_SCRIPTS}]")
_SPACED_WORD = regex.compile(rf"[^\P{{L}}\p{{Han}}{_OTHER_SCRIPTS}]+")


def tokenizer_for(lines: Sequence[str]) -> str:
    """Characters of scripts without spaces count against the words of the others, so a few names decide nothing."""
    text = "\n".join(lines)
    han, other = len(_HAN.findall(text)), len(_OTHER_UNSPACED.findall(text))
    if han + other <= len(_SPACED_WORD.findall(text)):
        return "13a"
    return "char" if other > han / 10 else "zh"
