"""Detokenises: spaces, quotes and cases words as the training text does. A copied word keeps its form in the input."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

from neureo.text.casing import Truecaser, is_technical
from neureo.text.markup.patterns import ENTITY
from neureo.text.quotes import QUOTES, Quotes, guessed_roles, has_apostrophe, plain_quotes, written_roles
from neureo.text.spacing import Spacing, spacing_keys
from neureo.text.tokenizer import Tokens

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
        """Restore spelling and capitals. By default, the words that seem to start a sentence get a capital."""
        spelled = list(map(self.spellings.get, words, words) if self.spellings else words)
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
    """Turn words into written tokens and the gaps between them.

    A word counts as copied if the input has it too, and a gap if the input has the same two words side by side.
    """
    source = original or Original([], Tokens([]), style)
    copies = _matches(words, source.words)
    written = style.spell(words, capitals)
    for place, origin in copies.items():
        form = source.tokens.written[origin]
        if form != written[place] and origin in source.odd and (not style.is_lowercase or is_technical(words[place])):
            written[place] = form
    if style.spacing is None:
        return Tokens(written, [" "] * len(words))

    roles, is_untranslated = _roles(words, source, copies), list(words) == source.words
    for place, word in [(place, word) for place, word in enumerate(words) if "'" in word or word == '"']:
        copied = source.tokens.written[copies[place]] if place in copies else None
        if place in roles:
            written[place] = style.quotes.quote(word, roles[place], copied, source.style.quotes, is_untranslated)
        elif has_apostrophe(word):
            written[place] = style.quotes.with_apostrophes(written[place], copied, source.style.quotes)

    keys = spacing_keys(written, roles)
    gaps = [" ", *map(style.spacing.gap, keys, keys[1:])][: len(words)]
    if source.tokens.gaps and source.style.spacing:
        source_keys = spacing_keys(source.tokens.written, source.roles)
        for place, origin in _matches([*pairwise(keys)], [*pairwise(source_keys)]).items():
            gap = source.tokens.gaps[origin + 1]
            if gap != gaps[place + 1] and style.spacing.adopts(gap, keys[place], keys[place + 1], source.style.spacing):
                gaps[place + 1] = gap
        for place, origin in copies.items():
            for side in (0, 1) if _ESCAPE.fullmatch(words[place]) else ():
                if 0 < place + side < len(gaps) and 0 < origin + side < len(source.words):
                    gaps[place + side] = source.tokens.gaps[origin + side]
    return Tokens(written, gaps)


def _matches(items: Sequence[Key], others: Sequence[Key]) -> dict[int, int]:
    """Find where each item stands among the others. Its first occurrence matches their first, and so on."""
    if not (shared := set(items).intersection(others)):
        return {}
    places: dict[Key, list[int]] = {}
    for place in [place for place, other in enumerate(others) if other in shared]:
        places.setdefault(others[place], []).append(place)
    return {place: places[item].pop(0) for place, item in enumerate(items) if item in shared and places[item]}


def _roles(words: Sequence[str], source: Original, copies: Mapping[int, int]) -> dict[int, str]:
    """Decide whether each quote opens or closes. If the input has as many, each keeps the role that it had there."""
    roles = guessed_roles(words)
    whole = [quote for quote in QUOTES if roles and words.count(quote) == source.words.count(quote)]
    return {place: source.roles[copies[place]] if words[place] in whole else role for place, role in roles.items()}
