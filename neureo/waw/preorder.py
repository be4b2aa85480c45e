"""Preorders a sentence: puts it into target order with a WaW model alone.

An order's probability is the product of its steps', where a step chooses among the uncovered words in proportion to
their odds. The likeliest order is found by beam search. Minimum Bayes risk then improves it: sampled orders tell how
often each word precedes or neighbours another, and blocks are swapped while the expected score rises. Spans of words
can be kept whole, and then move as one unit.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from neureo.core.console import progress
from neureo.core.errors import InputError, NeureoError
from neureo.core.kernels import kernel
from neureo.text.sentence import Sentence
from neureo.waw.pairs import LOG_FLOOR, WawModel, runs_within
from neureo.waw.settings import PreorderSettings

Span = tuple[int, int]  # the first word, and one past the last
Spans = Sequence[Sequence[Span]]  # those of each sentence

_SPAN = re.compile(r"([0-9]{1,9})-([0-9]{1,9})")

_BATCH_CELLS = 2**21
_LONGEST_SWAP = 30  # words in both blocks together
_SMALLEST_GAIN = 1e-9


def parse_spans(line: str, length: int, path: Path, line_number: int) -> list[Span]:
    """Reads spans such as `2-4 7-8`: the first and the last token of each, from 0."""
    spans = []
    for field in line.split():
        if not (match := _SPAN.fullmatch(field)) or int(match[1]) > int(match[2]):
            remedy = "Give its first and last position, as in `2-4`"
            raise InputError(path, line_number, f"{field[:40]!r} is not a span", remedy)
        if int(match[2]) >= length:
            cause = f"span {field} is out of range: the sentence has {length} tokens"
            raise InputError(path, line_number, cause, "Count tokens from 0")
        spans.append((int(match[1]), int(match[2]) + 1))
    return spans


def checked_spans(sentences: Sequence[Sentence], spans: Spans | None) -> Spans:
    """Returns each sentence's spans, once it is sure that they lie in it."""
    if spans is None:
        return [()] * len(sentences)
    if len(spans) != len(sentences):
        raise NeureoError(f"There are spans for {len(spans)} of {len(sentences)} sentences. Give a list for each.")
    for sentence, its_spans in zip(sentences, spans, strict=True):
        for start, end in its_spans:
            if not 0 <= start < end <= len(sentence):
                raise NeureoError(f"The span ({start}, {end}) does not lie in its sentence of {len(sentence)} words.")
    return spans


def unit_bounds(length: int, spans: Sequence[Span]) -> np.ndarray:
    """Returns where the units that move as a whole begin and end. Spans that overlap make one unit."""
    is_bound = np.ones(length + 1, bool)
    for start, end in spans:
        is_bound[start + 1 : end] = False
    return np.flatnonzero(is_bound)


