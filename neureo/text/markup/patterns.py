"""The patterns of tags, placeholders, addresses and numbers.

Stored models tokenise by these patterns, so a change needs a new version of the pipeline. Placeholders that the
tokeniser does not know leave the line with the markup instead, and so reach older models too.
"""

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
# The tokeniser knows neither of these: Java's flags, gettext's macros, dotted names and `% s`; and Qt's %10 to %99.
RARE_PRINTF = r"""
      (?<![\d%]) % (?:\d+\$)? [\-+\#0,']* \d*(?:\.\d+)? <(?:PRI|SCN)\w+>
    | % \([\w.\-\[\]]+\) [\-+\#0]* \d*(?:\.\d+)? [sdirfgexXa] (?!\p{Latin})
    | (?<![\d%]) % (?!\([\w.]*\) | <[\w:.\-]+(?:\s[^<>]*=[^<>]*|\s*/|%)?>) (?:\d+\$)? [\-+\#0]* [,(<] [\-+\#0,(<]*
      \d*(?:\.\d+)? (?:[sSdoxXeEfgGc]|[tT][A-Za-z]) (?![\p{Latin}'’])
    | (?<![\d%]\s?) %\ s (?![\p{Latin}'’]|\.\s*\w)
"""
TWO_DIGIT_PLACEHOLDER = r"(?<![\w%]) %L?[1-9]\d (?![\d\p{Latin}$%]|[.,]\d)"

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
    rf"%% | (?P<tag>{TAG}) | (?<![A-Za-z0-9.])(?P<address>{ADDRESS}) | (?P<placeholder>{PLACEHOLDER} "
    rf"| {RARE_PRINTF}) | {ENTITY} | (?P<number>{NUMERAL})",
    FLAGS,
)


class MarkupMatch(NamedTuple):
    start: int
    end: int
    kind: Kind


def find_markup(line: str) -> list[MarkupMatch]:
    """Find the tags, placeholders, addresses and numbers of a raw line."""
    kinds: tuple[Kind, ...] = ("tag", "address", "placeholder", "number")
    return [MarkupMatch(*match.span(), kind) for match in _ANY.finditer(line) for kind in kinds if match[kind]]
