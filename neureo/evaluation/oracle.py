"""The oracle combination of a system with the baseline (Badr et al. 2009, section 5.3)."""

from typing import NamedTuple

import numpy as np

from neureo.evaluation.measurement import Measurement


class Oracle(NamedTuple):
    score: float
    from_system: np.ndarray  # [sentence] bool


def oracle_combination(system: Measurement, baseline: Measurement) -> Oracle:
    """Start from the system's output, and take the baseline's sentence wherever that raises the corpus score."""
    totals = system.statistics.sum(axis=0)
    score = float(system.formula(totals))
    from_system = np.ones(len(system.statistics), bool)
    for sentence, change in enumerate(baseline.statistics - system.statistics):
        if change.any() and (changed := float(system.formula(totals + change))) > score:
            totals, score, from_system[sentence] = totals + change, changed, False
    return Oracle(score, from_system)
