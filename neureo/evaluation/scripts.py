"""How BLEU should split a text: whether it is tokenised already, and else which of sacreBLEU's tokenisers fits.

Those for Japanese and Korean need MeCab, and are not used.
"""

from collections.abc import Sequence

import regex

from neureo.text.scripts import UNSPACED, is_unspaced, lacks_spaces

TOKENIZER_OF_LANGUAGE = {"zh": "zh", **dict.fromkeys(("ja", "th", "lo", "km", "my", "bo", "dz"), "char")}

_HAN, _UNSPACED = regex.compile(r"\p{Han}"), regex.compile(UNSPACED, regex.V1)
_SPACED_WORD = regex.compile(rf"[[\p{{L}}\p{{M}}]--{UNSPACED}]+", regex.V1)
_STOPS, _COMMAS = ".。！？", ",،，、"
_SPACED_BY_SOME = "!?؟।"  # French puts a space before the first two, and many writers one before the others
_LONGEST_MEAN_WORD = 10  # characters; in a script without spaces, longer runs are phrases


def tokenizer_for(lines: Sequence[str]) -> str:
    """Characters of scripts without spaces count against the words of the others, so a few names decide nothing."""
    text = "\n".join(lines)
    han, unspaced = len(_HAN.findall(text)), len(_UNSPACED.findall(text))
    if unspaced <= len(_SPACED_WORD.findall(text)):
        return "13a"
    return "char" if unspaced - han > han / 10 else "zh"


def looks_tokenized(lines: Sequence[str]) -> bool:
    """Whether most commas and final stops stand alone. Other marks count only in a text without those or capitals."""
    sentences = list(filter(None, map(str.split, lines)))
    if lacks_spaces(lines):
        runs = [len(word) for words in sentences for word in words if is_unspaced(word)]
        if sum(runs) > _LONGEST_MEAN_WORD * len(runs):
            return False
    marked = [words[-1] for words in sentences if words[-1][-1] in _STOPS]
    marked += [word for words in sentences for word in words if word[-1] in _COMMAS]
    if not marked and all(line == line.lower() for line in lines):
        marked = [words[-1] for words in sentences if words[-1][-1] in _SPACED_BY_SOME]
    return sum(len(word) == 1 for word in marked) > len(marked) / 2
