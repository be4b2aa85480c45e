"""Marks that are words to the models. A placeholder, an address or a rare number is seen as its class."""

import unicodedata
from functools import lru_cache
from typing import NamedTuple
from zlib import crc32

import regex

from neureo.text.markup import patterns

STRING, COUNT, ADDRESS = "⟨string⟩", "⟨count⟩", "⟨address⟩"
NUMBER, YEAR, DECIMAL = "⟨number⟩", "⟨year⟩", "⟨decimal⟩"
NUMBERS, PLACEHOLDERS = (NUMBER, YEAR, DECIMAL), (STRING, COUNT)
CLASSES = frozenset((*NUMBERS, *PLACEHOLDERS, ADDRESS))

_SMALL_DIGITS = 2  # such numbers are frequent enough to be words, and their neighbours agree with them
_CLASS = regex.compile(
    rf"""(?P<number>[\-−]?{patterns.NUMERAL}(?:[\-–:/]{patterns.NUMERAL})*)
    | (?P<placeholder>{patterns.PLACEHOLDER}|{patterns.BARE_PLACEHOLDER}) | (?P<address>{patterns.ADDRESS})""",
    patterns.FLAGS,
)
_COUNT = regex.compile(r"%(?:\(\w+\))?[^a-zA-Z]*[hlLqjzt]*[diuf]")
_YEAR = regex.compile(r"1\d\d\d|20\d\d")
_DECIMAL = regex.compile(r".*[.,٫](?:\d\d?|\d{4,})")
_UNNUMBERED = regex.compile(
    rf"(?:%%|%\(|%\d+\$|%[A-Z_]\w+%|\{{\{{)(*SKIP)(*FAIL) | {patterns.PRINTF} | \{{(?:[:!][^{{}}]*)?\}}",
    patterns.FLAGS,
)
_SUSPECT = regex.compile(r"[\d%${@.:<>&⟨]")
_VERBATIM = regex.compile(rf"%%|[<>]|{patterns.ENTITY}|</\w+>|<\w+/>")
_LONE_TAG = regex.compile(r"<\p{L}[\w\-]*>")


class Signature(NamedTuple):
    """Hashes of a word's marks, or 0. A phrase and its translation must have the same sums."""

    codes: int = 0  # placeholders, addresses and what is left of markup
    numbers: int = 0
    small_numbers: int = 0


def class_of(word: str) -> str | None:
    if word in CLASSES:
        return word
    if word.isalpha() or not (match := _CLASS.fullmatch(word)):
        return None
    if match["placeholder"]:
        return COUNT if _COUNT.fullmatch(word) else STRING
    if match["address"]:
        return ADDRESS
    if word.isdecimal() and len(word) <= _SMALL_DIGITS:
        return None
    return YEAR if _YEAR.fullmatch(word) else DECIMAL if _DECIMAL.fullmatch(word) else NUMBER


def count_unnumbered(text: str) -> int:
    """The placeholders of which only their order says which value they take."""
    return len(_UNNUMBERED.findall(text))


def signature(word: str) -> Signature:
    return _signature(word) if _SUSPECT.search(word) else Signature()


@lru_cache(2**14)
def _signature(word: str) -> Signature:
    if word in NUMBERS:
        return Signature(numbers=_hash(NUMBER))
    if class_of(word) not in (None, *NUMBERS) or _VERBATIM.fullmatch(word):
        return Signature(codes=_hash(word))
    if _LONE_TAG.fullmatch(word):  # `<file>` may become `<Datei>`
        return Signature(codes=_hash("<>"))
    inside = [(word[start:end], kind) for start, end, kind in patterns.find_marks(word)]
    runs = [_digits(text) for text, kind in inside if kind == "number"]
    return Signature(
        codes=sum(_hash(text) for text, kind in inside if kind != "number"),
        numbers=sum(_hash(run) for run in runs if len(run) > _SMALL_DIGITS),
        small_numbers=sum(_hash(run) for run in runs if len(run) <= _SMALL_DIGITS),
    )


def _digits(number: str) -> str:
    return "".join(str(unicodedata.decimal(digit)) for digit in number if digit.isdecimal())


def _hash(text: str) -> int:
    """Squared, since sums of plain checksums of similar texts are often equal."""
    return crc32(text.encode(errors="replace")) ** 2 % (2**31 - 1) + 1
