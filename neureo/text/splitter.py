"""Splitting clitics off, and recombining them by a table or else by spelling rules (Badr et al. 2009, 4.1)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal

from pydantic import PositiveInt

from neureo.core.settings import Settings
from neureo.text.arabic import Analyzer
from neureo.text.clitics import group_parts, spell
from neureo.text.spelling import unify_letters


class CliticSplitter(Settings):
    """Both tables hold only what the built-in splitter and the spelling rules would get wrong."""

    kind: Literal["clitics"] = "clitics"
    counts: dict[str, PositiveInt]
    segmentations: dict[str, str]  # word -> parts, as the user's segmenter has them
    recombinations: dict[str, str]  # parts -> word

    @classmethod
    def learn(
        cls, word_counts: Mapping[str, int], segmented: Counter[tuple[str, str]] | None = None
    ) -> "CliticSplitter":
        """`segmented` counts the (word, parts) that another segmenter gave."""
        counts: Counter[str] = Counter()
        for word, count in word_counts.items():
            counts[unify_letters(word)] += count
        built_in = cls(counts=counts, segmentations={}, recombinations={})
        # The most frequent comes last, and so stays.
        chosen = dict(pair for pair, _ in reversed(Counter(segmented).most_common()))
        own = {word: " ".join(built_in.split(word)) for word in word_counts}
        segmentations = {word: parts for word, parts in chosen.items() if parts != own[word]}
        words = {segmentations.get(word, own[word]): word for word in sorted(own, key=word_counts.__getitem__)}
        recombinations = {parts: word for parts, word in words.items() if spell(*parts.split()) != word}
        return cls(counts=counts, segmentations=segmentations, recombinations=recombinations)

    def split(self, word: str) -> list[str]:
        return self.segmentations.get(word, "").split() or self._analyzer.analyze(word).marked()

    def join(self, parts: Sequence[str]) -> list[str]:
        return [self.recombinations.get(" ".join(group)) or spell(*group) for group in group_parts(parts)]

    @cached_property
    def _analyzer(self) -> Analyzer:
        return Analyzer(self.counts)