def _words_of_units(order: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    units = list(pairwise(bounds.tolist()))
    return np.array([word for unit in order for word in range(*units[unit])], np.int32)


def with_whole_spans(order: np.ndarray, spans: Sequence[Span]) -> np.ndarray:
    """Returns the order with each span gathered at the mean place of its words."""
    if not spans:
        return order
    bounds = unit_bounds(len(order), spans)
    places = np.add.reduceat(np.argsort(order), bounds[:-1]) / np.diff(bounds)
    return _words_of_units(np.argsort(places, kind="stable"), bounds)


def preorder(
    model: WawModel,
    sentences: Sequence[Sentence],
    settings: PreorderSettings,
    spans: Spans | None = None,
) -> list[np.ndarray]:
    """Returns each sentence's positions in target order. The words of a span stay together, in their own order."""
    lengths, spans = np.array([len(each) for each in sentences], np.int64), checked_spans(sentences, spans)
    orders = []
    with progress("Preordering", len(sentences), "sentence") as advance:
        for start, end in runs_within(lengths**2, _BATCH_CELLS):
            for index, scores in enumerate(model.pair_scores(sentences[start:end], settings.reach), start):
                orders.append(_target_order(scores, unit_bounds(scores.shape[1], spans[index]), settings))
                advance(1)
    return orders


def best_orders(pair_scores: np.ndarray, count: int) -> list[np.ndarray]:
    """Returns up to `count` of the likeliest orders under one sentence's WaW matrix, best first."""
    return list(_beam_search(_odds(pair_scores), max(count, PreorderSettings().beam))[:count])


def _target_order(pair_scores: np.ndarray, bounds: np.ndarray, settings: PreorderSettings) -> np.ndarray:
    if len(bounds) < len(pair_scores):
        # The model may want another order inside a span, so the best step between any of the words counts.
        pair_scores = np.maximum.reduceat(np.maximum.reduceat(pair_scores, bounds[:-1], 1), [0, *bounds[:-1] + 1], 0)
    odds = _odds(pair_scores)
    order = _beam_search(odds, settings.beam)[0]
    if settings.method == "mbr" and len(order) > 1:
        length, sizes = int(bounds[-1]), np.diff(bounds)
        before, neighbours = np.zeros((2, len(order), len(order)))
        # The same draws for every sentence, so that its order does not depend on the others.
        _count_samples(odds, np.random.default_rng(0).random((settings.samples, len(order))), before, neighbours)
        before *= (1 - settings.fuzzy_weight) * np.outer(sizes, sizes) / (length * (length - 1) / 2)
        neighbours *= settings.fuzzy_weight / (length - 1)
        _swap_blocks(order, before - before.T, neighbours)
    return _words_of_units(order, bounds)


def _odds(pair_scores: np.ndarray) -> np.ndarray:
    logs = np.ascontiguousarray(pair_scores, np.float64)
    return np.exp(logs) / np.maximum(-np.expm1(logs), np.exp(LOG_FLOOR))


def _beam_search(odds: np.ndarray, beam: int) -> np.ndarray:
    """Returns the likeliest orders as [order, step], best first."""
    length = odds.shape[1]
    orders, is_open = np.zeros((1, length), np.int32), np.ones((1, length), bool)
    shares, rows = np.ones(1), np.zeros(1, np.int64)  # a share is a probability relative to the best
    for step in range(length):
        choices = odds[rows] * is_open
        extended = (choices * (shares / choices.sum(1))[:, None]).ravel()
        kept = np.argsort(-extended, kind="stable")[:beam]
        kept = kept[extended[kept] > 0]
        parents, words = np.divmod(kept, length)
        orders, is_open, shares, rows = orders[parents], is_open[parents], extended[kept] / extended[kept[0]], words + 1
        orders[:, step] = words
        is_open[np.arange(len(kept)), words] = False
    return orders


@kernel
def _count_samples(odds: np.ndarray, draws: np.ndarray, before: np.ndarray, neighbours: np.ndarray) -> None:
    """Draw orders, and count how often a comes anywhere before b, and right before b."""
    length = odds.shape[1]
    uncovered = np.empty(length, np.int64)
    for sample in range(len(draws)):
        for at in range(length):
            uncovered[at] = at
        last = -1
        for left in range(length, 0, -1):
            remaining = 0.0
            for at in range(left):
                remaining += odds[last + 1, uncovered[at]]
            remaining *= draws[sample, left - 1]
            chosen = 0
            while chosen < left - 1 and remaining >= odds[last + 1, uncovered[chosen]]:
                remaining -= odds[last + 1, uncovered[chosen]]
                chosen += 1
            word, uncovered[chosen] = uncovered[chosen], uncovered[left - 1]
            for at in range(left - 1):
                before[word, uncovered[at]] += 1
            if last >= 0:
                neighbours[last, word] += 1
            last = word


@kernel
def _swap_blocks(order: np.ndarray, lead: np.ndarray, neighbours: np.ndarray) -> None:
    """Swap adjacent blocks while that gains. `lead[a, b]` is the gain of having a before b instead of after it."""
    length, improved = len(order), True
    while improved:
        improved = False
        for start in range(length - 1):
            best, best_middle, best_end = _SMALLEST_GAIN, 0, 0
            limit = min(length, start + _LONGEST_SWAP)
            for middle in range(start + 1, limit):
                crossing = 0.0
                for end in range(middle + 1, limit + 1):
                    for at in range(start, middle):
                        crossing += lead[order[end - 1], order[at]]
                    gain = crossing + neighbours[order[end - 1], order[start]]
                    gain -= neighbours[order[middle - 1], order[middle]]
                    if start > 0:
                        gain += neighbours[order[start - 1], order[middle]] - neighbours[order[start - 1], order[start]]
                    if end < length:
                        gain += neighbours[order[middle - 1], order[end]] - neighbours[order[end - 1], order[end]]
                    if gain > best:
                        best, best_middle, best_end = gain, middle, end
            for moved in range(best_middle, best_end):
                improved = True
                for at in range(moved, start + moved - best_middle, -1):
                    order[at], order[at - 1] = order[at - 1], order[at]
