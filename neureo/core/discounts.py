"""The discounts of modified Kneser-Ney smoothing (Chen and Goodman 1998), for n-grams and phrase pairs alike."""

import numpy as np

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


def counts_of_counts(counts: np.ndarray) -> np.ndarray:
    """Returns how many of the counts are 0, 1, 2, 3, 4, and more."""
    return np.bincount(np.minimum(counts, 5), minlength=6)


def estimate_discounts(seen: np.ndarray) -> tuple[float, ...] | None:
    """Returns the discounts for counts of 1, 2, and 3 or more, or None if the counts of counts give no valid ones."""
    if not seen[1:4].all():
        return None
    ratio = seen[1] / (seen[1] + 2 * seen[2])
    discounts = tuple(float(count - (count + 1) * ratio * seen[count + 1] / seen[count]) for count in (1, 2, 3))
    return discounts if min(discounts) > 0 else None


def discount_of(counts: np.ndarray, discounts: tuple[float, ...]) -> np.ndarray:
    return np.array([0, *discounts])[np.minimum(counts, 3)]
