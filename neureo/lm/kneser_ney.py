"""Estimates a language model with interpolated modified Kneser-Ney smoothing (Chen and Goodman 1998).

It follows the conventions of KenLM's `lmplz`, and works on the shards that `counting` makes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neureo.core.arrays import offsets_of
from neureo.core.console import notice
from neureo.core.discounts import FALLBACK_DISCOUNTS, counts_of_counts, discount_of, estimate_discounts
from neureo.core.errors import NeureoError
from neureo.core.kernels import lean_kernel, record_type
from neureo.core.resources import require_disk
from neureo.core.sharding import run_shards
from neureo.core.storage import load_arrays, release_pages, remove, save_arrays
from neureo.data.layers import Layer, row_ranges
from neureo.lm.counting import (
    CONTEXT,
    COUNTED,
    LEVELS_FILE,
    TOTALS_FILE,
    Level,
    Text,
    count_ngrams,
    scratch_array,
    value_counts,
)
from neureo.lm.lookup import ENTRY, NO_HISTORY
from neureo.lm.ngrams import BLOCK_NGRAMS, LN_10, Ngrams
from neureo.lm.packing import StateBlock, plan_layout, write_packed
from neureo.lm.settings import MAX_ORDER
from neureo.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN, Vocabulary

# As in counting.py. A context is kept if its words are kept as an n-gram, even if no n-gram goes on from it.
KEPT_CONTEXT = record_type(word="i4", shorter="i4", backoff="f4")
KEPT_NGRAM = record_type(word="i4", suffix="i4", log_prob="f4")

_DISK_PER_WORD = 16  # bytes, for each order


class _ContextRun(NamedTuple):
    """Some contexts of one shard and order, with their n-grams."""

    shard: int
    contexts: np.ndarray
    sizes: np.ndarray  # [context]: its number of n-grams
    ngrams: np.ndarray


class Estimate:
    """An estimated model in its shards' files, read a block at a time as n-grams or as the states of a table.

    An n-gram lies in the shard of its last word but one, and the same words as a context in that of the last. No search
    is needed to join them: the n-grams that end with one word come in the same order as the contexts that do.
    """

    def __init__(
        self, vocabulary: Vocabulary, log_probs: np.ndarray, order: int, shards: Sequence[Path], work: Path
    ) -> None:
        self.vocabulary, self._log_probs = vocabulary, log_probs  # of the unigrams
        self._order, self._shards, self._work = order, shards, work
        # [order]: where each shard's rows start among those of all. The unigrams belong to every shard.
        self._context_starts, self._ngram_starts = {1: np.zeros(len(shards), int)}, {1: np.zeros(len(shards), int)}
        self.counts = [len(vocabulary)]
        for length in range(2, order + 1):
            sizes = np.array([list(map(len, self._level(shard, length))) for shard in range(len(shards))])
            self._context_starts[length], _, self._ngram_starts[length] = map(offsets_of, sizes.T)
            self.counts.append(int(self._ngram_starts[length][-1]))

    def blocks(self, order: int) -> Iterator[Ngrams]:
        backoffs = self._by_context(order + 1, np.float32, lambda run: run.contexts["backoff"])
        if order == 1:
            words = np.arange(len(self.vocabulary), dtype=np.int32)[:, None]
            yield Ngrams(words, self._log_probs, self._by_word(backoffs))
            return
        places = self._first_contexts(order)
        for run in self._runs(order):
            histories, contexts = np.empty((len(run.contexts), order), np.int32), run.contexts
            histories[:, 0] = contexts["word"]
            for column in range(1, order - 1):
                contexts = self._level(run.shard, order - column).contexts[contexts["shorter"]]
                histories[:, column] = contexts["word"]
            words = np.repeat(histories, run.sizes, axis=0)
            words[:, -1] = run.ngrams["word"]
            yield Ngrams(words, run.ngrams["log_prob"].copy(), _as_contexts(run.ngrams, places, backoffs))

    def write_table(self, path: Path, bits: int) -> None:
        state_count, lowest, states = 1, np.zeros(2), {1: np.zeros(1, np.int32)}

        def numbered(run: _ContextRun) -> np.ndarray:
            """Numbers the run's contexts as states. One that no n-gram goes on from is no state."""
            nonlocal state_count, lowest
            scores = run.ngrams["log_prob"], run.contexts["backoff"]
            lowest = np.minimum(lowest, [column.min(initial=0) * LN_10 for column in scores])
            numbers = np.cumsum(run.sizes > 0) + state_count - 1
            state_count = int(numbers[-1]) + 1
            return np.where(run.sizes > 0, numbers, NO_HISTORY)

        states |= {order: self._by_context(order, np.int32, numbered) for order in range(2, self._order + 2)}
        unigrams = np.empty(len(self.vocabulary), ENTRY)
        unigrams["key"], unigrams["log_prob"] = np.arange(len(unigrams)), self._log_probs * LN_10
        unigrams["state"] = self._by_word(states[2])
        layout = plan_layout(state_count, sum(self.counts[1:]), len(unigrams), bits, (lowest[0], lowest[1]))
        blocks = self._state_blocks(states, unigrams["state"])
        write_packed(path, self.vocabulary, self._order, unigrams, layout, blocks)

    def _state_blocks(self, states: dict[int, np.ndarray], after_lower: np.ndarray) -> Iterator[StateBlock]:
        """Yields the states with their entries. An n-gram that is no state leads where its suffix does."""
        for order in range(2, self._order + 1):
            is_top, done = order == self._order, 0
            places = self._first_contexts(order)
            after = scratch_array(self._work, np.int32, 0 if is_top else self.counts[order - 1])
            for run in self._runs(order, states[order - 1], after_lower, after):
                own = _as_contexts(run.ngrams, places, states[order + 1])
                own = np.where(own, own, after_lower[self._ngram_starts[order - 1][run.shard] + run.ngrams["suffix"]])
                if not is_top:
                    after[done : done + len(own)], done = own, done + len(own)
                contexts = run.contexts[run.sizes > 0]
                shorter = states[order - 1][self._context_starts[order - 1][run.shard] + contexts["shorter"]]
                scores = contexts["backoff"] * LN_10, run.ngrams["log_prob"] * LN_10
                yield StateBlock(run.sizes[run.sizes > 0], shorter, scores[0], run.ngrams["word"], own, scores[1])
            after_lower = after
            del states[order - 1]

    def _level(self, shard: int, order: int) -> Level:
        return Level.load(self._shards[shard] / LEVELS_FILE, order, KEPT_CONTEXT, KEPT_NGRAM)

    def _runs(self, order: int, *passed: np.ndarray) -> Iterator[_ContextRun]:
        """Yields the contexts of one order, dropping the pages of the shards and of the `passed` arrays on the way."""
        for shard in range(len(self._shards) if order <= self._order else 0):
            contexts, offsets, ngrams = self._level(shard, order)
            for rows in row_ranges(offsets, BLOCK_NGRAMS):
                edges = offsets[rows.start : rows.stop + 1]
                yield _ContextRun(shard, contexts[rows.start : rows.stop], np.diff(edges), ngrams[edges[0] : edges[-1]])
                for array in (contexts, *passed):
                    release_pages(array)

    def _by_context(self, order: int, dtype: type, values_of: Callable[[_ContextRun], np.ndarray]) -> np.ndarray:
        """Collects a value for each context of this order, through all shards. Past the top order there are none."""
        values, done = scratch_array(self._work, dtype, self._context_starts.get(order, [0])[-1]), 0
        for run in self._runs(order, values):
            values[done : done + len(run.sizes)], done = values_of(run), done + len(run.sizes)
        return values

    def _by_word(self, of_contexts: np.ndarray) -> np.ndarray:
        """Indexes the values of the bigrams' contexts by word, with 0 for a word that is no context."""
        values = np.zeros(len(self.vocabulary), of_contexts.dtype)
        values[self._by_context(2, np.int32, lambda run: run.contexts["word"])] = of_contexts
        return values

    def _first_contexts(self, order: int) -> np.ndarray:
        """Returns for each word the first context, one order up, that ends with it."""
        counts = np.zeros(len(self.vocabulary), np.int64)
        for run in self._runs(order) if order < self._order else ():
            np.add.at(counts, run.ngrams["word"], 1)
        counts[END] = 0
        return offsets_of(counts)


