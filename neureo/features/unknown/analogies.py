"""Analogies between words (Langlais and Patry 2007): `abuelo` is to `abuelos` as `grandfather` is to `grandfathers`."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

_LONGEST_AFFIX = 5
_MOST_EDITS = 300
_LEAST_COUNT = 3
_LEAST_SHARE = 0.12  # of a source edit's pairs, for a change of their translations to count
_MOST_RELATIVES = 12
_TARGET_STEM = 4


class Edit(NamedTuple):
    """At one end of a word or a translation, `old` gives way to `new`."""

    at_front: bool = False
    old: str = ""
    new: str = ""

    @classmethod
    def between(cls, known: str, other: str, at_front: bool, shortest_stem: int) -> "Edit | None":
        step = -1 if at_front else 1
        differ = (at for at, (one, two) in enumerate(zip(known[::step], other[::step], strict=False)) if one != two)
        stem = next(differ, min(len(known), len(other)))
        if stem < shortest_stem or max(len(known), len(other)) - stem > _LONGEST_AFFIX:
            return None
        return cls(at_front, known[::step][stem:][::step], other[::step][stem:][::step])

    def applied(self, text: str) -> str | None:
        if self.at_front:
            return self.new + text.removeprefix(self.old) if text.startswith(self.old) else None
        return text.removesuffix(self.old) + self.new if text.endswith(self.old) else None

    def __str__(self) -> str:
        return f"{self.old}>{self.new}-" if self.at_front else f"-{self.old}>{self.new}"


UNCHANGED = Edit()

Analogies = dict[Edit, list[Edit]]  # each edit of a source word, with what it does to the translation


def learn_analogies(translations: Mapping[str, str], shortest_stem: int) -> Analogies:
    """From the words that are alike, and whose translations are too. The most frequent words come first."""
    relatives = defaultdict(list)
    for word, translation in translations.items():
        meaning = max(translation.split(" "), key=len)[:_TARGET_STEM]
        relatives[False, word[:shortest_stem], meaning].append(word)
        relatives[True, word[-shortest_stem:], meaning].append(word)
    counts: defaultdict[Edit, Counter[Edit]] = defaultdict(Counter)
    for (at_front, *_), words in relatives.items():
        for known, other in combinations(words[:_MOST_RELATIVES], 2):
            edit = Edit.between(known, other, at_front, shortest_stem)
            if edit and (change := _change(translations[known], translations[other])):
                counts[edit][change] += 1
    ranked = sorted(counts, key=lambda edit: -counts[edit].total())[:_MOST_EDITS]
    return {edit: _usual(counts[edit]) for edit in ranked if counts[edit].total() >= _LEAST_COUNT}


def _change(known: str, other: str) -> Edit | None:
    if known == other:
        return UNCHANGED
    return Edit.between(known, other, False, _TARGET_STEM - 1) or Edit.between(known, other, True, _TARGET_STEM - 1)


def _usual(changes: Counter[Edit]) -> list[Edit]:
    least = max(_LEAST_COUNT, _LEAST_SHARE * changes.total())
    return [UNCHANGED, *(change for change, count in changes.most_common() if count >= least and change != UNCHANGED)]
