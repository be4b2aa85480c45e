"""Raw text to tokens that remember the gaps between them.

Ordinary text is split as Moses splits it, so that its models find their words. What a translation must copy in one
piece stays one token.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from sys import intern
from typing import NamedTuple

import regex

from neureo.settings import Settings
from neureo.text.scripts import UNSPACED, sample

_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}_°\u200c\u200d\xad\-]--{UNSPACED}]"
_NAME = r"[A-Za-z0-9_]"
_TOKEN = regex.compile(
    rf"""
      (?:[a-z]{{2,8}}://|www\.) [^"<>“”«»\u3000-\u303f\uff00-\uff20]* [\p{{L}}\p{{N}}_/=\#]        # web addresses
    | [A-Za-z0-9][A-Za-z0-9_.+\-]{{0,63}} @ [A-Za-z0-9\-]+ (?:\.[A-Za-z0-9\-]+)+                   # mail addresses
    | </?{_NAME}+/?> | &\#?{_NAME}+;                                                              # tags, entities
    | (?<!\d) % (?:\d+\$|\({_NAME}+\))? [\-+\#]? \d*(?:\.\d+)? [lhz]{{0,2}} [a-zA-Z@] (?![a-z])    # %s, %1$.2f
    | (?<!\d) %{_NAME}+%
    | [$%\#]? (?:\{{\{{[^{{}}]{{0,60}}\}}\}} | \{{[^{{}}]{{0,60}}\}}) | \$[A-Za-z_]{_NAME}*        # {{name}}, $HOME
    | (?<!{_LETTER}) (?:[@\#](?=[\p{{L}}_])|@(?=\d)) {_LETTER}+ | @-@                             # handles, hashtags
    | (?<!{_LETTER}) (?:[A-Za-z]:|~|\.\.?)? (?:[/\\]\.?{_NAME}[A-Za-z0-9_\-]*(?:\.{_NAME}+)*)+ [/\\]?  # paths
    | (?:[A-Za-z0-9_\-]{{1,60}}/){{1,20}} [A-Za-z0-9_\-]+ (?:\.[A-Za-z]{_NAME}*)+
    | \d{{0,9}} (?:[kmcµμnd]?[glmJW]|kWh|[kKMG](?:B|b|bit)|mol) /                                 # km/h
      (?:[hs]|min|[kmcd]?[glLm])[²³23]? (?!{_LETTER})
    | ^['’] (?:s|t|n|m|d|ll|re|ve) (?!['’]|{_LETTER}) | (?<=[)\].%+]) ['’]\p{{Ll}}+                # loose clitics
    | (?P<word> (?:^\*?\.)? {_LETTER}+ (?:
          (?: [.:·‧&=+*×^~@\\|'’‘] | :: | (?<=-)> | (?<=\d)[,–٫٬](?=\d) | (?<=\p{{Hebrew}})["״׳](?=\p{{Hebrew}}) )
          {_LETTER}+
        )* (?: \+\++ | (?<=\b[CF])\# | (?<={_NAME})\(\) )? )
    | (?:{UNSPACED}\p{{M}}*)+
    | (?:(?=[\p{{Extended_Pictographic}}\p{{Regional_Indicator}}])\X)+
    | \.{{2,}} | [|\\]+ | \X
    """,
    regex.VERBOSE | regex.V1,
)
_BEFORE_APOSTROPHE = regex.compile(r"(?<=[\p{Latin}\d])(?=['’]\p{Latin})")
_AFTER_APOSTROPHE = regex.compile(r"(?<=\p{Latin}['’])(?=[\p{Latin}\d])")
_AROUND_APOSTROPHE = regex.compile(r"\b(\p{Latin}+)['’](\p{Latin}+)")
_INITIALS = regex.compile(r"(?:\p{L}{1,3}\.){1,8}\p{L}")  # U.S., z.B., Ph.D.
_WHITE_SPACE = re.compile(r"(\s+)")
_TYPOGRAPHIC_SPACES = frozenset("\u00a0\u2007\u2009\u202f\u3000")
_ELIDING = ("ca", "fr", "it", "oc")
_ONLY_BEFORE_NUMBERS = "#NUMERIC_ONLY#"


class Tokens(NamedTuple):
    """A line's tokens as they were written."""

    written: list[str]
    gaps: list[str] | None = None  # before each token: nothing, or one kind of space. None if that is not known.

    @property
    def ends(self) -> list[int]:
        """How many characters the line has up to the end of each token, without its gaps."""
        return list(accumulate(map(len, self.written)))

    def divided(self, parts: Sequence[Sequence[str]]) -> "Tokens":
        """With these parts for each token, and no gap between them."""
        gaps = self.gaps and [
            "" if index else gap for gap, its in zip(self.gaps, parts, strict=True) for index in range(len(its))
        ]
        return Tokens([part for its in parts for part in its], gaps)

    def parts_at(self, cuts: Collection[int]) -> list[list[str]]:
        """Each token, cut at these places, which count as `ends` does."""
        parts = []
        for token, end in zip(self.written, self.ends, strict=True):
            inside = [place for place in range(1, len(token)) if end - len(token) + place in cuts]
            parts.append([token[first:last] for first, last in pairwise([0, *inside, len(token)])])
        return parts


def split_at_spaces(line: str, split_chunk: Callable[[str, str], Sequence[str]] | None = None) -> Tokens:
    """`split_chunk` divides what stands between two spaces. It is told how the text goes on after a full stop."""
    pieces = _WHITE_SPACE.split(line.strip())
    chunks = pieces[::2] if pieces[0] else []
    written: list[str] = []
    gaps: list[str] = []
    for chunk, space, following in zip(chunks, [" ", *pieces[1::2]], [*chunks[1:], ""], strict=False):
        tokens = split_chunk(chunk, following[:1] if chunk[-1] == "." else "") if split_chunk else (intern(chunk),)
        written += tokens
        gaps.append(space if space in _TYPOGRAPHIC_SPACES else " ")
        gaps += [""] * (len(tokens) - 1)
    return Tokens(written, gaps)


class Rules(Settings):
    """All that differs between languages. It is stored, so a model does not change with the library's lists."""

    abbreviations: list[str]  # they keep their full stop
    number_abbreviations: list[str]  # they keep it before a number
    elides: bool  # `l' homme`, not `it 's`

    @classmethod
    def learn(cls, lines: Sequence[str], language: str | None) -> "Rules":
        from sacremoses.corpus import NonbreakingPrefixes

        listed = list(NonbreakingPrefixes().words(language or "en"))
        # A clitic is one of a few words, and leans on any of many.
        pairs = _AROUND_APOSTROPHE.findall("\n".join(sample(lines, 20_000)).lower())
        lefts, rights = len({left for left, _ in pairs}), len({right for _, right in pairs})
        return cls(
            abbreviations=[entry for entry in listed if _ONLY_BEFORE_NUMBERS not in entry],
            number_abbreviations=[entry.split()[0] for entry in listed if _ONLY_BEFORE_NUMBERS in entry],
            elides=language in _ELIDING or (language != "en" and rights > 2 * lefts + 2),
        )


class Tokenizer:
    def __init__(self, rules: Rules | None) -> None:
        """Without rules it takes the English ones, on first use: importing them takes half a second."""
        self._given = rules
        self._split_chunk = lru_cache(2**18)(self._split)

    def tokenize(self, line: str) -> Tokens:
        return split_at_spaces(line, self._split_chunk)

    def _split(self, chunk: str, following: str) -> tuple[str, ...]:
        found = list(self._matches(chunk))
        tokens: list[str] = []
        for token, after in zip(found, [*found[1:], following], strict=True):
            if token == "." and tokens and self._keeps_stop(tokens[-1], after[:1]):
                tokens[-1] += token
            else:
                tokens.append(token)
        return tuple(map(intern, tokens))

    def _matches(self, chunk: str) -> Iterator[str]:
        for match in _TOKEN.finditer(chunk):
            if match["word"] and ("'" in match[0] or "’" in match[0]):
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

    @cached_property
    def _rules(self) -> Rules:
        return self._given or Rules.learn([], "en")

    @cached_property
    def _abbreviations(self) -> frozenset[str]:
        return frozenset(self._rules.abbreviations)