def _as_contexts(ngrams: np.ndarray, places: np.ndarray, of_contexts: np.ndarray) -> np.ndarray:
    """Returns the value of each n-gram as a context, or 0 if it is none, and advances `places`."""
    values = np.zeros(len(ngrams), of_contexts.dtype)
    if len(of_contexts):
        _take_next(ngrams, places, of_contexts.view(np.int32), values.view(np.int32))
    return values


@lean_kernel
def _take_next(ngrams: np.ndarray, places: np.ndarray, of_contexts: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(ngrams)):
        word = ngrams[row].word
        if word != END:
            values[row] = of_contexts[places[word]]
            places[word] += 1


class _Survivors(NamedTuple):
    """What the order above needs of one order, by the rows that counting gave."""

    context_rows: np.ndarray  # [context]: its row among those that are kept
    ngram_rows: np.ndarray  # [n-gram]: likewise
    probabilities: np.ndarray  # [n-gram] float64


def estimate_on_disk(
    layers: Sequence[Layer], order: int, prune: Sequence[int], work: Path, name: Callable[[Any], str] = str
) -> Estimate:
    """Estimates a model of the layers' values by their `name`, in files under `work`, and resumes what is there.

    The name `<unk>` counts as the unknown word, as in a text whose rare words were replaced. An n-gram that is seen no
    more often than `prune` says for its order gives all its probability to the order below.
    """
    if not 1 <= order <= MAX_ORDER:
        raise NeureoError(f"A language model cannot have order {order}. Choose one from 1 to {MAX_ORDER}.")
    if not any(layer.token_count for layer in layers):
        raise NeureoError("The language model's text holds no words. Give one sentence per line.")
    least = [*prune, *[prune[-1] if prune else 0] * order][:order]
    words, texts, seen = _numbered(layers, name)
    if not (work / "counts").exists():
        require_disk(work, int(seen.sum()) * order * _DISK_PER_WORD, "Free some, or write to another disk")
    counted, workers = count_ngrams(texts, seen, order, work) if order > 1 else ([], 1)

    counts = np.zeros_like(seen) if counted else np.where(np.arange(len(seen)) == BEGIN, 0, seen)
    histograms = np.zeros((order, 6), np.int64)
    for shard in counted:
        totals, _ = load_arrays(shard / TOTALS_FILE)
        counts += np.bincount(totals["bigram_ends"], minlength=len(counts))
        histograms[1:] += totals["counts_of_counts"]
    histograms[0] = counts_of_counts(counts)
    discounts = _discounts(histograms)

    is_kept = (seen > least[0]) | (np.arange(len(seen)) < len(MARKERS))
    taken = np.where(is_kept, discount_of(counts, discounts[0]), counts)
    # Below the unigrams, all words but <s> are equally likely.
    probabilities = (counts - taken) / counts.sum() + taken.sum() / counts.sum() / (is_kept.sum() - 1)
    unigrams = _Survivors(np.zeros(1, np.int32), np.cumsum(is_kept, dtype=np.int32) - 1, probabilities)
    interpolate = partial(_interpolate_shard, counted, unigrams, discounts, least)
    shards = run_shards(interpolate, range(len(counted)), work / "scores", "Smoothing n-grams", workers=workers)
    for shard in counted:
        remove(shard / LEVELS_FILE)

    log_probs = np.log10(probabilities[is_kept]).astype(np.float32)
    log_probs[BEGIN] = 0  # never predicted
    vocabulary = words if is_kept.all() else Vocabulary(words.decode(np.flatnonzero(is_kept)[len(MARKERS) :]))
    return Estimate(vocabulary, log_probs, order, shards, work)


