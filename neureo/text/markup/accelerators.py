"""The sign before the letter that opens a menu item from the keyboard, as in `_Apply` and `E&xit`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import regex

_IN_WORD = regex.compile(
    r"(?<![\w&$%{/\\.@=<`*]|^-+|\s-+)(?P<before>\p{L}*)(?P<sign>[_&])(?P<after>\p{L}+)(?![\w&;(/=}>`]|\.\w)"
)
_APPENDED = regex.compile(r" ?\((?P<sign>[_&])(?P<letter>[A-Z0-9])\)")  # in scripts that no key types: 開く(_O)
_TYPED = regex.compile(r"[\p{L}--\p{Han}--\p{Hiragana}--\p{Katakana}--\p{Hangul}--ー]", regex.V1)
_ENDING = regex.compile(r"[.…:：。]*$")


class Accelerator(NamedTuple):
    start: int  # of the characters that leave the line
    end: int
    sign: str
    letter: str


def find_accelerator(line: str, knows: Callable[[str], bool]) -> Accelerator | None:
    """A line has one at most. `off_t` and `R&D` have none, since they are no words without the sign."""
    if appended := _APPENDED.search(line):
        return Accelerator(*appended.span(), appended["sign"], appended["letter"])
    found = []
    for match in _IN_WORD.finditer(line):
        before, after = match["before"], match["after"]
        word = before + after
        is_word = knows(word) or (word.istitle() and not (len(before) > 2 and knows(before)))
        if is_word and (not before or after.islower()):
            found.append(Accelerator(*match.span("sign"), match["sign"], after[0]))
    return found[0] if len(found) == 1 else None


def with_accelerator(tokens: Sequence[str], candidates: Sequence[int], accelerator: Accelerator) -> list[str]:
    """On the same letter if one of the candidates has it, or else on the first letter that a key types."""
    marked, sign, wanted = list(tokens), accelerator.sign, accelerator.letter.lower()
    letters = [(at, match.start(), match[0]) for at in candidates for match in _TYPED.finditer(tokens[at])]
    if letters:
        at, place, _ = min(
            letters,
            key=lambda it: (it[2].lower() != wanted, not it[2].isascii(), tokens[it[0]][: it[1]][-1:].isalpha()),
        )
        marked[at] = tokens[at][:place] + sign + tokens[at][place:]
    elif marked:
        at = max((at for at, token in enumerate(tokens) if not _ENDING.match(token)), default=0)
        marked[at] += f"({sign}{wanted.upper()})"
    return marked
