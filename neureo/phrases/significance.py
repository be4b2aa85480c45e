"""Significance pruning (Johnson et al. 2007): Fisher's exact test on the sentences in which two phrases occur."""

import math

import numpy as np

from neureo.grouping import starts_run
from neureo.kernels import helper, kernel
from neureo.phrases.corpus import TokenArrays
from neureo.phrases.scoring import PhraseIds, Spans
from neureo.ragged import Ragged, offsets_of
from neureo.text.ngram_ids import number_ngrams

_EPSILON = 1e-3


class SignificanceTest:
    """The paper's threshold alpha + epsilon: a pair must beat two phrases that occur once each, together."""

    def __init__(self, corpus: TokenArrays, max_length: int, target_ids: PhraseIds) -> None:
        self._sentence_count = corpus.links.row_count
        self._source_ids, self._target_ids = PhraseIds(corpus.source.words, max_length), target_ids
        self._sentences = [_sentences_of_phrases(side.words, max_length) for side in (corpus.source, corpus.target)]

    def passes(self, spans: Spans) -> np.ndarray:
        sources, targets = self._source_ids.at(*spans[:2]), self._target_ids.at(*spans[2:])
        log_p_values = np.empty(len(sources))
        _test_pairs(self._sentences[0], self._sentences[1], sources, targets, self._sentence_count, log_p_values)
        return log_p_values < -math.log(self._sentence_count) - _EPSILON


def _sentences_of_phrases(words: Ragged, max_length: int) -> Ragged:
    """For each phrase, numbered as by `PhraseIds`, the sorted sentences that hold it."""
    sentence_of = np.repeat(np.arange(words.row_count, dtype=np.int32), words.lengths)
    sentences, counts = [], []
    for ngrams in number_ngrams(words, max_length):
        ids, holders = ngrams.ids[ngrams.positions], sentence_of[ngrams.positions]
        is_new = starts_run(ids, holders)
        sentences.append(holders[is_new])
        counts.append(np.bincount(ids[is_new]))
    return Ragged(np.concatenate(sentences), offsets_of(np.concatenate(counts)))


@kernel
def _test_pairs(
    source: Ragged, target: Ragged, sources: np.ndarray, targets: np.ndarray, total: int, log_p_values: np.ndarray
) -> None:
    for pair in range(len(sources)):
        fewer = source.values[source.offsets[sources[pair]] : source.offsets[sources[pair] + 1]]
        more = target.values[target.offsets[targets[pair]] : target.offsets[targets[pair] + 1]]
        if len(fewer) > len(more):
            fewer, more = more, fewer
        log_p_values[pair] = _log_p_value(_count_shared(fewer, more), len(fewer), len(more), total)


@helper
def _count_shared(fewer: np.ndarray, more: np.ndarray) -> int:
    shared, position = 0, 0
    for sentence in fewer:
        # Gallop to the last item that is not above this one.
        step = 1
        while position + step < len(more) and more[position + step] <= sentence:
            position, step = position + step, step * 2
        while step > 1:
            step //= 2
            if position + step < len(more) and more[position + step] <= sentence:
                position += step
        shared += more[position] == sentence
    return shared


@helper
def _log_p_value(shared: int, fewer: int, more: int, total: int) -> float:
    """The log of the hypergeometric tail from `shared` up; 0 where chance alone would give as many."""
    if shared * total <= fewer * more:
        return 0.0
    tail = term = 1.0  # relative to the first term
    for count in range(shared, fewer):
        term *= (fewer - count) / (count + 1) * (more - count) / (total - fewer - more + count + 1)
        tail += term
        if term < 1e-9:
            break
    first = _log_choose(fewer, shared) + _log_choose(total - fewer, more - shared) - _log_choose(total, more)
    return first + math.log(tail)


@helper
def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