def _numbered(layers: Sequence[Layer], name: Callable[[Any], str]) -> tuple[Vocabulary, list[Text], np.ndarray]:
    """Returns the words, the texts in their ids, and each word's count. `<s>` and `</s>` occur once a sentence."""
    words, texts, occurrences = Vocabulary(), [], []
    for layer in layers:
        occurrences.append(value_counts(layer))
        used, ids = np.flatnonzero(occurrences[-1]), np.zeros(len(occurrences[-1]), np.int32)
        names = map(name, map(layer.values.__getitem__, used.tolist()))
        ids[used] = [UNKNOWN if word == MARKERS[UNKNOWN] else words.add(word) for word in names]
        texts.append(Text(layer, ids))
    if (broken := next((word for word in words.words if "\n" in word), None)) is not None:
        raise NeureoError(f"The token {broken!r} holds a line end, so an n-gram model cannot store it. Replace that.")
    seen = np.zeros(len(words), np.int64)
    seen[[BEGIN, END]] = sum(map(len, layers))
    for text, counts in zip(texts, occurrences, strict=True):
        np.add.at(seen, text.ids, counts)
    return words, texts, seen


def _discounts(histograms: np.ndarray) -> list[tuple[float, ...]]:
    discounts = list(map(estimate_discounts, histograms))
    fallen_back = [str(order) for order, found in enumerate(discounts, 1) if found is None]
    # Classes or letters have no rare unigrams, however large the text, and under higher orders those matter little.
    if fallen_back and (fallen_back != ["1"] or len(discounts) == 1):
        notice(
            f"The text is too small or too regular to estimate discounts for order {', '.join(fallen_back)}; "
            "using 0.5, 1 and 1.5."
        )
    return [found or FALLBACK_DISCOUNTS for found in discounts]


