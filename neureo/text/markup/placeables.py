"""Placeables: the numbers, placeholders and addresses that a translation must carry over.

A model sees a placeholder, an address or a rare number as its class word. A number is rewritten from the way of the
source text into that of the target text.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple
from zlib import crc32

import regex
from pydantic import Field

from neureo.core.settings import Settings
from neureo.text.characters import sample
from neureo.text.markup import patterns
from neureo.text.markup.patterns import FLAGS, GROUP_SPACES, NUMERAL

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
_DECIMAL = re.compile(r".*[.,٫](?:\d\d?|\d{4,})")
_UNNUMBERED = regex.compile(
    rf"""(?: %% | %\([\w.\-\[\]]+\)[\-+\#\d.]*[A-Za-z] | %\d+\$ | %[A-Z_]\w+% | \{{\{{ ) (*SKIP)(*FAIL)
    | {patterns.PRINTF} | {patterns.RARE_PRINTF} | \{{(?:[:!][^{{}}]*)?\}}""",
    patterns.FLAGS,
)
_SUSPECT = regex.compile(r"[\d%${@.:<>&⟨]")
_VERBATIM = regex.compile(rf"%%|[<>]|{patterns.ENTITY}|</\w+>|<\w+/>")
_LONE_TAG = regex.compile(r"<\p{L}[\w\-]*>")


_NUMBER = regex.compile(NUMERAL, FLAGS)
_FREE = regex.compile(rf"(?<![\p{{Latin}}%\d.\-]){NUMERAL}", FLAGS)  # not in `%5.2f` or `v1.2`
_DIGIT = re.compile(r"\d")
_SEPARATOR = re.compile(r"\D")
_DECIMAL_SIGNS, _OTHER_SIGN = ".,٫", {".": ",", ",": "."}
_GROUPED = re.compile(r"(?!0)\d{1,3}(\D)\d{3}(?:\1\d{3})*")
_LAKHS = re.compile(r"\d\d?(,)(?:\d\d,)+\d{3}")  # 12,34,567
_MILLIONS = re.compile(r"\d{3}\D\d{3}$")


class Signature(NamedTuple):
    """Hashes of a word's placeables, or 0. A phrase and its translation must have the same sums."""

    codes: int = 0  # placeholders, addresses and what is left of markup
    numbers: int = 0
    small_numbers: int = 0


def class_of(word: str) -> str | None:
    """Give the class word that a model sees in place of this word, if any."""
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
    """Count the placeholders of which only their order says which value they take."""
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
    inside = [(word[start:end], kind) for start, end, kind in patterns.find_markup(word)]
    runs = [_digits(text) for text, kind in inside if kind == "number"]
    return Signature(
        codes=sum(_hash(text) for text, kind in inside if kind != "number"),
        numbers=sum(_hash(run) for run in runs if len(run) > _SMALL_DIGITS),
        small_numbers=sum(_hash(run) for run in runs if len(run) <= _SMALL_DIGITS),
    )


def _digits(number: str) -> str:
    return "".join(str(unicodedata.decimal(digit)) for digit in number if digit.isdecimal())


def _hash(text: str) -> int:
    """Hash a text. The checksum is squared, since sums of plain checksums of similar texts are often equal."""
    return crc32(text.encode(errors="replace")) ** 2 % (2**31 - 1) + 1


class _Value(NamedTuple):
    whole: str
    fraction: str
    group: str  # the separator that it had, if any


class NumberStyle(Settings):
    """How a text writes numbers. What is None did not show in the text."""

    decimal: Literal[".", ",", "٫"] | None = None
    group: str | None = Field(None, pattern=r"^\D$")
    lakhs: bool = False  # whether groups after the first have two digits, as in India
    zero: str = Field("0", pattern=r"^\d$")

    @classmethod
    def learn(cls, lines: Sequence[str]) -> "NumberStyle":
        found = [number for line in filter(_DIGIT.search, sample(lines, 100_000)) for number in _FREE.findall(line)]
        zeros = Counter(chr(ord(number[0]) - unicodedata.decimal(number[0])) for number in found)
        numbers = [_in_digits(number, "0") for number in found if not number.isdecimal()]
        votes = Counter(filter(None, map(_shown_decimal, numbers)))
        decimal = next((sign for sign, count in votes.items() if 3 * count > 2 * votes.total()), None)
        values = [(number, value) for number in numbers if (value := _parsed(number, decimal)) and value.group]
        groups = Counter(value.group for _, value in values if value.group != decimal)
        wholes = [number.partition(decimal or ".")[0] for number, _ in values]
        return cls(
            decimal=decimal,
            group=max(groups, key=groups.__getitem__, default=None),
            lakhs=sum(bool(_LAKHS.fullmatch(whole)) - bool(_MILLIONS.search(whole)) for whole in wholes) > 0,
            zero=max(zeros, key=zeros.__getitem__, default="0"),
        )

    def rewritten(self, text: str, source: "NumberStyle") -> str:
        """Rewrite a text's numbers from the `source` style into this one. An ambiguous number is copied."""
        return _NUMBER.sub(lambda match: self._number(match[0], source), text)

    def _number(self, number: str, source: "NumberStyle") -> str:
        plain = _in_digits(number, "0")
        value = _parsed(plain, source.decimal)
        if value is not None and self._can_write(value, source):
            plain = self._grouped(value.whole) if value.group else value.whole
            plain += f"{self.decimal}{value.fraction}" if value.fraction else ""
        return _in_digits(plain, self.zero)

    def _can_write(self, value: _Value, source: "NumberStyle") -> bool:
        """Say whether a value is sure and this style known. `5 100` may be two numbers, and `10.168.100.200` a host."""
        groups = [value.whole[max(end - 3, 0) : end] for end in range(len(value.whole), 0, -3)]  # from the right
        if value.group == " " and source.group not in tuple(GROUP_SPACES) and all(it[0] != "0" for it in groups[:-1]):
            return False
        is_dotted_quad = value.group == "." and len(groups) == 4 and not value.fraction
        if is_dotted_quad and groups[0] != "000" and max(map(int, groups)) <= 255:
            return False
        return self.decimal is not None or (self.group is not None and not value.fraction)

    def _grouped(self, digits: str) -> str:
        starts = range(len(digits) - 3, 0, -2 if self.lakhs else -3)
        return (self.group or "").join(digits[start:end] for start, end in pairwise([0, *starts[::-1], len(digits)]))


def _in_digits(number: str, zero: str) -> str:
    if zero == "0" and number.isascii():
        return number
    return _DIGIT.sub(lambda digit: chr(ord(zero) + unicodedata.decimal(digit[0])), number)


def _parsed(number: str, decimal: str | None) -> _Value | None:
    """Read a number in a text with this decimal sign. A date, a version or an ambiguous number gives None."""
    signs = _SEPARATOR.findall(number)
    if not signs:
        return _Value(number, "", "")
    has_fraction = signs[-1] in _DECIMAL_SIGNS and signs[-1] not in signs[:-1]
    if len(signs) == 1 and signs[0] in _OTHER_SIGN:
        if decimal is None:
            return None
        has_fraction = signs[0] == decimal
    whole, _, fraction = number.rpartition(signs[-1]) if has_fraction else (number, "", "")
    if whole.isdecimal():
        return _Value(whole, fraction, "")
    match = _GROUPED.fullmatch(whole) or _LAKHS.fullmatch(whole)
    return match and _Value(_SEPARATOR.sub("", whole), fraction, match[1])


def _shown_decimal(number: str) -> str | None:
    """Find the decimal sign that a number gives away. `1.234` gives none, and `1.000` is seldom a fraction."""
    signs = _SEPARATOR.findall(number)
    if len(signs) == 1 and signs[0] in _DECIMAL_SIGNS:
        if not _GROUPED.fullmatch(number):
            return signs[0]
        return _OTHER_SIGN.get(signs[0]) if number.endswith("000") else None
    value = _parsed(number, None)
    return value and (signs[-1] if value.fraction else _OTHER_SIGN.get(value.group))
