"""What markup and a glossary ask of a line, before its words are known."""

import re
from bisect import bisect_left
from itertools import chain
from typing import NamedTuple

import regex

from neureo.moses.markup import Markup, parse_markup
from neureo.text.characters import normalize
from neureo.text.escapes import unescape_traced
from neureo.text.markup.patterns import FLAGS, TAG
from neureo.text.tracing import Traced

_TAG = regex.compile(TAG, FLAGS)
# Loosely, so that a misspelt `translation` is an error and no HTML.
_FOR_THE_DECODER = re.compile(r"""<(?:wall|zone)\b|<.*\s(?:tra?n?s?l(?!ate\b)\w+|english|entity|prob)\s*=""")


class RequestedTranslation(NamedTuple):
    start: int
    end: int
    text: str
    log_prob: float
    exclusive: bool


class Requests(NamedTuple):
    """Places count characters, as `Tokens.ends` does."""

    zones: list[tuple[int, int]]
    walls: list[tuple[int, int, int]]
    choices: list[RequestedTranslation]

    @classmethod
    def of_markup(cls, markup: Markup, letters: Traced, exclusive: bool) -> "Requests":
        """`letters` are the characters of the line's tokens."""
        at = [*(bisect_left(letters.starts, start) for start in markup.starts), len(letters.text)]
        choices = [*((choice, exclusive) for choice in markup.choices), *((entity, True) for entity in markup.entities)]
        return cls(
            [(at[start], at[end]) for start, end in markup.zones],
            [(at[start], at[wall], at[end]) for start, wall, end in markup.walls],
            [
                RequestedTranslation(at[it.start], at[it.end], normalize(it.text), it.log_prob, forced)
                for it, forced in choices
            ],
        )

    @property
    def places(self) -> set[int]:
        return set(chain(*self.zones, *self.walls, *(choice[:2] for choice in self.choices)))

    def leave_whole(self, start: int, end: int) -> bool:
        """Whether this stretch is no part of a choice, and no wall or zone divides it."""
        divided = any(start < place < end for place in chain(*self.zones, *self.walls))
        return not divided and not any(start < choice.end and choice.start < end for choice in self.choices)


def without_markup(line: str, tokenized: bool, table_scores: int) -> tuple[Traced, Markup]:
    """In raw text, the tags that ask nothing of the decoder stay, and a line that has any keeps its entities."""
    masked = line if tokenized else _without_other_tags(line)
    markup = parse_markup(masked, table_scores)
    ends = [start + len(text) for start, text in zip(markup.starts, markup.texts, strict=True)]
    text = Traced.of(line).replaced((end, start, " " * tokenized) for end, start in zip(ends, markup.starts[1:]))  # noqa: B905
    return (text if tokenized or masked != line else unescape_traced(text)), markup


def _without_other_tags(line: str) -> str:
    """Of the same length, so that an error names the right column."""
    opened: list[tuple[str, bool]] = []

    def masked(tag: regex.Match[str]) -> str:
        is_own = _FOR_THE_DECODER.match(tag[0].replace("</", "<", 1)) is not None
        if tag["closes"]:
            if (at := max((at for at, item in enumerate(opened) if item[0] == tag["name"]), default=None)) is not None:
                is_own = opened.pop(at)[1]
        elif not tag["empty"]:
            opened.append((tag["name"], is_own))
        return tag[0] if is_own else "_" * len(tag[0])

    return _TAG.sub(masked, line)
