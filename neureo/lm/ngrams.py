"""A back-off language model as plain arrays for each order: what estimation makes, and what an ARPA file holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from neureo.core.arrays import group
from neureo.text.vocabulary import UNKNOWN, Vocabulary

BLOCK_NGRAMS = 2**17
LN_10 = np.float32(np.log(10))  # tables hold natural logs

MISSING_LOG_PROB = -100.0


class Ngrams(NamedTuple):
    """The distinct n-grams of one order."""

    words: np.ndarray  # [n-gram, order] int32, oldest word first
    log_probs: np.ndarray  # [n-gram] float32, log10, finite
    backoffs: np.ndarray  # [n-gram] float32, log10, finite; 0 where there is none, and on the top order


class NgramSource(Protocol):
    """A model whose n-grams can be read a block at a time."""

    @property
    def vocabulary(self) -> Vocabulary: ...
    @property
    def counts(self) -> list[int]: ...
    def blocks(self, order: int) -> Iterator[Ngrams]: ...


@dataclass(frozen=True)
class NgramModel:
    """A model whose n-grams are all in memory. Row w of the unigrams is word w, the three markers included.

    Every longer n-gram's context (all but its last word) and suffix (all but its first) are entries too.
    """

    vocabulary: Vocabulary
    orders: list[Ngrams]  # unigrams first

    @property
    def counts(self) -> list[int]:
        return [len(ngrams.words) for ngrams in self.orders]

    def blocks(self, order: int) -> Iterator[Ngrams]:
        for start in range(0, self.counts[order - 1], BLOCK_NGRAMS):
            yield Ngrams(*(column[start : start + BLOCK_NGRAMS] for column in self.orders[order - 1]))


def complete(orders: list[Ngrams], vocabulary_size: int) -> tuple[list[Ngrams], int]:
    """Adds the contexts and suffixes that a file lacks. Returns the orders, and how many repeats were dropped.

    An added n-gram gets the probability that backing off gives it and no backoff, so no sentence's score changes.
    """
    unigrams, repeats = _all_unigrams(orders[0], vocabulary_size)
    completed = [unigrams]
    # For each longer order, [n-gram, start]: the entry, in the order just completed, of the words from that start.
    windows = [ngrams.words for ngrams in orders[1:]]
    for given in orders[1:]:
        below = completed[-1]
        keys = np.concatenate([(w[:, :-1] * np.int64(len(below.words)) + w[:, 1:]).ravel() for w in windows])
        first, entries, _ = group(keys)
        contexts, suffixes = np.divmod(keys[first], max(len(below.words), 1))
        ngrams = Ngrams(
            np.column_stack([below.words[contexts], below.words[suffixes, -1]]),
            below.backoffs[contexts] + below.log_probs[suffixes],
            np.zeros(len(first), np.float32),
        )
        parts = np.split(entries, np.cumsum([len(w) * (w.shape[1] - 1) for w in windows])[:-1])
        repeats += _fill(ngrams, parts[0], given)
        windows = [part.reshape(len(w), w.shape[1] - 1) for part, w in zip(parts[1:], windows[1:], strict=True)]
        completed.append(ngrams)
    completed[-1].backoffs[:] = 0
    return completed, repeats


def _all_unigrams(given: Ngrams, vocabulary_size: int) -> tuple[Ngrams, int]:
    """Returns a unigram for every word. One that the file does not list is scored as the unknown word is."""
    words = np.arange(vocabulary_size, dtype=np.int32)[:, None]
    unigrams = Ngrams(words, np.full(vocabulary_size, np.nan, np.float32), np.zeros(vocabulary_size, np.float32))
    unigrams.log_probs[UNKNOWN] = MISSING_LOG_PROB
    repeats = _fill(unigrams, given.words[:, 0], given)
    unigrams.log_probs[np.isnan(unigrams.log_probs)] = unigrams.log_probs[UNKNOWN]
    return unigrams, repeats


def _fill(ngrams: Ngrams, entries: np.ndarray, given: Ngrams) -> int:
    """Copy the given values to their entries, and count the repeats. Of those, the most probable stays."""
    rows = np.arange(len(entries))
    if len(entries) and np.bincount(entries).max() > 1:
        by_probability = np.argsort(-given.log_probs, kind="stable")
        rows = by_probability[group(entries[by_probability]).first_rows]
    ngrams.log_probs[entries[rows]] = given.log_probs[rows]
    ngrams.backoffs[entries[rows]] = given.backoffs[rows]
    return len(entries) - len(rows)
