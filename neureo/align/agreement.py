"""The expectation step of two aligners, one for each direction, that learn by agreement (Liang et al. 2006).

A link counts by the product of its two posteriors, so one table of counts serves both directions.
Side 0 is the source and side 1 the target; the two share a vocabulary.
"""

from typing import NamedTuple

import numpy as np

from neureo.align.hmm import to_posteriors
from neureo.kernels import helper, kernel, mix
from neureo.ragged import Ragged

# Counts that pairs of words have on top of what training finds. Names and numbers often need no translation.
_ANY_PAIR, _SAME_SPELLING = 1e-4, 1.0
_LEAST_AGREEMENT = 0.01
_NEGLIGIBLE = 1e-7  # most links; counting them would only cost cache misses


class Model(NamedTuple):
    keys: np.ndarray  # [slot] a hash table of source id << 32 | target id; -1 is free
    pairs: np.ndarray  # [slot] counts
    scales: np.ndarray  # [side, word] 1 / the count of all the word's pairs
    empty: np.ndarray  # [side, word] the word's score for having no partner
    jumps: np.ndarray  # [side, jump] weights of the jumps among this side's words


class Expectation(NamedTuple):
    pairs: np.ndarray  # [slot] counts
    empty: np.ndarray  # [side, word] counts
    jumps: np.ndarray  # [side, jump] counts
    source_picks: np.ndarray  # [source token] the target position that it agrees on best, or -1
    target_picks: np.ndarray  # [target token] likewise


@kernel
def index_pairs(keys: np.ndarray, counts: np.ndarray, model: Model) -> None:
    """Enter pairs into the model's table, whose size is a power of two and larger than their number."""
    for pair in range(len(keys)):
        slot = _slot(model.keys, keys[pair])
        model.keys[slot], model.pairs[slot] = keys[pair], counts[pair]


@kernel
def expect(model: Model, source: Ragged, target: Ragged, first: int, end: int, found: Expectation) -> None:
    """Add what the model expects of the sentence pairs from `first` up to `end`."""
    for sentence in range(first, end):
        source_start, target_start = source.offsets[sentence], target.offsets[sentence]
        source_words = source.values[source_start : source.offsets[sentence + 1]]
        target_words = target.values[target_start : target.offsets[sentence + 1]]
        rows, columns = len(source_words), len(target_words)
        if rows == 0 or columns == 0:
            continue
        slots = np.zeros((rows, columns), np.int64)
        for i in range(rows):
            for j in range(columns):
                slots[i, j] = _slot(model.keys, np.int64(source_words[i]) << 32 | target_words[j])
        forward, reverse = np.zeros((columns, rows)), np.zeros((rows, columns))
        for i in range(rows):
            for j in range(columns):
                count = model.pairs[slots[i, j]] + (_SAME_SPELLING if source_words[i] == target_words[j] else _ANY_PAIR)
                forward[j, i] = count * model.scales[0, source_words[i]]
                reverse[i, j] = count * model.scales[1, target_words[j]]
        to_posteriors(forward, _gather(model.empty[1], target_words), model.jumps[0], found.jumps[0])
        to_posteriors(reverse, _gather(model.empty[0], source_words), model.jumps[1], found.jumps[1])
        for i in range(rows):
            for j in range(columns):
                forward[j, i] = reverse[i, j] = forward[j, i] * reverse[i, j]
                if reverse[i, j] > _NEGLIGIBLE:
                    found.pairs[slots[i, j]] += reverse[i, j]
        _pick(forward, target_words, found.empty[1], found.target_picks[target_start:])
        _pick(reverse, source_words, found.empty[0], found.source_picks[source_start:])


@helper
def _slot(keys: np.ndarray, key: np.int64) -> np.int64:
    """Where the key is, or the free slot where it would be."""
    mask = len(keys) - 1
    slot = np.int64(mix(np.uint64(0), key) >> np.uint64(8)) & mask
    while keys[slot] != key and keys[slot] >= 0:
        slot = (slot + 1) & mask
    return slot


@helper
def _gather(by_word: np.ndarray, words: np.ndarray) -> np.ndarray:
    values = np.zeros(len(words))
    for position in range(len(words)):
        values[position] = by_word[words[position]]
    return values


@helper
def _pick(agreement: np.ndarray, words: np.ndarray, empty_counts: np.ndarray, picks: np.ndarray) -> None:
    """Each word picks its best partner. What the two directions do not agree on goes to the empty word."""
    for position in range(len(words)):
        best, alone = _LEAST_AGREEMENT, 1.0
        for partner in range(agreement.shape[1]):
            alone -= agreement[position, partner]
            if agreement[position, partner] > best:
                best, picks[position] = agreement[position, partner], partner
        empty_counts[words[position]] += max(alone, 0.0)
