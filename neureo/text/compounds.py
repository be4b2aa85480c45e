"""Splits compounds where the parts are more frequent than the whole (Koehn and Knight 2003)."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal

from pydantic import PositiveInt

from neureo.core.settings import Settings

JOINER = "\uffed"

_FILLERS = ("", "s", "es", "n", "en")
_SHORTEST_PART = 4
_MOST_PARTS = 3
_LONGEST_WORD = 60
_LEAST_PART_COUNT = 3
# A word this frequent has a good translation of its own.
_MOST_WORD_COUNT = 10


class CompoundSplitter(Settings):
    """Splits `Arbeitsmarkt` into `Arbeits￭ Markt` if `reversible`, and else into the ordinary words `Arbeit Markt`."""

    kind: Literal["compounds"] = "compounds"
    counts: dict[str, PositiveInt]  # by each word's most frequent spelling, over all its cases
    reversible: bool

    @classmethod
    def learn(cls, word_counts: Mapping[str, int], reversible: bool) -> "CompoundSplitter":
        spellings: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for word, count in Counter(word_counts).most_common():
            if word.replace("-", "").isalpha() and len(word) >= _SHORTEST_PART:
                counts[spellings.setdefault(word.lower(), word)] += count
        return cls(
            counts={word: count for word, count in counts.items() if count >= _LEAST_PART_COUNT}, reversible=reversible
        )

    def split(self, word: str) -> list[str]:
        lower = word.lower()
        count = self.counts.get(self._spellings.get(lower, ""), 1)
        if "-" in word and not self.reversible and count <= _MOST_WORD_COUNT:
            return self._split_at_hyphens(word)
        # With capitals inside, the word could not be put together again.
        if not word.isalpha() or word[1:] != lower[1:] or len(word) > _LONGEST_WORD or count > _MOST_WORD_COUNT:
            return [word]
        best = max(self._cuts(lower, _MOST_PARTS), key=self._mean_count, default=None)
        if best is None or len(best) == 1 or self._mean_count(best) <= count:
            return [word]
        if not self.reversible:
            return [known for known, _ in best]
        written = [word[0] + best[0][1][1:], *(letters for _, letters in best[1:-1])]
        return [*(letters + JOINER for letters in written), best[-1][0]]

    def join(self, parts: Sequence[str]) -> list[str]:
        """Join parts into compounds. A first part without a word after it loses its joiner and stands alone."""
        words: list[str] = []
        is_open = False
        for part in parts:
            letters = part.removesuffix(JOINER)
            if is_open and letters.isalpha():
                words[-1] += letters.lower()
            else:
                words.append(letters if letters.isalpha() else part)
            is_open = letters != part and letters.isalpha()
        return words

    def _split_at_hyphens(self, word: str) -> list[str]:
        """Split a word such as `US-Kongress`, if its last part is a known word."""
        pieces = word.split("-")
        if not all(map(str.isalnum, pieces)):
            return [word]
        parts = [part for piece in pieces for part in self.split(piece)]
        return parts if parts[-1].lower() in self._spellings else [word]

    def _cuts(self, letters: str, most_parts: int) -> Iterator[list[tuple[str, str]]]:
        """List every way to read the letters as known words, each with the letters that it covers."""
        if letters in self._spellings:
            yield [(self._spellings[letters], letters)]
        for end in range(_SHORTEST_PART, len(letters) - _SHORTEST_PART + 1 if most_parts > 1 else 0):
            if known := self._spellings.get(letters[:end]):
                for filled in (letters[:end] + filler for filler in _FILLERS if letters.startswith(filler, end)):
                    yield from ([(known, filled), *rest] for rest in self._cuts(letters[len(filled) :], most_parts - 1))

    def _mean_count(self, cut: list[tuple[str, str]]) -> float:
        return math.prod(self.counts[known] for known, _ in cut) ** (1 / len(cut))

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {word.lower(): word for word in self.counts}
