"""Number a corpus's n-grams by sorting, so that counting them is a matter of arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from neureo.grouping import sort_order, starts_run
from neureo.ragged import Ragged


class NgramIds(NamedTuple):
    """The n-grams of one length, numbered in the order of their words."""

    ids: np.ndarray  # [token] int32: the n-gram that starts there, or -1 if the sentence ends first
    positions: np.ndarray  # [occurrence] int32: the tokens that start one, by n-gram and then by position
    offsets: np.ndarray  # [n-gram + 1]: each one's run in `positions`

    @property
    def first_positions(self) -> np.ndarray:
        return self.positions[self.offsets[:-1]]


def number_ngrams(corpus: Ragged, max_length: int) -> Iterator[NgramIds]:
    """Yield the n-grams of each length from 1 up."""
    words = corpus.values
    is_last = np.zeros(len(words), bool)
    is_last[corpus.offsets[1:][corpus.lengths > 0] - 1] = True
    positions = sort_order(words).astype(np.int32)
    keys = words[positions]
    for length in range(1, max_length + 1):
        is_first = starts_run(keys)
        sorted_ids = np.cumsum(is_first, dtype=np.int32) - 1
        ids = np.full(len(words), -1, np.int32)
        ids[positions] = sorted_ids
        yield NgramIds(ids, positions, np.append(np.flatnonzero(is_first), len(positions)))
        if length < max_length:
            goes_on = ~is_last[positions + (length - 1)]
            positions = positions[goes_on]
            keys = sorted_ids[goes_on].astype(np.int64) << 32 | words[positions + length]
            order = np.argsort(keys, kind="stable")  # quick, as the keys are sorted by all but their last word
            keys, positions = keys[order], positions[order]
