"""Paired tests of the difference between two systems' scores, for any metric, with sacreBLEU's numbers of trials."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from neureo.evaluation.measurement import Measurement

_BLOCK_CELLS = 2**21  # trials times sentences held at once
# Equal systems must tie in every trial, whatever the rounding.
_TOLERANCE = 1e-9


class Bootstrap(NamedTuple):
    # sacreBLEU counts strays to one side only, so it calls equal systems different twice as often as its p-value says.
    as_in_sacrebleu: float
    two_sided: float


def approximate_randomization(system: Measurement, baseline: Measurement, seed: int, trials: int = 10_000) -> float:
    """How often swapping each sentence's two outputs at random gives as large a gap (Riezler and Maxwell 2005)."""
    random = np.random.default_rng(seed)
    changes = baseline.statistics - system.statistics
    changes = changes[changes.any(axis=1)]
    moved = _in_blocks(lambda count: random.integers(2, size=(count, len(changes)), dtype=bool), changes, trials)
    totals, baseline_totals = system.statistics.sum(axis=0), baseline.statistics.sum(axis=0)
    gaps = np.abs(system.formula(totals + moved) - system.formula(baseline_totals - moved))
    return _p_value(gaps, system, baseline)


def paired_bootstrap(system: Measurement, baseline: Measurement, seed: int, trials: int = 1_000) -> Bootstrap:
    """How often a resampled test set's gap strays as far from the mean gap as the real one is from 0 (Koehn 2004)."""
    random = np.random.default_rng(seed)
    size = len(system.statistics)

    def draw(count: int) -> np.ndarray:
        return np.array([np.bincount(row, minlength=size) for row in random.integers(size, size=(count, size))])

    totals, baseline_totals = np.hsplit(
        _in_blocks(draw, np.hstack([system.statistics, baseline.statistics]), trials), 2
    )
    gaps = system.formula(totals) - system.formula(baseline_totals)
    return Bootstrap(
        _p_value(np.abs(gaps) - np.abs(gaps).mean(), system, baseline),
        _p_value(np.abs(gaps - gaps.mean()), system, baseline),
    )


def randomization_over_seeds(
    system: Sequence[Measurement], baseline: Sequence[Measurement], seed: int, trials: int = 10_000
) -> float:
    """How often dealing each sentence's outputs out anew among all runs gives as large a gap in the mean score.

    This is the stratified approximate randomisation of Clark et al. (2011). The numbers of runs may differ.
    """
    random = np.random.default_rng(seed)
    statistics = np.stack([run.statistics for run in (*system, *baseline)], axis=1)  # [sentence, run, statistic]
    runs, formula = statistics.shape[1], system[0].formula

    def gaps(totals: np.ndarray) -> np.ndarray:
        scores = formula(totals)  # [..., run]
        return np.abs(scores[..., : len(system)].mean(axis=-1) - scores[..., len(system) :].mean(axis=-1))

    differs = (statistics != statistics[:, :1]).any(axis=(1, 2))
    fixed, dealt = statistics[~differs].sum(axis=0), statistics[differs]
    totals, places = np.tile(fixed, (trials, 1, 1)), np.tile(np.arange(runs), (trials, 1))
    for outputs in dealt:
        totals += outputs.take(random.permuted(places, axis=1), axis=0)
    return float(((gaps(totals) >= gaps(statistics.sum(axis=0)) - _TOLERANCE).sum() + 1) / (trials + 1))


def _in_blocks(draw: Callable[[int], np.ndarray], statistics: np.ndarray, trials: int) -> np.ndarray:
    """Each trial's sum of statistics, under the weights [trial, sentence] that `draw` gives for a number of trials."""
    block = max(1, _BLOCK_CELLS // max(1, len(statistics)))
    return np.vstack([draw(min(block, trials - done)) @ statistics for done in range(0, trials, block)])


def _p_value(gaps: np.ndarray, system: Measurement, baseline: Measurement) -> float:
    observed = abs((system.score or 0) - (baseline.score or 0))
    return float(((gaps >= observed - _TOLERANCE).sum() + 1) / (len(gaps) + 1))
