"""Selects the sentences of a text that are most like a sample (after Moore and Lewis 2010).

It compares letter trigrams, which show spelling and register, and can be counted in a thousand sentences.
"""

import numpy as np
from scipy.sparse import csr_array

from neureo.data.layers import Layer
from neureo.lm.counting import row_blocks, value_counts
from neureo.text.vocabulary import Vocabulary

_SAMPLE_WEIGHT = 0.9  # the rest is the text's, so that a trigram which the sample lacks costs a bounded amount
_ADDED_COUNT = 0.5


def most_like(text: Layer, sample: Layer, share: float) -> Layer:
    """Returns the share of the sentences that are most like the sample, in their order."""
    own, wanted = _trigrams(text, sample)
    chosen = _ranked(text, own, value_counts(sample) @ wanted)[: max(round(share * len(text)), 1)]
    return text.select(np.sort(chosen))


def gain_by_selecting(text: Layer, sample: Layer, share: float) -> float:
    """Returns the nats by which a trigram of the sample is likelier in the selected sentences than in all.

    Each half of the sample selects for the other, so a sample that is like the whole text gains nothing.
    """
    own, wanted = _trigrams(text, sample)
    halves = [value_counts(half) @ wanted for half in (sample[: len(sample) // 2], sample[len(sample) // 2 :])]
    whole, gain = _shares(value_counts(text) @ own), 0.0
    for selecting, judging in (halves, halves[::-1]):
        part = text.select(_ranked(text, own, selecting)[: round(share * len(text))])
        gain += judging @ np.log(_shares(value_counts(part) @ own) / whole)
    return float(gain / max(np.sum(halves), 1))


def _ranked(text: Layer, trigrams: csr_array, wanted: np.ndarray) -> np.ndarray:
    """Ranks the sentences by the mean log odds of their trigrams between the `wanted` counts and the text's."""
    odds = wanted / max(wanted.sum(), 1) / _shares(value_counts(text) @ trigrams)
    by_word = np.column_stack([trigrams @ np.log(_SAMPLE_WEIGHT * odds + 1 - _SAMPLE_WEIGHT), trigrams.sum(axis=1)])
    means = np.zeros(len(text))
    for rows in row_blocks(text):
        ids = text[rows].ids
        sums, counts = (_counted(ids.values, ids.offsets, len(by_word)) @ by_word).T
        means[rows] = np.where(counts > 0, sums / np.maximum(counts, 1), -np.inf)
    return np.argsort(-means, kind="stable")


def _trigrams(*layers: Layer) -> list[csr_array]:
    """Returns the [word, trigram] counts of each layer."""
    words = [[f" {word.lower()} " for word in layer.values] for layer in layers]
    spelt = [[[word[at : at + 3] for at in range(len(word) - 2)] for word in own] for own in words]
    known = Vocabulary(trigram for own in spelt for word in own for trigram in word)
    return [_counted(*known.encode_all(own), len(known)) for own in spelt]


def _counted(ids: np.ndarray, offsets: np.ndarray, width: int) -> csr_array:
    return csr_array((np.ones(len(ids)), ids, offsets), (len(offsets) - 1, width))


def _shares(counts: np.ndarray) -> np.ndarray:
    return (counts + _ADDED_COUNT) / (counts + _ADDED_COUNT).sum()
