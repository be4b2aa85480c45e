"""Choosing a dev set from a training corpus."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neureo.core.errors import NeureoError
from neureo.data.cleaning_cleaning import clean
from neureo.data.corpus import Corpus
from neureo.text.settings import CleanSettings

WordCounter = Callable[[Corpus], tuple[np.ndarray, np.ndarray]]

# Pairs that make a good dev set: long enough to have an order, short enough to decode many times.
_DEV_PAIRS = CleanSettings(max_length=50, max_ratio=3)
_LONG_DEV_PAIRS = CleanSettings()
_MOST_HELD_OUT = 0.1
_DEV_CANDIDATES = 10  # for each pair held out, where counting words takes time


class HeldOut(NamedTuple):
    dev: np.ndarray  # sorted numbers of pairs
    copies: np.ndarray  # the other pairs with one of their source sentences, which training must not see either


def choose_dev(corpus: Corpus, size: int, seed: int, count_words: WordCounter | None = None) -> HeldOut:
    """With its copies, the dev set takes at most a tenth of the corpus. Raw text needs `count_words`."""
    random, allowance = np.random.default_rng(seed), int(_MOST_HELD_OUT * len(corpus))
    count, candidates = min(size, allowance), np.arange(len(corpus))
    if count_words and len(corpus) > _DEV_CANDIDATES * size:
        candidates = np.sort(random.choice(candidates, _DEV_CANDIDATES * size, replace=False))
    lengths = count_words(corpus.select(candidates)) if count_words else (corpus.words.lengths, corpus.target.lengths)
    suitable = candidates[clean(*lengths, _DEV_PAIRS).keep]
    if len(suitable) < count:  # the few short pairs of such a corpus would be no fair sample of it
        suitable = candidates[clean(*lengths, _LONG_DEV_PAIRS).keep]
    drawn = random.choice(suitable, min(count, len(suitable)), replace=False)
    order = np.concatenate([drawn, random.permutation(np.setdiff1d(suitable, drawn))])

    # A repeated sentence costs training all its copies, so the rarest come first.
    _, sentence_of, repeats = np.unique(corpus.words.row_hashes(), return_inverse=True, return_counts=True)
    order = order[np.sort(np.unique(sentence_of[order], return_index=True)[1])]
    order = order[np.argsort(repeats[sentence_of[order]], kind="stable")][:count]
    affordable = np.cumsum(repeats[sentence_of[order]]) <= allowance
    if not affordable.any():
        raise NeureoError(
            f"No dev set can be held out from {len(corpus)} sentence pairs. Give a larger corpus (500 different pairs "
            f"or more, with sentences of up to {_LONG_DEV_PAIRS.max_length} words), or a dev set as data.dev."
        )
    dev = np.sort(order[affordable])
    return HeldOut(dev, np.setdiff1d(np.flatnonzero(np.isin(sentence_of, sentence_of[dev])), dev))
