"""Splits a raw line into tokens that remember the gaps between them.

Ordinary text is split as Moses splits it, so that its models find their words. What a translation must copy in one
piece stays one token. Stored models tokenise by these patterns, so a change needs a new pipeline version.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, cached_property, lru_cache
from itertools import accumulate, chain, pairwise
from sys import intern
from typing import NamedTuple

import regex

from neureo.core.settings import Settings
from neureo.text.characters import UNSPACED, WORD_SEPARATORS, ZERO_WIDTH_SPACE, sample
from neureo.text.markup import patterns

_CANDIDATES = "+'´¨^~=*@#&"
_PLAIN_WORD = re.compile(r"([A-Za-zÀ-ÖØ-öø-ɏ]+)([,.]?)")  # most chunks are one, and need no slow pattern
_LEAST_SHARE = 0.01  # of all words, those with the sign between two letters
_LEAST_WORDS = 10  # distinct ones
_CLITICS = 10


_NAME = r"[A-Za-z0-9_]"
_PLACEABLES_OF_VERSION_2 = rf"""
      (?:[a-z]{{2,8}}://|www\.) [^"<>“”«»\u3000-\u303f\uff00-\uff20]* [\p{{L}}\p{{N}}_/=\#]        # web addresses
    | [A-Za-z0-9][A-Za-z0-9_.+\-]{{0,63}} @ [A-Za-z0-9\-]+ (?:\.[A-Za-z0-9\-]+)+                   # mail addresses
    | </?{_NAME}+/?> | &\#?{_NAME}+;                                                              # tags, entities
    | (?<!\d) % (?:\d+\$|\({_NAME}+\))? [\-+\#]? \d*(?:\.\d+)? [lhz]{{0,2}} [a-zA-Z@] (?![a-z])    # %s, %1$.2f
    | (?<!\d) %{_NAME}+%
    | [$%\#]? (?:\{{\{{[^{{}}]{{0,60}}\}}\}} | \{{[^{{}}]{{0,60}}\}}) | \$[A-Za-z_]{_NAME}*        # {{name}}, $HOME
"""
_PLACEABLES = rf"{patterns.ADDRESS} | </?\p{{L}}[\w\-]*/?> | {patterns.ENTITY} | %% | {patterns.PLACEHOLDER}"
# A word goes on over `&amp;` and between the groups of a number, and ends before another entity or an address.
_PLACEABLES_IN_WORDS = rf"&amp; | (?<=\d)[{patterns.GROUP_SPACES}](?=\d) | (?!{patterns.ENTITY})"
# `1.234.567.890/day` is no IP address with a path.
_UNLESS_NUMBER = r"(?!(?=\d{1,3}(?:\.\d{1,3}){3}[:/]) (?:\d+\.){0,3} (?:25[6-9]|2[6-9]\d|[3-9]\d\d))"
_BEFORE_ADDRESS = r"(?![a-z]{2,8}://|www\.)"

NO_GAP = "\x1f"  # ends a token where the line has no space, as at a tag

_BEFORE_APOSTROPHE = regex.compile(r"(?<=[\p{Latin}\d])(?=['’]\p{Latin})")
_AFTER_APOSTROPHE = regex.compile(r"(?<=\p{Latin}['’])(?=[\p{Latin}\d])")
_AROUND_APOSTROPHE = regex.compile(r"\b(\p{Latin}+)['’](\p{Latin}+)")
_WORD_AND_APOSTROPHE = regex.compile(r"(\p{Latin}+)(['’]?)")
_INITIALS = regex.compile(r"(?:\p{L}{1,3}\.){1,8}\p{L}")  # U.S., z.B., Ph.D.
_WHITE_SPACE = re.compile(r"(\s+)")
_SEPARATOR = re.compile(rf"([\s{WORD_SEPARATORS}]+)")
_MAY_HOLD_SPACES = re.compile(r"\d\s\d\d\d|\{|%\s")
_SEPARATOR_OUTSIDE_PLACEABLES = regex.compile(
    rf"(?:{patterns.SPACED_NUMBER}|%%|{patterns.PRINTF}|{patterns.BRACES})(*SKIP)(*FAIL)"
    rf"| ([\s\x1c-\x1f{WORD_SEPARATORS}]+)",
    patterns.FLAGS,
)
_BREAK_IN_RUN = regex.compile(rf"(?<={UNSPACED}){ZERO_WIDTH_SPACE}+(?={UNSPACED})", regex.V1)
_GAPS = {space: space for space in "\u00a0\u2007\u2009\u202f\u3000" + WORD_SEPARATORS}
_GAPS |= {NO_GAP * count: "" for count in (1, 2, 3)}  # a tag may stand between two things that are copied
_BARE_NUMBER, _PERCENTAGE = re.compile(r"%\d\d+\b(?![$.]\w)"), re.compile(r"\d\s?%")
_ELIDING = ("ca", "fr", "it", "oc")
_LEAST_ELISIONS = 3
_ONLY_BEFORE_NUMBERS = "#NUMERIC_ONLY#"


def _word_signs(text: str) -> str:
    """Find the signs that a text uses as letters, as `+` is a vowel in Wixarika.

    They often stand inside words. An apostrophe that only parts a few clitics from their words is none.
    """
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


@cache
def _token_pattern(placeables: bool, signs: str, bare_placeholders: bool, checks_octets: bool) -> regex.Pattern[str]:
    """Compile the pattern of one token, with `signs` as letters. Without `placeables` it is that of version 2."""
    letter = rf"[[\p{{L}}\p{{M}}\p{{N}}_°\u200c\u200d\xad\-{regex.escape(signs)}]--{UNSPACED}]"
    whole = f"{checks_octets * _UNLESS_NUMBER}(?:{_PLACEABLES})" if placeables else _PLACEABLES_OF_VERSION_2
    whole += bare_placeholders * f"| {patterns.BARE_PLACEHOLDER}"
    inside, unless = (_PLACEABLES_IN_WORDS, _BEFORE_ADDRESS) if placeables else ("", "")
    return regex.compile(
        rf"""{whole}
        | (?<!{letter}) (?:[@\#](?=[\p{{L}}_])|@(?=\d)) {letter}+ | @-@                             # handles, hashtags
        | (?<!{letter}) (?:[A-Za-z]:|~|\.\.?)? (?:[/\\]\.?{_NAME}[A-Za-z0-9_\-]*(?:\.{_NAME}+)*)+ [/\\]?  # paths
        | (?:[A-Za-z0-9_\-]{{1,60}}/){{1,20}} [A-Za-z0-9_\-]+ (?:\.[A-Za-z]{_NAME}*)+
        | \d{{0,9}} (?:[kmcµμnd]?[glmJW]|kWh|[kKMG](?:B|b|bit)|mol) /                               # km/h
          (?:[hs]|min|[kmcd]?[glLm])[²³23]? (?!{letter})
        | ^['’] (?:s|t|n|m|d|ll|re|ve) (?!['’]|{letter}) | (?<=[)\].%+]) ['’]\p{{Ll}}+               # loose clitics
        | (?P<word> (?:^\*?\.)? {letter}+ (?:
              (?: {inside} [.:·‧&=+*×^~@\\|'’‘] | :: | (?<=-)> | (?<=\d)[,–٫٬](?=\d)
                | (?<=\p{{Hebrew}})["״׳](?=\p{{Hebrew}}) )
              {unless} {letter}+
            )* (?: \+\++ | (?<=\b[CF])\# | (?<={_NAME})\(\) )? )
        | (?:{UNSPACED}\p{{M}}*)+
        | (?:(?=[\p{{Extended_Pictographic}}\p{{Regional_Indicator}}])\X)+
        | \.{{2,}} | [|\\]+ | \X
        """,
        patterns.FLAGS,
    )


class Tokens(NamedTuple):
    """A line's tokens as they were written."""

    written: list[str]
    gaps: list[str] | None = None  # before each token: nothing, or one kind of space. None if that is not known.

    @property
    def ends(self) -> list[int]:
        """How many characters the line has up to the end of each token, without its gaps."""
        return list(accumulate(map(len, self.written)))

    @property
    def line(self) -> str:
        gaps = self.gaps or [" "] * len(self.written)
        return "".join(map(str.__add__, ["", *gaps[1:]], self.written))

    def divided(self, parts: Sequence[Sequence[str]]) -> "Tokens":
        """Replace each token by its parts, with no gap between them."""
        gaps = self.gaps and [
            "" if index else gap for gap, its in zip(self.gaps, parts, strict=True) for index in range(len(its))
        ]
        return Tokens([part for its in parts for part in its], gaps)

    def parts_at(self, cuts: Collection[int]) -> list[list[str]]:
        """Cut each token at these places, which count characters as `ends` does."""
        parts = []
        for token, end in zip(self.written, self.ends, strict=True):
            inside = [place for place in range(1, len(token)) if end - len(token) + place in cuts]
            parts.append([token[first:last] for first, last in pairwise([0, *inside, len(token)])])
        return parts


def split_at_spaces(
    line: str,
    split_chunk: Callable[..., Sequence[str]] | None = None,
    spaces: re.Pattern[str] | regex.Pattern[str] = _WHITE_SPACE,
) -> Tokens:
    """Split a line at white space, and then each chunk by `split_chunk`, which is told what follows a full stop."""
    pieces = spaces.split(line.strip())
    if not pieces[-1]:  # the line is empty, or ends with a separator that is no white space
        del pieces[-2:]
    if pieces and not pieces[0]:
        del pieces[:2]
    chunks = pieces[::2]
    split_chunk = split_chunk or _whole
    rows = list(map(split_chunk, chunks))
    for at in (at for at, chunk in enumerate(chunks[:-1]) if chunk[-1] == "."):
        rows[at] = split_chunk(chunks[at], chunks[at + 1][0])
    written = list(chain.from_iterable(rows))
    gaps = [""] * len(written)
    for start, space in zip(accumulate(map(len, rows), initial=0), [" ", *pieces[1::2]][: len(rows)], strict=False):
        gaps[start] = _GAPS.get(space, " ")
    return Tokens(written, gaps)


def _whole(chunk: str, following: str = "") -> Sequence[str]:
    return (intern(chunk),)


class Rules(Settings):
    """The tokenising rules that differ between languages. They are stored, so a library update changes no model."""

    abbreviations: list[str]  # they keep their full stop
    number_abbreviations: list[str]  # they keep it before a number
    elides: bool  # `l' homme`, not `it 's`
    # The defaults of the rest are those of version 2.
    marks: bool = False  # whether placeables are tokens as `markup.patterns` has them
    signs: str = ""  # they are letters here
    bare_placeholders: bool = False  # whether `%1` is one
    zero_width_gaps: bool = False  # whether such spaces part the words of a script that has no others
    elided: tuple[str, ...] = ()  # they keep their apostrophe even before a space, as in `l' homme`
    checks_octets: bool = False  # whether the parts of an IP address end at 255; from version 4

    @classmethod
    def learn(cls, lines: Sequence[str], language: str | None) -> "Rules":
        from sacremoses.corpus import NonbreakingPrefixes

        listed = list(NonbreakingPrefixes().words(language or "en"))
        # A clitic is one of a few words, and leans on any of many.
        text = "\n".join(sample(lines, 20_000))
        pairs = _AROUND_APOSTROPHE.findall(text.lower()) if "'" in text or "’" in text else []
        lefts, rights = len({left for left, _ in pairs}), len({right for _, right in pairs})
        elides = language in _ELIDING or (language != "en" and rights > 2 * lefts + 2)
        return cls(
            abbreviations=[entry for entry in listed if _ONLY_BEFORE_NUMBERS not in entry],
            number_abbreviations=[entry.split()[0] for entry in listed if _ONLY_BEFORE_NUMBERS in entry],
            elides=elides,
            marks=True,
            signs=_word_signs(text),
            bare_placeholders=language != "tr"
            and len(_BARE_NUMBER.findall(text)) <= len(_PERCENTAGE.findall(text)) + 2,
            zero_width_gaps=text.count(ZERO_WIDTH_SPACE) > text.count("\n"),
            elided=_elided_words(text) if elides else (),
            checks_octets=True,
        )


def _elided_words(text: str) -> tuple[str, ...]:
    """Find the words that mostly have an apostrophe after them."""
    found = _WORD_AND_APOSTROPHE.findall(text.lower())
    elided, whole = (Counter(word for word, sign in found if bool(sign) == wanted) for wanted in (True, False))
    return tuple(sorted(word for word, count in elided.items() if count >= max(_LEAST_ELISIONS, whole[word] + 1)))


class Tokenizer:
    """Tokenises lines by one language's rules."""

    def __init__(self, rules: Rules | None) -> None:
        """Without rules it takes the English ones, on first use: importing them takes half a second."""
        self._given = rules
        self._split_chunk = lru_cache(2**18)(self._split)

    def tokenize(self, line: str) -> Tokens:
        if not self._rules.marks:
            return split_at_spaces(line, self._split_chunk)
        if ZERO_WIDTH_SPACE in line and not self._rules.zero_width_gaps:
            line = _BREAK_IN_RUN.sub("", line)
        spaces = _SEPARATOR_OUTSIDE_PLACEABLES if _MAY_HOLD_SPACES.search(line) else _SEPARATOR
        return split_at_spaces(line, self._split_chunk, spaces)

    def _split(self, chunk: str, following: str = "") -> tuple[str, ...]:
        if chunk.isascii() and chunk.isalpha():
            return (intern(chunk),)
        if plain := _PLAIN_WORD.fullmatch(chunk):
            found = list(filter(None, plain.groups()))
        else:
            found = [token for token in self._matches(chunk) if not token.isspace()]
        tokens: list[str] = []
        for token, after in zip(found, [*found[1:], following], strict=True):
            if tokens and (self._keeps_stop(tokens[-1], after[:1]) if token == "." else self._elides(tokens, token)):
                tokens[-1] += token
            else:
                tokens.append(token)
        return tuple(map(intern, tokens))

    def _matches(self, chunk: str) -> Iterator[str]:
        rules = self._rules
        pattern = _token_pattern(rules.marks, rules.signs, rules.bare_placeholders, rules.checks_octets)
        for match in pattern.finditer(chunk):
            if match["word"] and ("'" in match[0] or "’" in match[0]) and "'" not in rules.signs:
                yield from (_AFTER_APOSTROPHE if self._rules.elides else _BEFORE_APOSTROPHE).split(match[0])
            else:
                yield match[0]

    def _keeps_stop(self, word: str, following: str) -> bool:
        return bool(
            (following.islower() and word.isalnum())
            or word in self._abbreviations
            or (following.isdigit() and word in self._rules.number_abbreviations)
            or _INITIALS.fullmatch(word)
        )

    def _elides(self, before: Sequence[str], sign: str) -> bool:
        """Say whether a sign is the apostrophe of the last token `before` it. The letter in `'l'` is quoted."""
        is_apostrophe = sign in ("'", "’") and {"'", "‘"}.isdisjoint(before)
        return is_apostrophe and before[-1].lower().rpartition("-")[2] in self._rules.elided

    @cached_property
    def _rules(self) -> Rules:
        return self._given or Rules.learn([], "en").model_copy(update={"marks": False, "bare_placeholders": False})

    @cached_property
    def _abbreviations(self) -> frozenset[str]:
        return frozenset(self._rules.abbreviations)
