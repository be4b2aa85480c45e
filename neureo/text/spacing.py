"""Learns which gap a text leaves between two tokens: none, a space, or a special space. Detokenising uses it."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Annotated

from pydantic import Field, PositiveInt

from neureo.core.settings import Settings
from neureo.text.characters import WORD_SEPARATORS, direction_marks, is_unspaced
from neureo.text.markup.placeables import PLACEHOLDERS, class_of
from neureo.text.quotes import CLOSES, OPENS, has_apostrophe, plain_quotes, with_plain_quotes

Gaps = dict[Annotated[str, Field(pattern=f"^[ \u00a0\u2007\u2009\u202f\u3000{WORD_SEPARATORS}]?$")], PositiveInt]

DirectionMark = Annotated[str, Field(pattern="^[\u061c\u200e\u200f\u202b]?$")]

# The kinds of word. A sign, or a quote with its role, is a kind of its own.
_WORD, _NUMBER, _UNSPACED, _CLITIC, _ANY = "word", "number", "unspaced", "clitic", "any"
_JOINS_LEFT = frozenset([*".,;:!?%…،؛؟٪۔।॥።፣։។៕။၊།/\u200b", "...", "@-@", _CLITIC])
_JOINS_RIGHT = frozenset([*"¿¡/\u200b", "@-@", _CLITIC])
# What the next coarser context says weighs as much as this many sightings: one slip sets no rule, but two do.
_BACKOFF_WEIGHT = 1.5
_CACHED_KINDS = 2**12


def spacing_keys(written: Sequence[str], roles: Mapping[int, str]) -> list[str]:
    """Return the tokens as spacing tells them apart: words without case, and quotes by their sign and role."""
    keys = list(map(str.lower, with_plain_quotes(written)))
    for at, role in roles.items():
        keys[at] = written[at] + role
    return keys


class Spacing(Settings):
    """Counts of gaps, by context, from the finest to the coarsest. Where all are silent, common usage decides."""

    pairs: dict[str, Gaps] = Field({})  # two tokens, only if they are an exception
    kinds: dict[str, Gaps] = Field({})  # the kinds of two tokens, or a sign and any word

    @classmethod
    def learn(cls, lines: Iterable[tuple[Sequence[str], Sequence[str]]]) -> "Spacing":
        """Count the gaps of a text. Each line is given as its `spacing_keys` and the gap before each of them."""
        seen: Counter[tuple[str, str, str]] = Counter()
        for keys, gaps in lines:
            seen.update(zip(keys, keys[1:], gaps[1:], strict=False))
        kinds: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for (left, right, gap), count in seen.items():
            before, after = _left_kind(left), _right_kind(right)
            kinds[f"{before} {after}"][gap] += count
            if _is_sign(before) != _is_sign(after) and _CLITIC not in (before, after):
                kinds[f"{before} {_ANY}" if _is_sign(before) else f"{_ANY} {after}"][gap] += count
        coarse = cls(kinds={key: dict(gaps) for key, gaps in kinds.items()})
        usual = {key: coarse._usual(*key.split(" ")) for key in kinds if _ANY not in key.split(" ")}
        pairs = {}
        for left, right, gap in seen:
            expected = usual[f"{_left_kind(left)} {_right_kind(right)}"]
            if seen[left, right, gap] > seen[left, right, expected] + _BACKOFF_WEIGHT:
                counts = {each: seen[left, right, each] for each in (expected, gap)}
                pairs[f"{left} {right}"] = {each: count for each, count in counts.items() if count}
        return cls(pairs=pairs, kinds=coarse.kinds)

    def gap(self, left: str, right: str) -> str:
        """Return the likeliest gap between two `spacing_keys`."""
        if f"{left} {right}" in self.pairs:
            return _likeliest(self._chances(left, right))
        kinds, cached = (_left_kind(left), _right_kind(right)), self._usual_gaps
        if (gap := cached.get(kinds)) is None:
            gap = self._usual(*kinds)
            if len(cached) < _CACHED_KINDS:
                cached[kinds] = gap
        return gap

    def adopts(self, gap: str, left: str, right: str, source: "Spacing") -> bool:
        """Say whether a gap between two copied tokens stays. It does, unless it is a habit of the source language."""
        return source._chances(left, right).get(gap, 0) <= 2 * self._chances(left, right).get(gap, 0) + 0.1

    def _chances(self, left: str, right: str) -> dict[str, float]:
        before, after = _left_kind(left), _right_kind(right)
        if exception := self.pairs.get(f"{left} {right}"):
            return _smoothed(exception, self._usual(before, after))
        return _smoothed(self.kinds.get(f"{before} {after}", {}), self._backoff(before, after))

    def _usual(self, before: str, after: str) -> str:
        return _likeliest(_smoothed(self.kinds.get(f"{before} {after}", {}), self._backoff(before, after)))

    def _backoff(self, before: str, after: str) -> str:
        """Guess a gap from what each side does next to words. A side that binds wins over one that does not."""
        if _is_currency(before) and after == _NUMBER:
            return ""
        if _UNSPACED in (before, after) and not _is_sign(before) and not _is_sign(after):
            return "" if before == after or self._is_unspaced else " "
        left = _likeliest(_smoothed(self.kinds.get(f"{_ANY} {after}", {}), "" if _joins_left(after) else " "))
        # `$5` says nothing of `5 $ a day`.
        seen = {} if _is_currency(before) else self.kinds.get(f"{before} {_ANY}", {})
        right = _likeliest(_smoothed(seen, "" if _joins_right(before) else " "))
        return "" if right == "" else right if left == " " else left

    @cached_property
    def _usual_gaps(self) -> dict[tuple[str, str], str]:
        return {}

    @property
    def _is_unspaced(self) -> bool:
        unspaced, spaced = (sum(self.kinds.get(f"{kind} {kind}", {}).values()) for kind in (_UNSPACED, _WORD))
        return unspaced > spaced


class DirectionMarks(Settings):
    """The invisible marks that a text puts at the ends of its lines, by the kind of token there.

    Hebrew has a right-to-left mark before a leading placeholder, or the whole line would be laid out from the left.
    """

    leading: dict[str, DirectionMark]
    trailing: dict[str, DirectionMark]

    @classmethod
    def learn(cls, lines: Sequence[str], tokens: Sequence[Sequence[str]]) -> "DirectionMarks | None":
        """Learn from raw lines and their tokens. Return None for a text that has no habit of such marks."""
        marks = list(map(direction_marks, lines))
        if not any(map(any, marks)):
            return None
        ends = []
        for end in (0, -1):
            counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
            for its_marks, its_tokens in zip(marks, tokens, strict=True):
                for kind in (_ANY, _direction(its_tokens[end], end)) if its_tokens else ():
                    counts[kind][its_marks[end]] += 1
            usual = _likeliest(_smoothed(counts[_ANY], ""))
            ends.append({kind: _likeliest(_smoothed(its, usual)) for kind, its in counts.items()})
        return cls(leading=ends[0], trailing=ends[1]) if any(any(end.values()) for end in ends) else None

    def added(self, tokens: Sequence[str]) -> list[str]:
        """Put the marks before a line's first token and after its last."""
        written = list(tokens)
        if written:
            written[0] = self.leading.get(_direction(tokens[0], 0), self.leading.get(_ANY, "")) + written[0]
            written[-1] += self.trailing.get(_direction(tokens[-1], -1), self.trailing.get(_ANY, ""))
        return written


