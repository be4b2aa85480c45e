"""An estimated model in its shards' files, read a block at a time as n-grams or as the states of a table.

An n-gram lies in the shard of its last word but one, and the same words as a context in that of the last. No search
is needed to join them: the n-grams that end with one word come in the same order as the contexts that do.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.kernels import lean_kernel, record_type
from neureo.core.ragged import offsets_of
from neureo.core.storage import release_pages
from neureo.data.rows import row_ranges
from neureo.lm.counting import LEVELS_FILE, Level
from neureo.lm.lookup import ENTRY, NO_HISTORY
from neureo.lm.ngrams import BLOCK_NGRAMS, LN_10, Ngrams
from neureo.lm.packing import Block, plan_layout, write_packed
from neureo.lm.scratch import scratch_array
from neureo.text.vocabulary import END, Vocabulary

# As in counting.py. A context is kept if its words are kept as an n-gram, even if no n-gram goes on from it.
KEPT_CONTEXT = record_type(word="i4", shorter="i4", backoff="f4")
KEPT_NGRAM = record_type(word="i4", suffix="i4", log_prob="f4")


class _ContextRun(NamedTuple):
    """Some contexts of one shard and order, with their n-grams."""

    shard: int
    contexts: np.ndarray
    sizes: np.ndarray  # [context]: its number of n-grams
    ngrams: np.ndarray


class Estimate:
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
            """A context that no n-gram goes on from is no state."""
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

    def _state_blocks(self, states: dict[int, np.ndarray], after_lower: np.ndarray) -> Iterator[Block]:
        """`states` has each order's contexts. An n-gram that is no state leads where its suffix does."""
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
                yield Block(run.sizes[run.sizes > 0], shorter, scores[0], run.ngrams["word"], own, scores[1])
            after_lower = after
            del states[order - 1]

    def _level(self, shard: int, order: int) -> Level:
        return Level.load(self._shards[shard] / LEVELS_FILE, order, KEPT_CONTEXT, KEPT_NGRAM)

    def _runs(self, order: int, *passed: np.ndarray) -> Iterator[_ContextRun]:
        """Pages of the shards, and of the arrays that are `passed` through alongside, are dropped on the way."""
        for shard in range(len(self._shards) if order <= self._order else 0):
            contexts, offsets, ngrams = self._level(shard, order)
            for rows in row_ranges(offsets, BLOCK_NGRAMS):
                edges = offsets[rows.start : rows.stop + 1]
                yield _ContextRun(shard, contexts[rows.start : rows.stop], np.diff(edges), ngrams[edges[0] : edges[-1]])
                for array in (contexts, *passed):
                    release_pages(array)

    def _by_context(self, order: int, dtype: type, values_of: Callable[[_ContextRun], np.ndarray]) -> np.ndarray:
        """A value for each context of this order, through all shards. Past the top order there are none."""
        values, done = scratch_array(self._work, dtype, self._context_starts.get(order, [0])[-1]), 0
        for run in self._runs(order, values):
            values[done : done + len(run.sizes)], done = values_of(run), done + len(run.sizes)
        return values

    def _by_word(self, of_contexts: np.ndarray) -> np.ndarray:
        """The values of the bigrams' contexts, and 0 for a word that is none."""
        values = np.zeros(len(self.vocabulary), of_contexts.dtype)
        values[self._by_context(2, np.int32, lambda run: run.contexts["word"])] = of_contexts
        return values

    def _first_contexts(self, order: int) -> np.ndarray:
        """[word]: the first context, one order up, that ends with it."""
        counts = np.zeros(len(self.vocabulary), np.int64)
        for run in self._runs(order) if order < self._order else ():
            np.add.at(counts, run.ngrams["word"], 1)
        counts[END] = 0
        return offsets_of(counts)


def _as_contexts(ngrams: np.ndarray, places: np.ndarray, of_contexts: np.ndarray) -> np.ndarray:
    """The value of each n-gram as a context, or 0 if it is none. `places` moves on."""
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
