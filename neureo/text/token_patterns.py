"""What one token looks like. Stored models tokenise by these patterns, so a change needs a new pipeline version."""

from functools import cache

import regex

from neureo.text.markup import patterns
from neureo.text.scripts import UNSPACED

_NAME = r"[A-Za-z0-9_]"
_MARKS_OF_VERSION_2 = rf"""
      (?:[a-z]{{2,8}}://|www\.) [^"<>“”«»\u3000-\u303f\uff00-\uff20]* [\p{{L}}\p{{N}}_/=\#]        # web addresses
    | [A-Za-z0-9][A-Za-z0-9_.+\-]{{0,63}} @ [A-Za-z0-9\-]+ (?:\.[A-Za-z0-9\-]+)+                   # mail addresses
    | </?{_NAME}+/?> | &\#?{_NAME}+;                                                              # tags, entities
    | (?<!\d) % (?:\d+\$|\({_NAME}+\))? [\-+\#]? \d*(?:\.\d+)? [lhz]{{0,2}} [a-zA-Z@] (?![a-z])    # %s, %1$.2f
    | (?<!\d) %{_NAME}+%
    | [$%\#]? (?:\{{\{{[^{{}}]{{0,60}}\}}\}} | \{{[^{{}}]{{0,60}}\}}) | \$[A-Za-z_]{_NAME}*        # {{name}}, $HOME
"""
_MARKS = rf"{patterns.ADDRESS} | </?\p{{L}}[\w\-]*/?> | {patterns.ENTITY} | %% | {patterns.PLACEHOLDER}"
# A word goes on over `&amp;` and between the groups of a number, and ends before another entity or an address.
_MARKS_IN_WORDS = rf"&amp; | (?<=\d)[{patterns.GROUP_SPACES}](?=\d) | (?!{patterns.ENTITY})"
_BEFORE_ADDRESS = r"(?![a-z]{2,8}://|www\.)"


@cache
def token_pattern(marks: bool, signs: str, bare_placeholders: bool) -> regex.Pattern[str]:
    """`signs` count as letters. Without `marks` it is the pattern of version 2."""
    letter = rf"[[\p{{L}}\p{{M}}\p{{N}}_°\u200c\u200d\xad\-{regex.escape(signs)}]--{UNSPACED}]"
    whole = (_MARKS if marks else _MARKS_OF_VERSION_2) + bare_placeholders * f"| {patterns.BARE_PLACEHOLDER}"
    inside, unless = (_MARKS_IN_WORDS, _BEFORE_ADDRESS) if marks else ("", "")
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
