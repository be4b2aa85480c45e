"""The reference order: source words sorted by where their translations stand (Bisazza and Federico 2013, 3.2)."""

from collections.abc import Sequence

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import kernel


def reference_order(links: Sequence[Sequence[int]] | np.ndarray, length: int) -> np.ndarray:
    """Returns the source positions of one sentence or phrase, in the order of translation."""
    pairs = np.asarray(links, np.int32).reshape(-1, 2)
    return reference_orders(Ragged(pairs, offsets_of([len(pairs)])), [length]).values


def reference_orders(links: Ragged, lengths: Sequence[int] | np.ndarray) -> Ragged:
    offsets = offsets_of(lengths)
    if links.row_count != len(lengths):
        raise ValueError(f"links for {links.row_count} sentences, but {len(lengths)} sentences")
    sentence_of_link = np.repeat(np.arange(links.row_count), links.lengths)
    word_of_link = offsets[sentence_of_link] + links.values[:, 0]
    if (links.values < 0).any() or (word_of_link >= offsets[sentence_of_link + 1]).any():
        raise ValueError("the links do not fit the sentences")
    counts = np.bincount(word_of_link, minlength=offsets[-1])
    sums = np.bincount(word_of_link, links.values[:, 1], minlength=offsets[-1]).astype(np.int64)
    keys = np.zeros(offsets[-1])
    _fill_keys(sums, counts, offsets, keys)
    sentence_of_word = np.repeat(np.arange(links.row_count), lengths)
    order = np.lexsort((keys, sentence_of_word)) - offsets[sentence_of_word]
    return Ragged(order.astype(np.int32), offsets)


@kernel
def _fill_keys(sums: np.ndarray, counts: np.ndarray, offsets: np.ndarray, keys: np.ndarray) -> None:
    """Gives each word the mean position of its translations, and an unaligned word that of its neighbours.

    Each key is one division of integers, so equal means give equal keys and the sort stays stable.
    """
    for sentence in range(len(offsets) - 1):
        start, end = offsets[sentence], offsets[sentence + 1]
        previous = -1
        for word in range(start, end):
            if counts[word] == 0:
                continue
            keys[word] = sums[word] / counts[word]
            left = word if previous < 0 else previous
            between = (sums[left] * counts[word] + sums[word] * counts[left]) / (2 * counts[left] * counts[word])
            for unaligned in range(max(previous + 1, start), word):
                keys[unaligned] = between
            previous = word
        if previous >= 0:
            for unaligned in range(previous + 1, end):
                keys[unaligned] = keys[previous]
