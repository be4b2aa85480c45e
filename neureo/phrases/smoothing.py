"""Modified Kneser-Ney smoothing of phrase probabilities (Foster et al. 2006).

p(e|f) = (c(f, e) - D) / c(f) + (what the discounts took from f's pairs) / c(f) * (e's share of all distinct pairs),
and p(f|e) likewise.
"""

from collections.abc import Iterable

import numpy as np

from neureo.console import notice
from neureo.text.discounts import FALLBACK_DISCOUNTS, counts_of_counts, discount_of, estimate_discounts


class KneserNey:
    def __init__(self, shards: Iterable[tuple[np.ndarray, np.ndarray]], target_counts: np.ndarray) -> None:
        """`shards` gives the target phrase and the count of every distinct pair of the corpus."""
        self._target_counts = target_counts
        self._partners = np.zeros((len(target_counts), 3), np.int32)  # its pairs seen once, twice, and more often
        seen = np.zeros(6, np.int64)
        for targets, counts in shards:
            np.add.at(self._partners.ravel(), 3 * targets + np.minimum(counts, 3) - 1, np.int32(1))
            seen += counts_of_counts(counts)
        self._pair_count = int(seen.sum())
        discounts = estimate_discounts(seen)
        if discounts is None and self._pair_count:
            notice("The corpus is too small or too regular to estimate discounts for phrases; using 0.5, 1 and 1.5.")
        self._discounts = discounts or FALLBACK_DISCOUNTS

    def probabilities(
        self, sources: np.ndarray, targets: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """p(f|e) and p(e|f) of distinct pairs, among which are all the pairs of their source phrases."""
        taken, partners = discount_of(counts, self._discounts), self._partners[targets]
        source_shares = np.bincount(sources)[sources] / self._pair_count
        target_shares = partners.sum(axis=1) / self._pair_count
        inverse = counts - taken + partners @ np.array(self._discounts) * source_shares
        direct = counts - taken + np.bincount(sources, taken)[sources] * target_shares
        return inverse / self._target_counts[targets], direct / np.bincount(sources, counts)[sources]
