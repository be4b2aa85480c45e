"""The clitics, their marks (`و+ كتاب +ه`), and the spelling rules that apply where they meet a stem."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

MARK = "+"
ARTICLE = "ال"

_PREFIX = re.compile(r"[ء-ي][ء-ْ]*\+")
_SUFFIX = re.compile(r"\+[ء-ي][ء-ْ]*")
_HOST_START = re.compile(r"\+?[ء-ي]|\d")
# How a stem's end is usually written before a pronoun. The plural verb loses its silent alif.
_BOUND_ENDINGS = {"ة": "ت", "ى": "ا", "ء": "ئ", "وا": "و"}


class Analysis(NamedTuple):
    prefixes: tuple[str, ...]
    stem: str
    suffix: str = ""

    def marked(self) -> list[str]:
        return [*(prefix + MARK for prefix in self.prefixes), self.stem, *([MARK + self.suffix] if self.suffix else [])]


def group_parts(parts: Sequence[str]) -> Iterator[list[str]]:
    """The parts of each word in turn. A prefix binds to what follows it, and a suffix to what precedes it."""
    group: list[str] = []
    for part in parts:
        if group and not (MARK in (group[-1][-1], part[0]) and _binds(group[-1], part)):
            yield group
            group = []
        group.append(part)
    if group:
        yield group


@lru_cache(2**16)  # tuning recombines the same words in every candidate
def spell(*parts: str) -> str:
    """One word from its marked parts, by the rules alone."""
    word = previous = ""
    for part in parts:
        if _SUFFIX.fullmatch(part):
            word = _before_suffix(word) + part[1:]
        else:
            letters = part[:-1] if _PREFIX.fullmatch(part) else part
            word += _after_li(letters) if previous.endswith("ل" + MARK) else letters
        previous = part
    return word


def _after_li(stem: str) -> str:
    """After the preposition ل the article loses its alif, and its lam too if a third one would follow."""
    if stem.startswith(ARTICLE + "ل"):
        return stem[2:]
    return stem[1:] if stem.startswith(ARTICLE) else stem


def _before_suffix(word: str) -> str:
    if word.endswith(("على", "إلى", "لدى")):  # prepositions turn to ya
        return word[:-1] + "ي"
    return next(
        (word.removesuffix(free) + bound for free, bound in _BOUND_ENDINGS.items() if word.endswith(free)), word
    )


@lru_cache(2**16)
def _binds(left: str, right: str) -> bool:
    """Clitics attach to Arabic letters, and prefixes to digits too: one before a bracket stands alone."""
    return bool(
        (_PREFIX.fullmatch(left) and _HOST_START.match(right)) or (_SUFFIX.fullmatch(right) and "ء" <= left[-1] <= "ْ")
    )
