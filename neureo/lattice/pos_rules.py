"""Reordering rules over part-of-speech tags (Niehues and Kolss 2009): their file, matching and learning."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged, offsets_of
from neureo.core.console import tracked
from neureo.core.errors import InputError
from neureo.core.storage import write_text
from neureo.data.reader import read_lines
from neureo.lattice.moves import Move, move_of
from neureo.lattice.settings import PosRuleSettings, RuleKind
from neureo.text.sentence import Sentence
from neureo.text.vocabulary import Vocabulary

GAP, BEGIN, END = "*", "<s>", "</s>"
WORD_MARK = "="
KINDS: tuple[str, ...] = get_args(RuleKind)
SHORT_KINDS = ("short", "lexical")

_ARROW = "->"
_EXAMPLE = "Write rules as in `left-all 0.25 VAFIN * VVPP -> 0 2 1`"
HEADER = """\
# KIND SCORE PATTERN -> NEW ORDER, as positions in the pattern from 0
# In a pattern: TAG, =word, * for one word or more, <s> and </s> for the sentence's edges.
# A tag that looks like one of the others has a backslash before it."""

Pattern = tuple[str, ...]

_Sighting = tuple[str, Pattern, tuple[int, ...]]  # a rule without its score
_NO_SPLIT = np.iinfo(np.int32).max


class Rule(NamedTuple):
    """A pattern of tags and words, with the new order of its symbols and the share of matches that took it."""

    kind: str
    score: float
    pattern: Pattern  # symbols, as they are written in the file
    order: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.kind}\t{self.score}\t{' '.join(self.pattern)} {_ARROW} {' '.join(map(str, self.order))}"


@lru_cache(maxsize=4096)
def tag_symbol(tag: str) -> str:
    return "\\" + tag if tag in (GAP, BEGIN, END) or tag.startswith((WORD_MARK, "\\")) else tag


def split_at_gap(pattern: Pattern) -> tuple[Pattern, Pattern]:
    gap = pattern.index(GAP)
    return pattern[:gap], pattern[gap + 1 :]


def write_rules(rules: Iterable[Rule], path: Path) -> None:
    with write_text(path) as stream:
        stream.writelines(f"{line}\n" for line in (HEADER, *rules))


