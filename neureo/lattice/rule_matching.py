"""Where rules apply in a sentence, and the moves that they make there (Niehues and Kolss 2009, 6)."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from neureo.lattice.moves import Move, move_of
from neureo.lattice.rules import BEGIN, END, GAP, SHORT_KINDS, WORD_MARK, Pattern, Rule, split_at_gap, tag_symbol
from neureo.lattice.settings import PosRuleSettings
from neureo.text.sentence import Sentence


@dataclass(eq=False, slots=True)
class _Part:
    """A run of symbols, as a node of a prefix tree."""

    length: int
    longer: dict[str, "_Part"] = field(default_factory=dict)
    short_rules: list[Rule] = field(default_factory=list)
    long_rules: dict["_Part", list[Rule]] = field(default_factory=dict)  # by the part after the gap


def is_usable(rule: Rule, settings: PosRuleSettings) -> bool:
    threshold = settings.short_threshold if rule.kind in SHORT_KINDS else settings.long_threshold
    return rule.kind in settings.kinds and rule.score > threshold


class RuleMatcher:
    def __init__(self, rules: Iterable[Rule], settings: PosRuleSettings) -> None:
        self.rules = [rule for rule in rules if is_usable(rule, settings)]
        self._max_matches = settings.max_matches
        self._root = _Part(0)
        for rule in self.rules:
            if GAP in rule.pattern:
                before, after = map(self._part, split_at_gap(rule.pattern))
                before.long_rules.setdefault(after, []).append(rule)
            else:
                self._part(rule.pattern).short_rules.append(rule)

    def moves(self, sentence: Sentence) -> list[Move]:
        """In the order of their positions, so that the result depends on no hash."""
        return sorted(_move(rule, start, end) for rule, start, end in self._matches(sentence))

    def _part(self, symbols: Pattern) -> _Part:
        part = self._root
        for symbol in symbols:
            if symbol not in part.longer:
                part.longer[symbol] = _Part(part.length + 1)
            part = part.longer[symbol]
        return part

    def _matches(self, sentence: Sentence) -> Iterator[tuple[Rule, int, int]]:
        found = self._find_parts(sentence)
        for part, starts in found.items():
            if len(starts) <= self._max_matches:
                yield from ((rule, start, start + part.length) for rule in part.short_rules for start in starts)
            for after in part.long_rules.keys() & found.keys() if part.long_rules else ():
                for start, end in self._spans(starts, part.length, found[after], after.length):
                    yield from ((rule, start, end) for rule in part.long_rules[after])

    def _spans(self, starts: list[int], length: int, later: list[int], later_length: int) -> list[tuple[int, int]]:
        """Where two parts stand with a word or more between them; nowhere if they do so too often."""
        spans: list[tuple[int, int]] = []
        for start in starts:
            spans += [(start, other + later_length) for other in later[bisect_right(later, start + length) :]]
            if len(spans) > self._max_matches:
                return []
        return spans

    def _find_parts(self, sentence: Sentence) -> dict[_Part, list[int]]:
        """The ascending positions at which each part starts. `<s>` is at -1."""
        pairs = zip(sentence.words, sentence.tags or [], strict=True)
        symbols = [(BEGIN,), *((tag_symbol(tag), WORD_MARK + word) for word, tag in pairs), (END,)]
        found = defaultdict(list)
        growing: list[_Part] = []
        for end, choices in enumerate(symbols):
            growing = [
                longer for part in (*growing, self._root) for symbol in choices if (longer := part.longer.get(symbol))
            ]
            for part in growing:
                found[part].append(end - part.length)
        return found


def _move(rule: Rule, start: int, end: int) -> Move:
    gap = rule.pattern.index(GAP) if GAP in rule.pattern else len(rule.pattern)
    extra = end - start - len(rule.pattern)  # words in the gap, past the first
    order: list[int] = []
    for index in rule.order:
        if index == gap:
            order += range(start + gap, start + gap + extra + 1)
        else:
            order.append(start + index + (extra if index > gap else 0))
    return move_of(order, start, math.log(rule.score), rule.kind)
