"""Each target word is tied to one source word (Devlin et al. 2014)."""

from collections.abc import Sequence

import numpy as np

from neureo.core.ragged import Ragged, offsets_of


def tie_words(
    links: Ragged, source_lengths: Sequence[int] | np.ndarray, target_lengths: Sequence[int] | np.ndarray
) -> tuple[Ragged, np.ndarray]:
    """For sentences or phrase pairs: each target word's source position, and whether it has a link.

    A word takes its middle link, the lower of two. A word without one takes that of the next linked word, or else of
    the previous one. Without any links, ties follow the diagonal.
    """
    offsets = offsets_of(target_lengths)
    row = np.repeat(np.arange(links.row_count), target_lengths)
    words = np.arange(offsets[-1])
    word_of_link = np.repeat(offsets[:-1], links.lengths) + links.values[:, 1]
    counts = np.bincount(word_of_link, minlength=len(words))
    linked = counts > 0
    sources = links.values[np.lexsort((links.values[:, 0], word_of_link)), 0]
    tied = (words - offsets[row]) * np.asarray(source_lengths, np.int64)[row] // np.diff(offsets)[row]
    tied[linked] = sources[(offsets_of(counts)[:-1] + (counts - 1) // 2)[linked]]
    following = np.minimum.accumulate(np.where(linked, words, len(words))[::-1])[::-1]
    previous = previous_linked(linked, offsets)
    lender = np.where(following < offsets[row + 1], following, np.where(previous >= 0, previous, words))
    return Ragged(tied[lender].astype(np.int32), offsets), linked


def previous_linked(linked: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For each word, the nearest linked one of its row that is not to its right; -1 if there is none."""
    previous = np.maximum.accumulate(np.where(linked, np.arange(len(linked)), -1))
    return np.where(previous >= np.repeat(offsets[:-1], np.diff(offsets)), previous, -1)
