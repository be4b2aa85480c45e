"""Metrics of word order: KRS (Birch et al. 2010), KRS-V (Bisazza and Federico 2013), tau, the fuzzy score, and jumps.

An order lists a sentence's source positions. `references` holds one list of orders for each reference translation, and
each sentence takes its best.
"""

from collections.abc import Callable, Sequence

import numpy as np

from neureo.evaluation.measurement import Measurement, mean_of

Order = Sequence[int] | np.ndarray
Orders = Sequence[Order]

# Two ranges end at 5 and 8, beyond which Bisazza and Federico (2013) count long jumps.
_RANGE_STARTS = (1, 2, 3, 6, 9, 15)
RANGES = ("1", "2", "3-5", "6-8", "9-14", "15+")


def krs(
    orders: Orders,
    references: Sequence[Orders],
    penalties: np.ndarray | None = None,
    verbs: Sequence[np.ndarray] | None = None,
) -> Measurement:
    """KRS, or KRS-V given a mask of each sentence's verbs. `penalties` is [reference, sentence]."""
    values = 1 - np.sqrt(_compare(kendall_distance, orders, references, verbs))
    signature = f"nrefs:{len(references)}|bp:{'no' if penalties is None else 'yes'}"
    signature += f"|words:{'all' if verbs is None else 'verbs'}"
    return mean_of((values if penalties is None else values * penalties).max(axis=0), signature)


def tau(orders: Orders, references: Sequence[Orders]) -> Measurement:
    return mean_of(1 - _compare(kendall_distance, orders, references).min(axis=0), f"nrefs:{len(references)}")


def fuzzy(orders: Orders, references: Sequence[Orders]) -> Measurement:
    return mean_of(_compare(_shared_neighbours, orders, references).max(axis=0), f"nrefs:{len(references)}")


def brevity_penalties(output_lengths: np.ndarray, reference_lengths: np.ndarray) -> np.ndarray:
    penalties = np.exp(np.minimum(0, 1 - reference_lengths / np.maximum(output_lengths, 1)))
    return np.where((output_lengths == 0) & (reference_lengths > 0), 0, penalties)


def kendall_distance(order: Order, reference: Order, weights: np.ndarray | None = None) -> float:
    """The share of word pairs in opposite order, a pair weighing the sum of its words. NaN if no pair has weight."""
    weights = np.ones(len(order)) if weights is None else weights
    total = weights.sum() * (len(order) - 1)
    if total <= 0:
        return np.nan
    ranks, reference_ranks = np.argsort(order), np.argsort(reference)  # [word]
    opposite = (ranks[:, None] < ranks) != (reference_ranks[:, None] < reference_ranks)  # [word, word]
    return float(opposite.sum(axis=1) @ weights / total)


def _shared_neighbours(order: Order, reference: Order, _: None) -> float:
    return float(np.mean(np.diff(np.argsort(reference)[np.asarray(order)]) == 1)) if len(order) > 1 else np.nan


def _compare(
    measure: Callable[..., float],
    orders: Orders,
    references: Sequence[Orders],
    weights: Sequence[np.ndarray] | None = None,
) -> np.ndarray:
    """The measure of every sentence against every reference, as [reference, sentence]."""
    if any(list(map(len, orders)) != list(map(len, reference)) for reference in references):
        raise ValueError("the orders and the reference orders are not of the same sentences")
    each = [None] * len(orders) if weights is None else weights
    return np.array([list(map(measure, orders, reference, each)) for reference in references], np.float64)


def jump_statistics(orders: Orders) -> dict:
    """The number of steps, and of forward and backward jumps in each range of D = |j - i - 1|."""
    jumps = np.concatenate([np.diff(np.asarray(order, np.int64), prepend=-1) - 1 for order in orders])

    def histogram(lengths: np.ndarray) -> dict[str, int]:
        counts = np.bincount(np.searchsorted(_RANGE_STARTS, lengths, side="right") - 1, minlength=len(RANGES))
        return dict(zip(RANGES, counts.tolist(), strict=True))

    return {
        "steps": len(jumps),
        "mean_distortion": float(np.abs(jumps).mean()) if len(jumps) else 0.0,
        "forward": histogram(jumps[jumps > 0]),
        "backward": histogram(-jumps[jumps < 0]),
    }
