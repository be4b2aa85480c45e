"""N-gram matches of n-best lists, over integer ids. sacreBLEU gives the same, but is slower than decoding."""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import helper, kernel, mix
from neureo.core.ragged import Ragged, offsets_of

_FREE = -1


class _ReferenceNgrams(NamedTuple):
    """The reference n-grams of all sentences in one hash table. An n-gram's key is its prefix's slot and its last word.

    The empty prefix of sentence s is numbered `len(keys) + s`.
    """

    keys: np.ndarray  # [slot] int64
    allowed: np.ndarray  # [slot] the highest count in any one reference
    seen: np.ndarray  # [slot] the count in the text at hand
    seen_in: np.ndarray  # [slot] the text to which `seen` belongs


class ReferenceNgrams:
    """The n-grams of the dev set's references, of which `counts` says how many each sentence has."""

    def __init__(self, references: Ragged, counts: list[int], orders: int) -> None:
        self._orders, self._lengths = orders, Ragged(references.lengths, offsets_of(counts))
        slots = 1 << (2 * orders * len(references.values)).bit_length()
        self._trie = _ReferenceNgrams(np.full(slots, _FREE, np.int64), *np.zeros((3, slots), np.int32))
        self._count(references, counts, learn=True)

    def matches(self, texts: Ragged, counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """For `counts` texts of each sentence: the nearest reference length, and clipped matches [text, order]."""
        if len(counts) != self._lengths.row_count:
            raise ValueError(f"candidates for {len(counts)} sentences, but references for {self._lengths.row_count}")
        return self._count(texts, counts, learn=False)

    def _count(self, texts: Ragged, counts: list[int], learn: bool) -> tuple[np.ndarray, np.ndarray]:
        closest, matches = np.zeros(texts.row_count, np.int32), np.zeros((texts.row_count, self._orders), np.int32)
        self._trie.seen_in.fill(-1)
        _count(self._trie, texts, np.repeat(np.arange(len(counts)), counts), self._lengths, learn, closest, matches)
        return closest, matches


@kernel
def _count(
    trie: _ReferenceNgrams,
    texts: Ragged,
    sentence_of: np.ndarray,
    lengths: Ragged,
    learn: bool,
    closest: np.ndarray,
    matches: np.ndarray,
) -> None:
    """Count each text's n-grams against the trie. With `learn`, the texts are references and fill it."""
    for text in range(len(sentence_of)):
        start, end = texts.offsets[text], texts.offsets[text + 1]
        closest[text] = _closest_length(lengths, sentence_of[text], end - start)
        for first in range(start, end):
            slot = len(trie.keys) + sentence_of[text]
            for order in range(min(matches.shape[1], end - first)):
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
                    matches[text, order] += 1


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
