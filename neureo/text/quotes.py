"""Turns typographic quotes and apostrophes into plain ones for the models, and back by what each one does."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from pydantic import Field, PositiveInt

from neureo.core.settings import Settings
from neureo.text.tokenizer import Tokens

OPENS, CLOSES = "<", ">"
QUOTES = ('"', "'")

_PLAIN = dict.fromkeys("“”„‟«»「」", '"') | dict.fromkeys("‘’‚‛‹›『』", "'")
_TYPOGRAPHIC = re.compile(f"[{''.join(_PLAIN)}]")
_QUOTE_SIGNS = frozenset([*QUOTES, *_PLAIN])
_USUAL_ROLES = dict.fromkeys("“„‟«「‘‚‛‹『", OPENS) | dict.fromkeys("”»」’›』", CLOSES)
_BEFORE_OPENING = frozenset("([{¿¡")
_AFTER_CLOSING = frozenset(".,;:!?)]}،؛؟")
_APOSTROPHE = "apostrophe"


def plain_quotes(token: str) -> str:
    if token.isascii():
        return token
    return _PLAIN.get(token) or (token.replace("’", "'") if has_apostrophe(token) else token)


def with_plain_quotes(tokens: Sequence[str]) -> list[str]:
    """Return `plain_quotes` of each token. Most lines have nothing to change, which one search shows."""
    return list(map(plain_quotes, tokens) if _TYPOGRAPHIC.search("".join(tokens)) else tokens)


def has_apostrophe(token: str) -> bool:
    """Say whether a token is a word with an apostrophe. An address or a lone quote is not."""
    return ("'" in token or "’" in token) and token.translate(dict.fromkeys(map(ord, "'’-.·"))).isalnum()


def written_roles(tokens: Tokens) -> dict[int, str]:
    """Find whether each quote of a written line opens or closes, by the side that has a space or else by its shape."""
    written, gaps = tokens
    if _QUOTE_SIGNS.isdisjoint(written):
        return {}
    words = list(map(plain_quotes, written))
    roles = guessed_roles(words)
    for place in roles:
        if gaps is not None:
            free_before = gaps[place] or words[place - 1] in _BEFORE_OPENING
            free_after = place + 1 == len(words) or gaps[place + 1] or words[place + 1] in _AFTER_CLOSING
            free_after = free_after or (not free_before and words[place + 1].startswith("-"))  # „Referer“-Header
            if bool(free_before) != bool(free_after) and written[place] not in "「」『』":
                roles[place] = OPENS if free_before else CLOSES
                continue
        roles[place] = _USUAL_ROLES.get(written[place], roles[place])
    return roles


def lone_apostrophes(tokens: Tokens) -> list[int]:
    """Find the single quotes of a written line that have no partner, as in `the workers' and farmers' pay`."""
    lone: list[int] = []
    opened: list[int] = []
    for place, role in sorted(written_roles(tokens).items()):
        if plain_quotes(tokens.written[place]) != "'":
            continue
        if role == OPENS:
            opened.append(place)
        elif opened:
            opened.pop()
        else:
            lone.append(place)
    return lone + opened


def guessed_roles(words: Sequence[str]) -> dict[int, str]:
    """Guess from the words alone whether each quote opens or closes.

    Quotes take turns, but a sentence may be the start or the end of a longer quotation.
    """
    roles = {}
    for quote in QUOTES:
        places = [place for place, word in enumerate(words) if word == quote] if quote in words else []
        is_open = False
        for count, place in enumerate(places):
            before, after = words[place - 1] if place else None, words[place + 1] if place + 1 < len(words) else None
            if before is None or before in _BEFORE_OPENING:
                is_open = True
            elif is_open or after is None or after in _AFTER_CLOSING:
                is_open = False
            else:
                # With no partner left, a single quote is an apostrophe, as in `the workers' pay`.
                is_open = quote == '"' or before == ":" or count + 1 < len(places)
            roles[place] = OPENS if is_open else CLOSES
    return roles


class Quotes(Settings):
    """How often a text wrote each sign: as an apostrophe, and as a double or single quote that opens or closes."""

    counts: dict[str, dict[str, PositiveInt]] = Field({})

    @classmethod
    def learn(cls, lines: Iterable[tuple[Tokens, dict[int, str]]]) -> "Quotes":
        counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for tokens, roles in lines:
            for place, role in roles.items():
                counts[plain_quotes(tokens.written[place]) + role][tokens.written[place]] += 1
            for token in filter(has_apostrophe, tokens.written):
                counts[_APOSTROPHE][_apostrophe_of(token)] += 1
        return cls(counts={use: dict(signs) for use, signs in counts.items()})

    def quote(self, plain: str, role: str, copied: str | None, source: "Quotes", is_untranslated: bool) -> str:
        """Choose the usual sign for a quote, or the `copied` one if this text uses it about as often as the source.

        A sign that the source's text never had stays only in a line that came through untranslated.
        """
        use = plain + role
        if copied:
            share = source._share(use, copied)
            if share <= 2 * self._share(use, copied) and (share or is_untranslated):
                return copied
        return self._usual(use, plain)

    def with_apostrophes(self, word: str, copied: str | None, source: "Quotes") -> str:
        """Write a word with the usual apostrophe, or with that of its `copied` form unless that is a source habit."""
        sign = self._usual(_APOSTROPHE, "'")
        if copied:
            own = _apostrophe_of(copied)
            if source._share(_APOSTROPHE, own) <= 2 * self._share(_APOSTROPHE, own):
                return word if word == copied else word.replace("’", "'").replace("'", own)
        return word.replace("’", "'").replace("'", sign)

    def _usual(self, use: str, default: str) -> str:
        signs = self.counts.get(use, {})
        return max(signs, key=signs.__getitem__, default=default)

    def _share(self, use: str, sign: str) -> float:
        signs = self.counts.get(use, {})
        return signs.get(sign, 0) / max(sum(signs.values()), 1)


def _apostrophe_of(token: str) -> str:
    return "’" if "’" in token else "'"