def _direction(token: str, end: int) -> str:
    return "placeholder" if class_of(token) in PLACEHOLDERS else unicodedata.bidirectional(token[end])


def _smoothed(counts: Mapping[str, int], backoff: str) -> dict[str, float]:
    total = sum(counts.values()) + _BACKOFF_WEIGHT
    return {gap: (counts.get(gap, 0) + _BACKOFF_WEIGHT * (gap == backoff)) / total for gap in (backoff, *counts)}


def _likeliest(chances: Mapping[str, float]) -> str:
    return max(chances, key=chances.__getitem__)


@lru_cache(2**16)
def _left_kind(key: str) -> str:
    """Return the kind of a token, as the token after it sees it."""
    return _CLITIC if key.endswith("'") and has_apostrophe(key) else _kind(key, key[-1])


@lru_cache(2**16)
def _right_kind(key: str) -> str:
    return _CLITIC if key.startswith(("'", "n't")) and has_apostrophe(key) else _kind(key, key[0])


def _kind(key: str, edge: str) -> str:
    if is_unspaced(key):
        return _UNSPACED
    if not any(map(str.isalnum, key)):
        return key
    return _NUMBER if edge.isdigit() else _WORD


def _is_sign(kind: str) -> bool:
    return kind not in (_WORD, _NUMBER, _UNSPACED, _CLITIC)


def _is_currency(kind: str) -> bool:
    return len(kind) == 1 and unicodedata.category(kind) == "Sc"


def _joins_left(kind: str) -> bool:
    return kind in _JOINS_LEFT or _binds(kind, CLOSES, "Pe")


def _joins_right(kind: str) -> bool:
    return kind in _JOINS_RIGHT or _binds(kind, OPENS, "Ps")


def _binds(kind: str, role: str, bracket: str) -> bool:
    """Say whether a sign takes no space on one side: quotes and brackets inside, and full-width signs anywhere."""
    category = unicodedata.category(kind[0])
    is_wide = category[0] == "P" and unicodedata.east_asian_width(kind[0]) in "WF"
    is_quote = len(kind) == 2 and plain_quotes(kind[0]) in "\"'"
    return is_wide or (kind[1] == role if is_quote else category == bracket)
