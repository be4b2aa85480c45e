"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998), with the conventions of KenLM's `lmplz`."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from neureo.console import notice, tracked
from neureo.errors import NeureoError
from neureo.lm.ngrams import NgramModel, Ngrams
from neureo.lm.settings import MAX_ORDER
from neureo.ragged import Ragged, offsets_of
from neureo.text.discounts import FALLBACK_DISCOUNTS, counts_of_counts, discount_of, estimate_discounts
from neureo.text.ngram_ids import number_ngrams
from neureo.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN, Vocabulary


class _Counts(NamedTuple):
    """The distinct n-grams of one order."""

    words: np.ndarray  # [n-gram, order]
    counts: np.ndarray
    contexts: np.ndarray  # the row, one order down, of all but the last word
    suffixes: np.ndarray  # likewise, of all but the first


def estimate(sentences: Sequence[Sequence[str]], order: int) -> NgramModel:
    """The word `<unk>` counts as the unknown word, as in a text whose rare words were replaced."""
    if not 1 <= order <= MAX_ORDER:
        raise NeureoError(f"A language model cannot have order {order}. Choose one from 1 to {MAX_ORDER}.")
    if not any(map(len, sentences)):
        raise NeureoError("The language model's text holds no words. Give one sentence per line.")
    distinct = dict.fromkeys(chain.from_iterable(sentences))
    vocabulary = Vocabulary(word for word in distinct if word != MARKERS[UNKNOWN])
    levels = _count(_with_markers(vocabulary.encode_all(sentences)), order, len(vocabulary))
    orders: list[Ngrams] = []
    fallen_back = []
    probabilities = np.array([1 / (len(vocabulary) - 1)])  # below the unigrams: uniform over all words but <s>
    for n, level in enumerate(levels, 1):
        counts = level.counts if n == order else _continuation_counts(level, levels[n])
        if (discounts := estimate_discounts(counts_of_counts(counts))) is None:
            discounts = FALLBACK_DISCOUNTS
            fallen_back.append(str(n))
        probabilities, backoffs = _interpolate(level, counts, discounts, probabilities)
        if orders:
            orders[-1].backoffs[:] = np.log10(backoffs)
        orders.append(
            Ngrams(level.words, np.log10(probabilities).astype(np.float32), np.zeros(len(counts), np.float32))
        )
    orders[0].log_probs[BEGIN] = 0  # never predicted
    # Classes or letters have no rare unigrams, however large the text, and under higher orders those matter little.
    if fallen_back and (fallen_back != ["1"] or len(orders) == 1):
        notice(
            f"The text is too small or too regular to estimate discounts for order {', '.join(fallen_back)}; "
            "using 0.5, 1 and 1.5."
        )
    return NgramModel(vocabulary, orders)


def _with_markers(corpus: Ragged) -> Ragged:
    edges = np.column_stack([corpus.offsets[:-1], corpus.offsets[1:]]).ravel()
    words = np.insert(corpus.values, edges, np.tile([BEGIN, END], corpus.row_count))
    return Ragged(words, offsets_of(corpus.lengths + 2))


def _count(corpus: Ragged, order: int, vocabulary_size: int) -> list[_Counts]:
    counts, root = np.bincount(corpus.values, minlength=vocabulary_size), np.zeros(vocabulary_size, np.int32)
    counts[BEGIN] = 0
    levels = [_Counts(np.arange(vocabulary_size, dtype=np.int32)[:, None], counts, root, root)]
    shorter = corpus.values  # a unigram's row is its word, whether the text holds every word or not
    for n, ngrams in enumerate(tracked(number_ngrams(corpus, order), "Counting n-grams", order, "order"), 1):
        if n > 1:
            first = ngrams.first_positions
            words = np.column_stack([levels[-1].words[shorter[first]], corpus.values[first + (n - 1)]])
            levels.append(_Counts(words, np.diff(ngrams.offsets), shorter[first], shorter[first + 1]))
            shorter = ngrams.ids
    return levels


def _continuation_counts(level: _Counts, above: _Counts) -> np.ndarray:
    """How many distinct words come before each n-gram. None can come before <s>, so those keep their own count."""
    return np.where(level.words[:, 0] == BEGIN, level.counts, np.bincount(above.suffixes, minlength=len(level.counts)))


def _interpolate(
    level: _Counts, counts: np.ndarray, discounts: tuple[float, ...], lower: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """This order's probabilities, and the weight that each context gives to the order below."""
    taken = discount_of(counts, discounts)
    totals = np.bincount(level.contexts, counts, len(lower))
    freed = np.bincount(level.contexts, taken, len(lower))
    backoffs = np.divide(freed, totals, out=np.ones(len(lower)), where=totals > 0)
    return (counts - taken) / totals[level.contexts] + backoffs[level.contexts] * lower[level.suffixes], backoffs
