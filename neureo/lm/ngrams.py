"""A backoff n-gram model as plain arrays: what estimation makes and what an ARPA file holds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neureo.text.vocabulary import Vocabulary


class Ngrams(NamedTuple):
    """The distinct n-grams of one order."""

    words: np.ndarray  # [n-gram, order] int32, oldest word first
    log_probs: np.ndarray  # [n-gram] float32, log10, finite
    backoffs: np.ndarray  # [n-gram] float32, log10, finite; 0 where there is none, and on the top order


@dataclass(frozen=True)
class NgramModel:
    """Row w of the unigrams is word w, the three markers included.

    Every longer n-gram's context (all but its last word) and suffix (all but its first) are entries too.
    """

    vocabulary: Vocabulary
    orders: list[Ngrams]  # unigrams first
