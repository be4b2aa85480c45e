"""Words to a line, spaced, quoted and cased as the training text is. What was copied keeps the form that it came in."""

import re
from collections import defaultdict, deque
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

from neureo.text.casing import Truecaser, is_technical
from neureo.text.marks.patterns import ENTITY
from neureo.text.quotes import QUOTES, Quotes, guessed_roles, has_apostrophe, plain_quotes, written_roles
from neureo.text.spacing import Spacing, spacing_keys
from neureo.text.tokenizers import Tokens

Key = TypeVar("Key", bound=Hashable)

_ESCAPE = re.compile(rf"%%|{ENTITY}")  # a text says little about the gaps around these, so they keep their own


@dataclass(frozen=True, eq=False)
class Style:
    """How one side's training text is written."""

    spacing: Spacing | None  # None puts a space between all tokens, and leaves quotes alone
    quotes: Quotes
    truecaser: Truecaser | None
    is_lowercase: bool
    spellings: Mapping[str, str]  # undoes the unifying of Arabic letters

    def spell(self, words: Sequence[str], capitals: Collection[int] | None = None) -> list[str]:
        """`capitals` are the words that get one, if not those that seem to start a sentence."""
        spelled = [self.spellings.get(word, word) for word in words]
        if self.truecaser is not None:
            for at in self.truecaser.starts(spelled, {}) if capitals is None else capitals:
                spelled[at] = self.truecaser.capitalized(spelled[at])
        return spelled


@dataclass(frozen=True, eq=False)
class Original:
    """An input line: its words, and how each was written."""

    words: list[str]
    tokens: Tokens
    style: Style

    @cached_property
    def roles(self) -> dict[int, str]:
        return written_roles(self.tokens)

    @cached_property
    def odd(self) -> set[int]:
        """The words that are not cased or spelled as their place in the sentence would have it."""
        usual = zip(self.style.spell(self.words), self.tokens.written, strict=True)
        return {at for at, (word, written) in enumerate(usual) if word not in (written, plain_quotes(written))}


class Writing(NamedTuple):
    tokens: Tokens
    places: list[range]  # [word]: the tokens that it became, or became part of


def write(words: Sequence[str], style: Style, original: Original | None, capitals: Collection[int]) -> Tokens:
    """A word counts as copied if the input has it too, and a gap if the input has the same two words side by side."""
    source = original or Original([], Tokens([]), style)
    copies = _matches(words, source.words)
    written = style.spell(words, capitals)
    for place, origin in copies.items():
        if origin in source.odd and (not style.is_lowercase or is_technical(words[place])):
            written[place] = source.tokens.written[origin]
    if style.spacing is None:
        return Tokens(written, [" "] * len(words))

    roles, is_untranslated = _roles(words, source, copies), list(words) == source.words
    for place, word in enumerate(words):
        copied = source.tokens.written[copies[place]] if place in copies else None
        if place in roles:
            written[place] = style.quotes.quote(word, roles[place], copied, source.style.quotes, is_untranslated)
        elif "'" in word and has_apostrophe(word):
            written[place] = style.quotes.with_apostrophes(written[place], copied, source.style.quotes)

    keys = spacing_keys(written, roles)
    gaps = [" ", *(style.spacing.gap(left, right) for left, right in pairwise(keys))][: len(words)]
    if source.tokens.gaps and source.style.spacing:
        source_keys = spacing_keys(source.tokens.written, source.roles)
        for place, origin in _matches(pairwise(keys), pairwise(source_keys)).items():
            gap = source.tokens.gaps[origin + 1]
            if gap != gaps[place + 1] and style.spacing.adopts(gap, keys[place], keys[place + 1], source.style.spacing):
                gaps[place + 1] = gap
        for place, origin in copies.items():
            for side in (0, 1) if _ESCAPE.fullmatch(words[place]) else ():
                if 0 < place + side < len(gaps) and 0 < origin + side < len(source.words):
                    gaps[place + side] = source.tokens.gaps[origin + side]
    return Tokens(written, gaps)


def _matches(items: Iterable[Key], others: Iterable[Key]) -> dict[int, int]:
    """Where each item stands among the others: its first occurrence at their first, and so on."""
    places: defaultdict[Key, deque[int]] = defaultdict(deque)
    for place, other in enumerate(others):
        places[other].append(place)
    return {place: places[item].popleft() for place, item in enumerate(items) if places.get(item)}


def _roles(words: Sequence[str], source: Original, copies: Mapping[int, int]) -> dict[int, str]:
    """With as many quotes as the input, each does what it did there, which the spaces around it showed."""
    roles = guessed_roles(words)
    whole = [quote for quote in QUOTES if roles and words.count(quote) == source.words.count(quote)]
    return {place: source.roles[copies[place]] if words[place] in whole else role for place, role in roles.items()}
