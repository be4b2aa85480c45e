"""The two phrase probabilities: relative frequencies, or with modified Kneser-Ney smoothing (Foster et al. 2006).

p(e|f) = (c(f, e) - D) / c(f) + (what the discounts took from f's pairs) / c(f) * (e's share of all distinct pairs),
and p(f|e) likewise.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.console import notice
from neureo.core.discounts import FALLBACK_DISCOUNTS, discount_of, estimate_discounts

# Of one phrase: its count, and the number of its pairs that were seen once, twice, and more often.
TOTALS = np.dtype([("count", np.uint32), ("partners", np.uint32, (3,))])


def totals_of(phrases: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[phrase] `TOTALS`, from the phrase and the count of every distinct pair."""
    totals = np.empty(phrases.max(initial=-1) + 1, TOTALS)
    totals["count"] = np.bincount(phrases, counts)
    totals["partners"] = np.bincount(3 * phrases + np.minimum(counts, 3) - 1, minlength=3 * len(totals)).reshape(-1, 3)
    return totals


class Smoothing(NamedTuple):
    discounts: tuple[float, ...] = (0.0, 0.0, 0.0)
    pair_count: int = 1

    @classmethod
    def kneser_ney(cls, counts_of_counts: np.ndarray) -> "Smoothing":
        if (discounts := estimate_discounts(counts_of_counts)) is None:
            notice("The corpus is too small or too regular to estimate discounts for phrases; using 0.5, 1 and 1.5.")
        return cls(discounts or FALLBACK_DISCOUNTS, int(counts_of_counts.sum()))

    def log_probabilities(self, counts: np.ndarray, given: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Of each pair's other phrase. `given` and `other` are the `TOTALS` of its two phrases."""
        freed = sum(given["partners"][:, kind] * discount for kind, discount in enumerate(self.discounts))
        shares = other["partners"].sum(axis=1) / self.pair_count
        return np.log((counts - discount_of(counts, self.discounts) + freed * shares) / given["count"])
