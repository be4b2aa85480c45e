"""Keeps a translation's own words from running into its placeables, or from looking like new markup."""

import re
from collections.abc import Collection

import regex

from neureo.text.markup.layout import Layout
from neureo.text.markup.patterns import ENTITY, FLAGS, PRINTF
from neureo.text.tokenizer import Tokens

_PRINTF = regex.compile(PRINTF, FLAGS)
_LONE_AMPERSAND = regex.compile(rf"(?!{ENTITY})&")
_LEADING_GROUP, _GROUP = re.compile(r"(?<![\d.,])\d{1,3}$|\s\d{3}$"), re.compile(r"\d{3}(?!\d)")


def guarded(tokens: Tokens, exact: Collection[int], layout: Layout) -> Tokens:
    """Escape `%`, `&` and `<` where the input does, and keep numbers apart. The `exact` tokens are not escaped."""
    source, written = layout.plain.text, list(tokens.written)
    if "%" in written and _PRINTF.search(source) and "%" not in _PRINTF.sub("", source.replace("%%", "")):
        written = ["%%" if token == "%" else token for token in written]
    if any(tag.text[0] == "<" for tag in layout.tags):
        free = [at for at in range(len(written)) if at not in exact]
        for at in () if _LONE_AMPERSAND.search(source) else free:
            written[at] = _LONE_AMPERSAND.sub("&amp;", written[at])
        for at in () if "<" in source else free:
            written[at] = written[at].replace("<", "&lt;")
    return Tokens(written, _numbers_apart(written, tokens.gaps or [" "] * len(written), source))


def _numbers_apart(written: list[str], gaps: list[str], source: str) -> list[str]:
    """Mend the gap between two numbers that reordering brought together, and that read as one: `5 100`, `1,500`."""
    gaps = list(gaps)
    for at in [at for at, token in enumerate(written) if at and token[:1].isdigit()]:
        before, gap = written[at - 1], gaps[at]
        if before[-1:].isdigit() and not re.search(rf"{re.escape(before)}\s+{re.escape(written[at])}", source):
            gaps[at] = ", " if _LEADING_GROUP.search(before) and _GROUP.match(written[at]) else gap or " "
        elif not gap and (before[:-1] or written[max(at - 2, 0)])[-1:].isdigit() and before[-1] in ".,":
            gaps[at] = " "
    return gaps
