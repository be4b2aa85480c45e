"""The kernel that reads a known word's best translations from the phrase table."""

import numpy as np

from neureo.core.kernels import brief_kernel


@brief_kernel
def rank_pairs(
    scores: np.ndarray, factors: np.ndarray, first: int, end: int, pairs: np.ndarray, ranks: np.ndarray
) -> int:
    """Fill in the best pairs of a range by their mean log score, the earlier of equals first. Return their count.

    A pair's rank is its mean less that of the best.
    """
    count = 0
    for pair in range(first, end):
        total = np.float32(0)
        for column in range(len(factors)):
            total += np.float32(scores[pair, column]) * factors[column]
        mean, place, count = total / np.float32(len(factors)), count, min(count + 1, len(pairs))
        while place > 0 and ranks[place - 1] < mean:
            if place < len(pairs):
                pairs[place], ranks[place] = pairs[place - 1], ranks[place - 1]
            place -= 1
        if place < len(pairs):
            pairs[place], ranks[place] = pair, mean
    for place in range(count - 1, -1, -1):
        ranks[place] -= ranks[0]
    return count