def _interpolate_shard(
    counted: Sequence[Path],
    unigrams: _Survivors,
    discounts: Sequence[tuple[float, ...]],
    least: Sequence[int],
    shard: int,
    out: Path,
) -> None:
    lower = unigrams
    arrays: dict[str, np.ndarray] = {}
    for order in range(2, len(least) + 1):
        given = Level.load(counted[shard] / LEVELS_FILE, order, CONTEXT, COUNTED)
        contexts, ngrams = len(given.contexts), len(given.ngrams)
        room = partial(scratch_array, out)
        kept = Level(room(KEPT_CONTEXT, contexts), room(np.int64, contexts + 1), room(KEPT_NGRAM, ngrams))
        own = _Survivors(room(np.int32, contexts), room(np.int32, ngrams), room(np.float64, ngrams))
        taken, limits = np.array([0, *discounts[order - 1]]), (least[order - 2], least[order - 1])
        contexts, ngrams = _interpolate(given, taken, *limits, unigrams.ngram_rows, lower, own, kept)
        arrays |= kept.stored(order, contexts, ngrams)
        lower = own
    save_arrays(out / LEVELS_FILE, arrays)


@lean_kernel
def _interpolate(
    given: Level,
    discounts: np.ndarray,
    least_context: int,
    least: int,
    word_ids: np.ndarray,
    lower: _Survivors,
    own: _Survivors,
    kept: Level,
) -> tuple[int, int]:
    """Fill `kept` and `own`, and return how many contexts and n-grams are kept."""
    context_count = ngram_count = 0
    for context in range(len(given.contexts)):
        rows = range(given.offsets[context], given.offsets[context + 1])
        seen, total, freed = 0, 0, 0.0
        for row in rows:
            ngram = given.ngrams[row]
            seen, total = seen + ngram.seen, total + ngram.count
            freed += discounts[min(ngram.count, 3)] if ngram.seen > least else ngram.count
        if seen <= least_context:
            continue
        backoff = freed / total
        for row in rows:
            ngram = given.ngrams[row]
            if ngram.seen > least:
                discounted = (ngram.count - discounts[min(ngram.count, 3)]) / total
                own.probabilities[row] = discounted + backoff * lower.probabilities[ngram.suffix]
                own.ngram_rows[row], new = ngram_count, kept.ngrams[ngram_count]
                new.word, new.suffix = word_ids[ngram.word], lower.ngram_rows[ngram.suffix]
                new.log_prob = math.log10(own.probabilities[row])
                ngram_count += 1
        own.context_rows[context], old, made = context_count, given.contexts[context], kept.contexts[context_count]
        made.word, made.shorter, made.backoff = word_ids[old.word], lower.context_rows[old.shorter], math.log10(backoff)
        context_count += 1
        kept.offsets[context_count] = ngram_count
    return context_count, ngram_count
