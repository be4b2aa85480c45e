"""A metric's result as statistics for each sentence, and the oracle combination of two systems."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Formula = Callable[[np.ndarray], np.ndarray]  # summed statistics [..., statistic] -> scores [...]


@dataclass(frozen=True, eq=False)
class Measurement:
    """A metric's sufficient statistics, which subsets and significance tests add up anew, with its formula."""

    statistics: np.ndarray  # [sentence, statistic] float64
    formula: Formula
    signature: str

    @property
    def score(self) -> float | None:
        """The corpus score, from 0 to 100; None if no sentence counts, as for KRS-V without verbs."""
        return float(self.formula(self.statistics.sum(axis=0))) if self.statistics.any() else None

    def subset(self, mask: np.ndarray) -> "Measurement":
        return Measurement(self.statistics[mask], self.formula, self.signature)


def mean_of(values: np.ndarray, signature: str) -> Measurement:
    """A metric that is 100 times the mean of a value per sentence. NaN leaves a sentence out."""
    counted = ~np.isnan(values)
    return Measurement(np.column_stack([np.where(counted, values, 0), counted]), _percent_mean, signature)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, or 0 where there is nothing to divide by."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0)


def _percent_mean(totals: np.ndarray) -> np.ndarray:
    return 100 * ratio(totals[..., 0], totals[..., 1])


class Oracle(NamedTuple):
    score: float
    from_system: np.ndarray  # [sentence] bool


def oracle_combination(system: Measurement, baseline: Measurement) -> Oracle:
    """Take the baseline's sentence wherever that raises the system's corpus score (Badr et al. 2009, section 5.3)."""
    totals = system.statistics.sum(axis=0)
    score = float(system.formula(totals))
    from_system = np.ones(len(system.statistics), bool)
    for sentence, change in enumerate(baseline.statistics - system.statistics):
        if change.any() and (changed := float(system.formula(totals + change))) > score:
            totals, score, from_system[sentence] = totals + change, changed, False
    return Oracle(score, from_system)
