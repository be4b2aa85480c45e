"""Leaving out the pairs that search would seldom use. Probabilities are estimated before that, from all pairs."""

import numpy as np

from neureo.core.arrays import starts_run

LONGEST_SINGLE = 2  # source words of a pair that was seen once
MOST_TRANSLATIONS = 40  # twice the search's own limit, which also goes by the language model


def worth_keeping(counts: np.ndarray, source_lengths: np.ndarray) -> np.ndarray:
    """A long phrase that was seen once seldom comes again, and shorter ones cover it if it does."""
    return (counts > 1) | (source_lengths <= LONGEST_SINGLE)


def among_best(sources: np.ndarray, counts: np.ndarray, lexical: np.ndarray) -> np.ndarray:
    """Whether each pair is one of its source phrase's most frequent. The lexical weights break ties."""
    rows = np.flatnonzero(np.bincount(sources)[sources] > MOST_TRANSLATIONS)
    rows = rows[np.lexsort((-lexical[rows].sum(axis=1), -counts[rows], sources[rows]))]
    places = np.arange(len(rows))
    ranks = places - np.maximum.accumulate(np.where(starts_run(sources[rows]), places, 0))
    kept = np.ones(len(sources), bool)
    kept[rows[ranks >= MOST_TRANSLATIONS]] = False
    return kept
