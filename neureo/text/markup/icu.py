"""The syntax of ICU messages, such as `{count, plural, one {# file} other {# files}}`."""

import re
from collections.abc import Iterator

_HEAD = re.compile(r"\{\s*\w+\s*,\s*(plural|selectordinal|select)\s*,\s*(?:offset:\s*\d+\s*)?=?[\w.-]+\s*\{")
_NEXT_BRANCH = re.compile(r"\}\s*=?[\w.-]+\s*\{")
_END = re.compile(r"\}\s*\}")
_ARGUMENT = re.compile(r"\{[^{}]*\}")
_SIGN = re.compile(r"[{}#]")


def icu_syntax(line: str) -> Iterator[tuple[int, int]]:
    """What lies around the texts of the branches, and each `#` that stands for a number."""
    position, opened = 0, []
    while sign := _SIGN.search(line, position):
        at, position = sign.span()
        if match := _HEAD.match(line, at):
            opened.append(match[1])
        elif argument := _ARGUMENT.match(line, at):
            position = argument.end()
        elif opened and sign[0] == "#" and set(opened) != {"select"}:
            match = sign
        elif opened and not (match := _NEXT_BRANCH.match(line, at)) and (match := _END.match(line, at)):
            opened.pop()
        if match:
            yield match.span()
            position = match.end()
