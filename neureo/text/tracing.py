"""A text that remembers where its characters stood in the user's line."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import regex

from neureo.text.characters import WORD_SEPARATORS

Span = tuple[int, int]

_CLUSTER = regex.compile(r"\X")


class Traced(NamedTuple):
    """A text, with the start and end in the user's line of each of its characters."""

    text: str
    starts: Sequence[int]  # [character]
    ends: Sequence[int]

    @classmethod
    def of(cls, line: str) -> "Traced":
        return cls(line, range(len(line)), range(1, len(line) + 1))

    def span(self, start: int, end: int) -> Span:
        """Map a span of this text to one of the user's line."""
        first = self.starts[start] if start < len(self.text) else max(self.ends[-1:], default=0)
        return first, self.ends[end - 1] if end > start else first

    def replaced(self, edits: Iterable[tuple[int, int, str]]) -> "Traced":
        """Apply edits, which come in order. Each character of a new text stands for all that it replaces."""
        texts: list[str] = []
        starts: list[int] = []
        ends: list[int] = []
        done = 0
        for start, end, text in [*edits, (len(self.text), len(self.text), "")]:
            first, last = self.span(start, end)
            texts += [self.text[done:start], text]
            starts += [*self.starts[done:start], *[first] * len(text)]
            ends += [*self.ends[done:start], *[last] * len(text)]
            done = end
        return Traced("".join(texts), starts, ends)

    def of_tokens(self, tokens: Sequence[str], normalized: Callable[[str], str] = str) -> "Traced":
        """Keep only the characters of this text's tokens, which were cut from its `normalized` form."""
        whole = self
        if normalized(self.text) != self.text:
            clusters = ((*match.span(), match[0], normalized(match[0])) for match in _CLUSTER.finditer(self.text))
            whole = self.replaced((start, end, new) for start, end, old, new in clusters if new != old)
        text, letters, kept, at = whole.text, "".join(tokens), [], 0
        if text.replace(" ", "") == letters:  # as in most lines
            is_kept = list(map(" ".__ne__, text))
            return Traced(letters, list(compress(whole.starts, is_kept)), list(compress(whole.ends, is_kept)))
        for letter in letters:
            while at < len(text) - 1 and text[at] != letter and _may_vanish(text[at]):
                at += 1
            kept.append(min(at, len(text) - 1))
            at += 1
        return Traced(letters, [whole.starts[at] for at in kept], [whole.ends[at] for at in kept])


def _may_vanish(character: str) -> bool:
    return character.isspace() or character in WORD_SEPARATORS or unicodedata.category(character) in ("Cc", "Cf")
