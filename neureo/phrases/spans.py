"""Phrases as spans of a text: their words, and a 64-bit hash of each."""

import numpy as np

from neureo.core.kernels import lean_kernel, mix
from neureo.core.ragged import Ragged, offsets_of


def copy_phrases(words: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Ragged:
    offsets = offsets_of(lengths)
    phrases = Ragged(np.empty(offsets[-1], np.int32), offsets)
    _copy(words, starts.astype(np.int64), phrases)
    return phrases


def phrase_keys(words: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    keys = np.empty(len(starts), np.uint64)
    _hash(words, starts.astype(np.int64), lengths.astype(np.int64), keys)
    return keys


@lean_kernel
def _copy(words: np.ndarray, starts: np.ndarray, phrases: Ragged) -> None:
    for phrase, start in enumerate(starts):
        first = phrases.offsets[phrase]
        for word in range(phrases.offsets[phrase + 1] - first):
            phrases.values[first + word] = words[start + word]


@lean_kernel
def _hash(words: np.ndarray, starts: np.ndarray, lengths: np.ndarray, keys: np.ndarray) -> None:
    for phrase, start in enumerate(starts):
        key = mix(np.uint64(0), lengths[phrase])
        for word in range(start, start + lengths[phrase]):
            key = mix(key, words[word])
        keys[phrase] = mix(key, 0)
