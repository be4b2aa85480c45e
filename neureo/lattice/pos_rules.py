"""Rules from tagged, aligned text (Niehues and Kolss 2009, 4 to 6)."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.console import tracked
from neureo.core.ragged import Ragged, offsets_of
from neureo.lattice.rule_matching import is_usable
from neureo.lattice.rules import BEGIN, END, GAP, KINDS, WORD_MARK, Pattern, Rule, split_at_gap, tag_symbol
from neureo.lattice.settings import PosRuleSettings
from neureo.text.sentence import Sentence
from neureo.text.vocabulary import Vocabulary

_Sighting = tuple[str, Pattern, tuple[int, ...]]  # a rule without its score
_NO_SPLIT = np.iinfo(np.int32).max


def learn_rules(sentences: Sequence[Sentence], links: Ragged, settings: PosRuleSettings) -> list[Rule]:
    """The rules that pass the settings, by kind, the most often seen first."""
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
    return sorted((rule for rule in rules if is_usable(rule, settings)), key=lambda rule: KINDS.index(rule.kind))


class _TagRow:
    """All sentences in one row, each between `<s>` and `</s>`."""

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
        """The ascending starts of a run of tags, of which one may be a word."""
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
    """Each reordered run as bare tags, with a neighbour's tag, and with one of these tags replaced by its word."""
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
    """Runs of words that stay together in the reference order, and whose new order splits into no two smaller ones."""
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