def read_rules(path: Path) -> list[Rule]:
    return [
        parse_rule(line, path, line_number)
        for line_number, line in enumerate(read_lines(path), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]


def parse_rule(line: str, path: Path | None = None, line_number: int = 1) -> Rule:
    left, _, right = " ".join(line.split()).rpartition(f" {_ARROW} ")
    try:
        kind, score, *pattern = left.split()
        rule = Rule(kind, float(score), tuple(pattern), tuple(map(int, right.split())))
    except ValueError:
        raise InputError(path, line_number, "is not a rule", _EXAMPLE) from None
    if fault := _find_fault(rule):
        raise InputError(path, line_number, fault, _EXAMPLE)
    return rule


def _find_fault(rule: Rule) -> str | None:
    kind, score, pattern, order = rule
    if kind not in KINDS:
        return f"the kind {kind[:30]!r} is none of {', '.join(KINDS)}"
    if not (math.isfinite(score) and 0 < score <= 1):
        return "the score is not above 0 and at most 1"
    if sorted(order) != list(range(len(pattern))):
        return f"the new order does not name each of the pattern's {len(pattern)} positions once"
    if list(order) == sorted(order):
        return "the rule moves nothing"
    if pattern.count(GAP) != (kind not in SHORT_KINDS) or GAP in (pattern[0], pattern[-1]):
        return "a long rule has one `*` between other symbols, and a short rule has none"
    for edge, index in ((BEGIN, 0), (END, len(pattern) - 1)):
        if edge in pattern and (pattern.count(edge), pattern[index], order[index]) != (1, edge, index):
            return f"`{edge}` must stay at the edge of the pattern"
    return None


@dataclass(eq=False, slots=True)
class _Part:
    """A run of symbols, as a node of a prefix tree."""

    length: int
    longer: dict[str, "_Part"] = field(default_factory=dict)
    short_rules: list[Rule] = field(default_factory=list)
    long_rules: dict["_Part", list[Rule]] = field(default_factory=dict)  # by the part after the gap


def _is_usable(rule: Rule, settings: PosRuleSettings) -> bool:
    threshold = settings.short_threshold if rule.kind in SHORT_KINDS else settings.long_threshold
    return rule.kind in settings.kinds and rule.score > threshold


class RuleMatcher:
    """Finds where rules apply in a sentence, and the moves that they make there (section 6 of the paper)."""

    def __init__(self, rules: Iterable[Rule], settings: PosRuleSettings) -> None:
        self.rules = [rule for rule in rules if _is_usable(rule, settings)]
        self._max_matches = settings.max_matches
        self._root = _Part(0)
        for rule in self.rules:
            if GAP in rule.pattern:
                before, after = map(self._part, split_at_gap(rule.pattern))
                before.long_rules.setdefault(after, []).append(rule)
            else:
                self._part(rule.pattern).short_rules.append(rule)

    def moves(self, sentence: Sentence) -> list[Move]:
        """Returns the moves in the order of their positions, so that the result depends on no hash."""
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
        """Finds where two parts stand with a word or more between them; nowhere if they do so too often."""
        spans: list[tuple[int, int]] = []
        for start in starts:
            spans += [(start, other + later_length) for other in later[bisect_right(later, start + length) :]]
            if len(spans) > self._max_matches:
                return []
        return spans

    def _find_parts(self, sentence: Sentence) -> dict[_Part, list[int]]:
        """Returns the ascending positions at which each part starts. `<s>` is at -1."""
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


def learn_rules(sentences: Sequence[Sentence], links: Ragged, settings: PosRuleSettings) -> list[Rule]:
    """Learns rules from tagged, aligned text (sections 4 to 6). They come by kind, the most often seen first."""
    corpus = _TagRow(sentences)
    counts = Counter(chain(_short_sightings(corpus, links, settings), _long_sightings(corpus, links)))
    frequent = [
        (sighting, count)
        for sighting, count in counts.most_common()
        if count >= settings.min_count and sighting[0] in settings.kinds
    ]
    rules = [
        Rule(kind, float(f"{count / corpus.count_matches(pattern):.4g}"), pattern, order)
        for (kind, pattern, order), count in tracked(frequent, "scoring rules", unit="rule")
    ]
    return sorted((rule for rule in rules if _is_usable(rule, settings)), key=lambda rule: KINDS.index(rule.kind))


class _TagRow:
    """Holds all sentences in one row, each between `<s>` and `</s>`, to count a pattern's matches."""

    def __init__(self, sentences: Sequence[Sentence]) -> None:
        self.lengths = np.array([len(sentence) for sentence in sentences], np.int64)
        self.offsets = offsets_of(self.lengths + 2)
        self.tags = [tag for each in sentences for tag in (BEGIN, *map(tag_symbol, each.tags or []), END)]
        self.words = [word for each in sentences for word in ("", *each.words, "")]
        self._sentence_of = np.repeat(np.arange(len(sentences)), self.lengths + 2)
        self._vocabulary = Vocabulary(chain(self.tags, self.words))
        self._tag_ids = self._vocabulary.encode(self.tags)
        word_ids = self._vocabulary.encode(self.words)
        counts = np.bincount(word_ids, minlength=len(self._vocabulary))
        self._places_of_word = Ragged(np.argsort(word_ids, kind="stable"), offsets_of(counts))
        self._starts: dict[Pattern, np.ndarray] = {(): np.arange(len(self.tags))}

    def count_matches(self, pattern: Pattern) -> int:
        if GAP not in pattern:
            return len(self._find(pattern))
        before, after = split_at_gap(pattern)
        lefts, rights = self._find(before), self._find(after)
        # For each occurrence of the rarer part, count the other part's in the rest of its sentence.
        if len(lefts) < len(rights):
            others, low, high = rights, lefts + len(before) + 1, self.offsets[self._sentence_of[lefts] + 1]
        else:
            others, low, high = lefts, self.offsets[self._sentence_of[rights]], rights - len(before)
        return int(np.maximum(np.searchsorted(others, high) - np.searchsorted(others, low), 0).sum())

    def _find(self, part: Pattern) -> np.ndarray:
        """Returns the ascending starts of a run of tags, of which one may be a word."""
        word = next((index for index, symbol in enumerate(part) if symbol.startswith(WORD_MARK)), None)
        if word is not None:
            starts = self._places_of_word.row(self._id(part[word].removeprefix(WORD_MARK))) - word
            for index, symbol in enumerate(part):
                starts = starts if index == word else self._with_tag(starts, index, symbol)
            return starts
        for length in range(1, len(part) + 1):
            if part[:length] not in self._starts:
                self._starts[part[:length]] = self._with_tag(
                    self._starts[part[: length - 1]], length - 1, part[length - 1]
                )
        return self._starts[part]

    def _with_tag(self, starts: np.ndarray, offset: int, tag: str) -> np.ndarray:
        return starts[self._tag_ids.take(starts + offset, mode="clip") == self._id(tag)]

    def _id(self, symbol: str) -> int:
        return int(self._vocabulary.encode([symbol])[0])


def _short_sightings(corpus: _TagRow, links: Ragged, settings: PosRuleSettings) -> Iterator[_Sighting]:
    """Yields each reordered run as bare tags, with a neighbour's tag, and with one tag replaced by its word."""
    starts_of = defaultdict(list)
    for start, order in _reordered_runs(corpus, links, settings.max_short_length):
        starts_of[tuple(corpus.tags[start : start + len(order)]), order].append(start)
    for (tags, order), starts in tracked(starts_of.items(), "finding short rules", unit="pattern"):
        if len(starts) < settings.min_count:
            continue
        after_left, before_right = (0, *(index + 1 for index in order)), (*order, len(order))
        for start in starts:
            left, right = start - 1, start + len(order)
            yield "short", tags, order
            yield "short", (corpus.tags[left], *tags), after_left
            yield "short", (*tags, corpus.tags[right]), before_right
            if corpus.words[left]:
                yield "lexical", (WORD_MARK + corpus.words[left], *tags), after_left
            if corpus.words[right]:
                yield "lexical", (*tags, WORD_MARK + corpus.words[right]), before_right
            for index, word in enumerate(corpus.words[start:right]):
                yield "lexical", (*tags[:index], WORD_MARK + word, *tags[index + 1 :]), order


def _reordered_runs(corpus: _TagRow, links: Ragged, max_length: int) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yields the runs of words that stay together in the reference order, and whose new order does not split in two."""
    orders = reference_orders(links, corpus.lengths)
    first_word = np.repeat(corpus.offsets[:-1] + 1, corpus.lengths)
    ranks = np.arange(len(corpus.tags), dtype=np.int32)
    ranks[first_word + orders.values] = (
        first_word + np.arange(len(first_word)) - np.repeat(orders.offsets[:-1], corpus.lengths)
    )
    lowest = highest = ranks  # [start], over the run of the current length
    # A run splits after a beginning whose ranks are below all the rest. This is the top rank of the shortest one.
    split_rank = np.full(len(ranks), _NO_SPLIT, np.int32)
    for length in range(2, max_length + 1):
        last = ranks[length - 1 :]
        split_rank = np.minimum(split_rank, highest)[:-1]
        split_rank[split_rank > last] = _NO_SPLIT
        lowest, highest = np.minimum(lowest[:-1], last), np.maximum(highest[:-1], last)
        starts = np.flatnonzero((split_rank == _NO_SPLIT) & (highest - lowest == length - 1))
        run_orders = np.argsort(ranks[starts[:, None] + np.arange(length)], axis=1)
        yield from zip(starts.tolist(), map(tuple, run_orders.tolist()), strict=True)


def _long_sightings(corpus: _TagRow, links: Ragged) -> Iterator[_Sighting]:
    """Yields the four kinds of long rule for each two neighbours whose alignments cross."""
    places = np.repeat(corpus.offsets[:-1] + 1, links.lengths) + links.values[:, 0]
    counts = np.bincount(places, minlength=len(corpus.tags))
    sums = np.bincount(places, links.values[:, 1], minlength=len(corpus.tags))
    # Each word's mean target position. NaN, for an unaligned word, fails every comparison.
    targets = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    crossings = np.flatnonzero(targets[:-1] > targets[1:]) + 1
    targets[corpus.offsets[:-1]], targets[corpus.offsets[1:] - 1] = -np.inf, np.inf
    means, aligned = targets.tolist(), (counts > 0).tolist()
    for crossing in tracked(crossings.tolist(), "finding long rules", unit="crossing"):
        before, after = crossing - 2, crossing + 1  # the paper's j and k
        while not means[before] <= means[crossing]:
            before -= 1
        while not means[after] >= means[crossing - 1]:
            after += 1
        first, end = before + 1, after
        while not aligned[first]:
            first += 1
        while not aligned[end - 1]:
            end -= 1
        tags = corpus.tags
        yield _swap("left-all", (tags[before],), (GAP,), tags[crossing:end], ())
        if crossing - before > 2:
            yield _swap("left-part", (tags[before],), (tags[before + 1], GAP), tags[crossing:end], ())
        yield _swap("right-all", (), tags[first:crossing], (GAP,), (tags[after],))
        if after - crossing > 1:
            yield _swap("right-part", (), tags[first:crossing], (GAP, tags[after - 1]), (tags[after],))


def _swap(kind: str, before: Pattern, left: Sequence[str], right: Sequence[str], after: Pattern) -> _Sighting:
    pattern = (*before, *left, *right, *after)
    start, middle, end = len(before), len(before) + len(left), len(pattern) - len(after)
    return kind, pattern, (*range(start), *range(middle, end), *range(start, middle), *range(end, len(pattern)))
