"""BLEU statistics of n-best lists, over integer ids. sacreBLEU gives the same, but is slower than decoding."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from neureo.kernels import helper, kernel, mix
from neureo.metrics.ngrams import BLEU_STATISTICS, MATCHES, MAX_ORDER, OUTPUT_LENGTH, REFERENCE_LENGTH, TOTALS
from neureo.ragged import Ragged, offsets_of
from neureo.text.vocabulary import Vocabulary

_FREE = -1


class _Trie(NamedTuple):
    """The reference n-grams of all sentences in one hash table. An n-gram's key is its prefix's slot and its last word.

    The empty prefix of sentence s is numbered `len(keys) + s`.
    """

    keys: np.ndarray  # [slot] int64
    allowed: np.ndarray  # [slot] the highest count in any one reference
    seen: np.ndarray  # [slot] the count in the text at hand
    seen_in: np.ndarray  # [slot] the text to which `seen` belongs


class References:
    """The dev set's references: for each sentence, one string or more, of words between spaces."""

    def __init__(self, references: Sequence[Sequence[str]]) -> None:
        texts = [text.split() for text in chain.from_iterable(references)]
        self._vocabulary = Vocabulary(chain.from_iterable(texts))
        ids = self._vocabulary.encode_all(texts)
        counts = [len(alternatives) for alternatives in references]
        self._lengths = Ragged(ids.lengths, offsets_of(counts))
        slots = 1 << (2 * MAX_ORDER * len(ids.values)).bit_length()
        self._trie = _Trie(np.full(slots, _FREE, np.int64), *np.zeros((3, slots), np.int32))
        self._count(ids, counts, learn=True)

    def __len__(self) -> int:
        return self._lengths.row_count

    def statistics(self, candidates: Sequence[Sequence[Sequence[str]]]) -> np.ndarray:
        """From each sentence's candidates, as words, their statistics [candidate, statistic]."""
        if len(candidates) != len(self):
            raise ValueError(f"candidates for {len(candidates)} sentences, but references for {len(self)}")
        ids = self._vocabulary.encode_all(list(chain.from_iterable(candidates)))
        return self._count(ids, [len(entries) for entries in candidates], learn=False)

    def _count(self, texts: Ragged, texts_per_sentence: list[int], learn: bool) -> np.ndarray:
        statistics = np.zeros((texts.row_count, BLEU_STATISTICS), np.int32)
        self._trie.seen_in.fill(-1)
        _count(self._trie, texts, np.repeat(np.arange(len(self)), texts_per_sentence), self._lengths, learn, statistics)
        return statistics


@kernel
def _count(
    trie: _Trie, texts: Ragged, sentence_of: np.ndarray, lengths: Ragged, learn: bool, statistics: np.ndarray
) -> None:
    """Count each text's n-grams against the trie. With `learn`, the texts are references and fill it."""
    for text in range(len(sentence_of)):
        start, end = texts.offsets[text], texts.offsets[text + 1]
        statistics[text, OUTPUT_LENGTH] = end - start
        statistics[text, REFERENCE_LENGTH] = _closest_length(lengths, sentence_of[text], end - start)
        for order in range(MAX_ORDER):
            statistics[text, TOTALS + order] = max(0, end - start - order)
        for first in range(start, end):
            slot = len(trie.keys) + sentence_of[text]
            for order in range(min(MAX_ORDER, end - first)):
                key = slot << 32 | texts.values[first + order]
                slot = _find(trie.keys, key)
                if learn:
                    trie.keys[slot] = key
                elif trie.keys[slot] == _FREE:
                    break
                trie.seen[slot] = trie.seen[slot] + 1 if trie.seen_in[slot] == text else 1
                trie.seen_in[slot] = text
                if learn:
                    trie.allowed[slot] = max(trie.allowed[slot], trie.seen[slot])
                if trie.seen[slot] <= trie.allowed[slot]:
                    statistics[text, MATCHES + order] += 1


@helper
def _find(keys: np.ndarray, key: int) -> int:
    """The key's slot, or the free one where it belongs."""
    slot = np.int64(mix(np.uint64(0), key) >> np.uint64(32)) & (len(keys) - 1)
    while keys[slot] != key and keys[slot] != _FREE:
        slot = (slot + 1) & (len(keys) - 1)
    return int(slot)


@helper
def _closest_length(lengths: Ragged, sentence: int, length: int) -> int:
    """The nearest reference length; on a tie, the shorter."""
    closest = lengths.values[lengths.offsets[sentence]]
    for reference in range(lengths.offsets[sentence] + 1, lengths.offsets[sentence + 1]):
        other = lengths.values[reference]
        if (abs(other - length), other) < (abs(closest - length), closest):
            closest = other
    return closest
