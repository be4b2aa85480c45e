"""Counts the distinct phrase pairs of a branch, and estimates their probabilities and orientation scores."""

from functools import cache
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import group, row_keys, starts_run
from neureo.core.console import notice
from neureo.core.discounts import FALLBACK_DISCOUNTS, discount_of, estimate_discounts
from neureo.phrases.extraction import phrase_keys
from neureo.phrases.occurrences import Branch

# Of one phrase: its count, and the number of its pairs that were seen once, twice, and more often.
TOTALS = np.dtype([("count", np.uint32), ("partners", np.uint32, (3,))])

_ORIENTATION_SMOOTHING = 0.5


def totals_of(phrases: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Returns each phrase's `TOTALS`, from the phrase and the count of every distinct pair."""
    totals = np.empty(phrases.max(initial=-1) + 1, TOTALS)
    totals["count"] = np.bincount(phrases, counts)
    totals["partners"] = np.bincount(3 * phrases + np.minimum(counts, 3) - 1, minlength=3 * len(totals)).reshape(-1, 3)
    return totals


class Smoothing(NamedTuple):
    """Estimates phrase probabilities by relative frequency, or with Kneser-Ney discounts (Foster et al. 2006).

    p(e|f) = (c(f, e) - D) / c(f) + (what the discounts took from f's pairs) / c(f) * (e's share of all distinct pairs),
    and p(f|e) likewise.
    """

    discounts: tuple[float, ...] = (0.0, 0.0, 0.0)
    pair_count: int = 1

    @classmethod
    def kneser_ney(cls, counts_of_counts: np.ndarray) -> "Smoothing":
        if (discounts := estimate_discounts(counts_of_counts)) is None:
            notice("The corpus is too small or too regular to estimate discounts for phrases; using 0.5, 1 and 1.5.")
        return cls(discounts or FALLBACK_DISCOUNTS, int(counts_of_counts.sum()))

    def log_probabilities(self, counts: np.ndarray, given: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Returns log p(other | given) for each pair, from the `TOTALS` of its two phrases."""
        freed = sum(given["partners"][:, kind] * discount for kind, discount in enumerate(self.discounts))
        shares = other["partners"].sum(axis=1) / self.pair_count
        return np.log((counts - discount_of(counts, self.discounts) + freed * shares) / given["count"])


class PairCounts(NamedTuple):
    """Distinct pairs of a branch."""

    examples: np.ndarray  # [pair]: one of its occurrences
    sources: np.ndarray  # [pair]: the number of its source phrase
    source_keys: np.ndarray  # [pair] uint64
    target_keys: np.ndarray
    counts: np.ndarray

    def select(self, rows: np.ndarray) -> "PairCounts":
        return PairCounts(*(column[rows] for column in self))


class Details(NamedTuple):
    links: np.ndarray  # [pair, source word]: its most frequent links, as a bit for each target word
    lexical: np.ndarray  # [pair, 2] float32: the logs of lex(f|e) and lex(e|f)
    orientation_counts: np.ndarray  # [pair, 6]


def distinct_pairs(branch: Branch) -> tuple[PairCounts, np.ndarray]:
    """Returns the distinct pairs of a branch, and which of them each occurrence is."""
    source_keys, target_keys = (phrase_keys(side.values, side.offsets[:-1], side.lengths) for side in branch[1:])
    examples, owners, _ = group(source_keys * np.uint64(3) + target_keys)
    source_keys, counts = source_keys[examples], np.bincount(owners, branch.records["count"]).astype(np.int64)
    return PairCounts(examples, group(source_keys).ids, source_keys, target_keys[examples], counts), owners


def describe(records: np.ndarray, owners: np.ndarray, count: int) -> Details:
    """Returns the alignments, lexical weights and orientation counts of `count` pairs.

    `records` are all their occurrences, and `owners` numbers the pair of each.
    """
    first = np.empty(count, np.intp)
    first[owners[::-1]] = np.arange(len(owners))[::-1]
    tied = _most_frequent_links(records, owners, first)
    links = records["links"][tied].T
    # Moses scores the two directions apart, and each breaks a tie between links in its own way.
    examples = _break_ties(first, tied, owners, _transposed(links))
    inverse_examples = _break_ties(first, tied, owners, links)
    lexical = np.column_stack([records["lexical"][inverse_examples, 0], records["lexical"][examples, 1]])
    cells = np.concatenate([owners * 6 + records["previous"], owners * 6 + 3 + records["next"]])
    orientation_counts = np.bincount(cells, np.tile(records["count"], 2), 6 * count).astype(np.int32)
    return Details(records["links"][examples], lexical, orientation_counts.reshape(-1, 6))


def orientation_scores(counts: np.ndarray) -> np.ndarray:
    smoothed = counts.reshape(-1, 2, 3) + _ORIENTATION_SMOOTHING
    return np.log(smoothed / smoothed.sum(axis=2, keepdims=True)).reshape(-1, 6).astype(np.float32)


def _most_frequent_links(records: np.ndarray, owners: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Returns, for the pairs that have several records, a record with each of their most frequent alignments."""
    rows = np.flatnonzero(np.bincount(owners)[owners] > 1)
    examples, variants, _ = group(row_keys(records["links"][rows].T, owners[rows]))
    candidates, frequencies = rows[examples], np.bincount(variants, records["count"][rows])
    highest = np.zeros(len(first))
    np.maximum.at(highest, owners[candidates], frequencies)
    return candidates[frequencies == highest[owners[candidates]]]


def _break_ties(first: np.ndarray, tied: np.ndarray, owners: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Picks an occurrence of each pair. Of tied alignments, that wins which sorts last as lists of partners."""
    ranks = _mask_ranks(int(masks.max(initial=0)).bit_length())[masks]
    order = tied[np.lexsort([*-ranks[::-1], owners[tied]])]
    winners = order[starts_run(owners[order])]
    chosen = first.copy()
    chosen[owners[winners]] = winners
    return chosen


def _transposed(masks: np.ndarray) -> np.ndarray:
    """Returns the [word, pair] alignment masks of one side, from those of the other."""
    words = np.arange(len(masks), dtype=masks.dtype)[:, None]
    return np.stack([np.bitwise_or.reduce((masks >> bit & 1) << words) for bit in range(len(masks))])


@cache
def _mask_ranks(bits: int) -> np.ndarray:
    return np.argsort(sorted(range(2**bits), key=lambda mask: [bit for bit in range(bits) if mask >> bit & 1]))
