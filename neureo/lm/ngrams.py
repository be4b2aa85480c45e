"""A backoff n-gram model as plain arrays: what estimation makes and what an ARPA file holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from neureo.text.vocabulary import Vocabulary

BLOCK_NGRAMS = 2**17
LN_10 = np.float32(np.log(10))  # tables hold natural logs


class Ngrams(NamedTuple):
    """The distinct n-grams of one order."""

    words: np.ndarray  # [n-gram, order] int32, oldest word first
    log_probs: np.ndarray  # [n-gram] float32, log10, finite
    backoffs: np.ndarray  # [n-gram] float32, log10, finite; 0 where there is none, and on the top order


class NgramSource(Protocol):
    """A model whose n-grams can be read a block at a time."""

    @property
    def vocabulary(self) -> Vocabulary: ...
    @property
    def counts(self) -> list[int]: ...
    def blocks(self, order: int) -> Iterator[Ngrams]: ...


@dataclass(frozen=True)
class NgramModel:
    """Row w of the unigrams is word w, the three markers included.

    Every longer n-gram's context (all but its last word) and suffix (all but its first) are entries too.
    """

    vocabulary: Vocabulary
    orders: list[Ngrams]  # unigrams first

    @property
    def counts(self) -> list[int]:
        return [len(ngrams.words) for ngrams in self.orders]

    def blocks(self, order: int) -> Iterator[Ngrams]:
        for start in range(0, self.counts[order - 1], BLOCK_NGRAMS):
            yield Ngrams(*(column[start : start + BLOCK_NGRAMS] for column in self.orders[order - 1]))
