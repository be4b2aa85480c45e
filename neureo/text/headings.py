"""Text in capitals or in Title Case: read as ordinary words, and written in its style again."""

from collections.abc import Collection, Sequence
from typing import Literal

from neureo.text.casing import Truecaser, is_technical

# `title` has a capital on every word, and `headline` leaves short words without.
Heading = Literal["capitals", "title", "headline"]

_SHORT_WORD = 4


def heading_of(words: Sequence[str], truecaser: Truecaser) -> Heading | None:
    """Names and acronyms show no style: it takes words that are usually written otherwise."""
    if any(len(word) > _SHORT_WORD and word.islower() and word.isalpha() for word in words):
        return None
    cased = [word for word in words if _has_case(word)]
    if all(map(str.isupper, cased)):
        return "capitals" if any(len(word) > 1 and not truecaser.unstyled(word).isupper() for word in cased) else None
    small = sum(word[0].islower() for word in cased)
    raised = sum(word.istitle() and truecaser.unstyled(word).islower() for word in cased[1:])
    if raised < 2 or raised < small:
        return None
    return "headline" if small else "title"


def shouted(words: Sequence[str], truecaser: Truecaser) -> set[int]:
    """The words that are in capitals for emphasis: in a run of such, or in a form that the text never had."""
    upper = {at for at, word in enumerate(words) if word.isupper() and _has_case(word)}
    return {
        at
        for at in upper
        if not truecaser.unstyled(words[at]).isupper()
        and (upper & {at - 1, at + 1} or (len(words[at]) > 1 and not truecaser.has_form(words[at])))
    }


def truecased(words: Sequence[str], truecaser: Truecaser, starts: Collection[int]) -> list[str]:
    cased = truecaser.truecase(words, starts)
    if heading_of(words, truecaser):
        styled: Collection[int] = [at for at, word in enumerate(words) if _has_case(word) and word[0].isupper()]
    else:
        styled = shouted(words, truecaser) if any(map(str.isupper, words)) else ()
    for at in styled:
        if words[at].isupper() or cased[at] == words[at]:
            cased[at] = truecaser.unstyled(words[at])
    return cased


def in_style(word: str, heading: Heading, truecaser: Truecaser) -> str:
    if heading == "capitals":
        return word if is_technical(word.lstrip("'’")) else truecaser.in_capitals(word)
    return truecaser.capitalized(word) if heading == "title" or len(word) >= _SHORT_WORD else word


def _has_case(word: str) -> bool:
    return word[0].lower() != word[0].upper() and not is_technical(word)
