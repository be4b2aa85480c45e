"""Finds where the sentences of a line start. In doubt none does: a wrong boundary costs more than a missed one."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from itertools import pairwise

from neureo.text.casing import Truecaser
from neureo.text.markup.brackets import OPENING, QUOTE, bracket_bits
from neureo.text.quotes import CLOSES, plain_quotes, written_roles
from neureo.text.tokenizer import Tokens

_WIDE_STOPS = frozenset("。！？｡")  # no space follows these
_STOPS = frozenset([*".!?…؟۔।॥։።፧។။", "...", *_WIDE_STOPS])
_LONGEST_ABBREVIATION = 6


def learn_abbreviations(sentences: Iterable[Sequence[str]]) -> list[str]:
    """Find the short words that mostly have a full stop inside a line (after Kiss and Strunk 2006)."""
    counts: Counter[str] = Counter()
    stopped: Counter[str] = Counter()
    for words in sentences:
        counts.update(words)
        if "." in words[:-2]:
            stopped.update(word for word, after in pairwise(words[:-2]) if after == ".")
    short = (word for word in stopped if len(word) <= _LONGEST_ABBREVIATION and word.isalpha())
    return sorted(
        word for word in short if 3 * stopped[word] > 2 * counts[word] and (counts[word] > 1 or len(word) < 5)
    )


def sentence_starts(tokens: Tokens, truecaser: Truecaser | None, abbreviations: Container[str]) -> list[int]:
    """Find the first token of each sentence but the first. No sentence starts inside brackets."""
    written, gaps = tokens
    if gaps is None or _STOPS.isdisjoint(written[:-1]):
        return []
    roles, starts = written_roles(tokens), []
    stop, depth, quotes = None, 0, 0
    for at, token in enumerate(written):
        bits = 0 if at in roles else bracket_bits(plain_quotes(token))
        closes = roles.get(at) == CLOSES or (bits and not bits & OPENING)
        if stop is not None and not closes and token not in _STOPS:
            is_apart = gaps[at] or written[stop] in _WIDE_STOPS
            if is_apart and not depth and _starts_here(written, stop, at, quotes > 0, truecaser, abbreviations):
                starts.append(at)
            stop = None
        if at in roles or bits & QUOTE:
            quotes = max(quotes - 1, 0) if closes else quotes + 1
        elif bits:
            depth = max(depth - 1, 0) if closes else depth + 1
        if token in _STOPS and at and stop is None and not depth:
            stop = at
    return starts


def _starts_here(
    written: list[str], stop: int, at: int, is_quoted: bool, truecaser: Truecaser | None, abbreviations: Container[str]
) -> bool:
    before, sign = written[stop - 1], written[stop]
    word = next((token for token in written[at : at + 3] if any(map(str.isalnum, token))), None)
    if word is None or word[0].islower() or written[at] in ",;:、，،":
        return False
    if sign == "." and before in abbreviations:
        return False
    if truecaser is not None and word[0].isupper() and truecaser.usual(word)[0].islower():
        return sign != "." or len(before) > 1 or not before.isalpha()
    # The capital may be a name's, or the script has none. `"Why?" John asked` is one sentence.
    is_closed = any(token not in _STOPS for token in written[stop:at])
    if sign in ("…", "...") or (is_closed and sign != ".") or (is_quoted and not word[0].isupper()):
        return False
    if sign != ".":
        return True
    is_word = before.lower() == before.upper() or (truecaser is not None and truecaser.knows(before))
    if before.isdigit() or word[0].isdigit():
        return len(before) > 3 and (is_word or before.isdigit())
    return len(before) > 3 or (is_word and (len(before) > 1 or not before.isalpha()))
