"""The patterns of tags, placeholders, addresses and numbers.

Stored models tokenise by these patterns, so a change needs a new version of the pipeline.
"""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import regex

from neureo.text.characters import UNSPACED

FLAGS = regex.VERBOSE | regex.V1
GROUP_SPACES = " \u00a0\u2007\u2009\u202f"

_ATTRIBUTE = r"""[\w:@.\-]+ (?: \s*=\s* (?: "[^"]*" | '[^']*' | [^\s"'<>=]+? ) )?"""
TAG = rf"<(?P<closes>/)?(?P<name>\p{{L}}[\w:.\-]*+) (?P<attributes>(?:\s+{_ATTRIBUTE})*) \s*(?P<empty>/)?>"
ENTITY = r"&\#?[A-Za-z0-9]+;"

_SIZE = r"(?:\d+|\*(?:\d+\$)?)"
_CONVERSION = rf"(?:\d+\$|\(\w+\))? [\-+\#0']* {_SIZE}? (?:\.{_SIZE}?)? (?:hh?|ll?|[Lqjzt]|I64|I32)?"
# After a digit, or before a space, `%` is mostly per cent. `0%o` is octal. A unit may follow, as in `%lums`.
PRINTF = rf"""
      (?<!\d) %{_CONVERSION} [A-Za-z@] (?:[a-z]{{1,2}}(?!\p{{L}}))? (?<!%\.[A-Z][a-z]*)
    | %{_CONVERSION} [sdiufx] (?![\p{{Latin}}'’])
    | (?<=(?<![\d.,])0) %{_CONVERSION} o (?![\p{{Latin}}'’])
    | (?<![\d%]\s?) %[ ]\d*(?:\.\d+)?l{{0,2}}[dif] (?![\p{{Latin}}'’.])
"""
# U+001F is what a tag leaves behind.
BRACES = r"[$%\#]? (?: \{\{ [^{}\x1f]{1,80} \}\} | \{ (?:[^{}\s\x1f]{0,60} | (?=[^{}]*[\p{L}\d]) [^{}\x1f]{1,80}) \} )"
_VARIABLE = r"[A-Za-z_][A-Za-z0-9_]*"
PLACEHOLDER = rf"%[A-Z_][A-Z0-9_]+% | {PRINTF} | {BRACES} | \${_VARIABLE} | \$\({_VARIABLE}\)"
BARE_PLACEHOLDER = r"(?<!\d) %L?[1-9](?![\d\p{L}$.]\w|[\d\p{L}])"  # Qt's %1, which is a percentage in Turkish

# Korean particles, and the words of scripts without spaces, follow an address directly.
_IN_ADDRESS = rf"[[\p{{L}}\p{{M}}\p{{N}}_\-.~:/?\#@!$&'*+,;=%]--{UNSPACED}--\p{{Hangul}}--[\uff00-\uffef]]"
_PATH = rf"(?: {_IN_ADDRESS} | \({_IN_ADDRESS}*+\) | \{{\w*\}} )* (?<![.,;:!?'*])"
_HOST = r"(?:[A-Za-z0-9][A-Za-z0-9\-]{0,62}\.){1,8}"
_PORT_AND_PATH = rf"(?::\d{{2,5}})? (?:[/?](?={_IN_ADDRESS}){_PATH} | /)?"
ADDRESS = rf"""
      (?:[a-z]{{2,8}}://|www\.(?=\w)|mailto:(?=\w)) {_PATH}
    | [A-Za-z0-9][A-Za-z0-9_.+\-]{{0,63}} @ [A-Za-z0-9\-]+ (?:\.[A-Za-z0-9\-]+)+
    | {_HOST} (?: (?:com|org|net|edu|gov|int|info|io|eu)(?![\p{{Latin}}\d\-]|\.[a-z]) | [a-z]{{2,6}}(?=/\w|:\d\d) )
      {_PORT_AND_PATH}
    | \d{{1,3}} (?:\.\d{{1,3}}){{3}} (?=:\d\d|/\w) {_PORT_AND_PATH}
"""

SPACED_NUMBER = rf"(?<![\p{{Latin}}\d]|\d[.,]) \d{{1,3}} (?:[{GROUP_SPACES}]\d{{3}})+ (?!\d)"
NUMERAL = rf"(?:{SPACED_NUMBER}|\d+) (?:[.,'’٫٬]\d+)*"

Kind = Literal["tag", "placeholder", "address", "number"]

_ANY = regex.compile(
    rf"%% | (?P<tag>{TAG}) | (?<![A-Za-z0-9.])(?P<address>{ADDRESS}) | (?P<placeholder>{PLACEHOLDER}) "
    rf"| {ENTITY} | (?P<number>{NUMERAL})",
    FLAGS,
)


_HEAD = re.compile(r"\{\s*\w+\s*,\s*(plural|selectordinal|select)\s*,\s*(?:offset:\s*\d+\s*)?=?[\w.-]+\s*\{")
_NEXT_BRANCH = re.compile(r"\}\s*=?[\w.-]+\s*\{")
_END = re.compile(r"\}\s*\}")
_ARGUMENT = re.compile(r"\{[^{}]*\}")
_SIGN = re.compile(r"[{}#]")


class Found(NamedTuple):
    start: int
    end: int
    kind: Kind


def find_markup(line: str) -> list[Found]:
    """Find the tags, placeholders, addresses and numbers of a raw line."""
    kinds: tuple[Kind, ...] = ("tag", "address", "placeholder", "number")
    return [Found(*match.span(), kind) for match in _ANY.finditer(line) for kind in kinds if match[kind]]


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
