"""Compares systems with a baseline by confidence intervals and paired tests, and builds the content of `results.json`.

The tests work for any metric, and use sacreBLEU's numbers of trials.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from neureo.core.console import tracked
from neureo.evaluation.measurement import Measurement, oracle_combination
from neureo.evaluation.ngrams import length_ratio
from neureo.evaluation.reordering import jump_statistics
from neureo.evaluation.testset import LENGTH_RANGES, Benchmark, Output

_BLOCK_CELLS = 2**21  # trials times sentences held at once
# Equal systems must tie in every trial, whatever the rounding.
_TOLERANCE = 1e-9

Measures = Mapping[str, Measurement]

_TESTED_OVER_SEEDS = ("bleu", "chrf", "meteor", "krs", "krs_v", "tau", "fuzzy")


class Bootstrap(NamedTuple):
    """The p-values of a paired bootstrap, and the 95% interval of the system's lead."""

    # sacreBLEU counts strays to one side only, so it calls equal systems different twice as often as its p-value says.
    as_in_sacrebleu: float
    two_sided: float
    interval: list[float]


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
    gaps = np.subtract(*_resampled([system, baseline], seed, trials))
    return Bootstrap(
        _p_value(np.abs(gaps) - np.abs(gaps).mean(), system, baseline),
        _p_value(np.abs(gaps - gaps.mean()), system, baseline),
        _interval(gaps),
    )


def confidence_interval(system: Measurement, seed: int, trials: int = 1_000) -> list[float]:
    """Return the bounds between which the score of 95% of resampled test sets lies (Koehn 2004)."""
    return _interval(_resampled([system], seed, trials)[0])


def _resampled(systems: Sequence[Measurement], seed: int, trials: int) -> list[np.ndarray]:
    """Score each system on the same test sets, drawn from the real one with replacement."""
    random, size = np.random.default_rng(seed), len(systems[0].statistics)

    def draw(count: int) -> np.ndarray:
        return np.array([np.bincount(row, minlength=size) for row in random.integers(size, size=(count, size))])

    totals = _in_blocks(draw, np.hstack([system.statistics for system in systems]), trials)
    return list(map(systems[0].formula, np.hsplit(totals, len(systems))))


def _interval(values: np.ndarray) -> list[float]:
    return np.percentile(values, [2.5, 97.5]).tolist()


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


def score_output(benchmark: Benchmark, output: Output) -> dict[str, float | None]:
    return scores_of(benchmark.measure(output))


def scores_of(measures: Measures) -> dict[str, float | None]:
    scores = {metric: measurement.score for metric, measurement in measures.items()}
    if "bleu" in measures:
        scores["length_ratio"] = length_ratio(measures["bleu"].statistics.sum(axis=0))
    return scores


def compare_systems(
    benchmark: Benchmark,
    outputs: Mapping[str, Output],
    baseline: str,
    subsets: Sequence[str] = (),
    seed: int = 1,
    repeats: Mapping[str, Sequence[Output]] | None = None,
) -> dict[str, Any]:
    """Return every score and analysis that the data allows, as JSON values. `docs/reference/formats.md` has the keys.

    `repeats` has a system's outputs under its further seeds.
    """
    masks = {condition: benchmark.subset(condition) for condition in subsets}
    lengths = {span: benchmark.subset(f"length:{span}") for span in LENGTH_RANGES} if benchmark.source else {}
    lengths = {span: mask for span, mask in lengths.items() if mask.any()}
    measures = {name: benchmark.measure(outputs[name]) for name in tracked(outputs, "Scoring", unit="system")}
    runs = {name: [own, *map(benchmark.measure, (repeats or {}).get(name, ()))] for name, own in measures.items()}
    systems = {}
    for name, own in tracked(measures.items(), "Testing significance", unit="system"):
        against = {} if name == baseline else measures.get(baseline, {})
        system = _compare(own, against, seed) | {"length_unit": benchmark.length_unit}
        system["subsets"] = {
            condition: _compare(_part(own, mask), _part(against, mask), seed) for condition, mask in masks.items()
        }
        system["by_length"] = {span: scores_of(_part(own, mask)) for span, mask in lengths.items()}
        if (orders := outputs[name].orders) is not None:
            system["jumps"] = jump_statistics(orders)
        if "bleu" in own and "bleu" in against:
            oracle = oracle_combination(own["bleu"], against["bleu"])
            system["oracle"] = {"bleu": oracle.score, "from_system": 100 * float(oracle.from_system.mean())}
        if any(len(own_runs) > 1 for own_runs in runs.values()):
            system["seeds"] = _over_seeds(runs[name], runs[baseline] if against else [], seed)
        systems[name] = system
    references = benchmark.reference_orders
    return {
        "systems": systems,
        "baseline": baseline,
        "monotone": scores_of(benchmark.measure_monotone()),
        "reference_jumps": jump_statistics(references[0]) if references else None,
        "sentences": {"all": len(benchmark), "subsets": _sizes(masks), "by_length": _sizes(lengths)},
        "signatures": _signatures(measures.values()),
    }


def _compare(own: Measures, baseline: Measures, seed: int) -> dict[str, Any]:
    scored = {metric: measurement for metric, measurement in own.items() if measurement.score is not None}
    p_values, leads = {}, {}
    for metric, measurement in scored.items():
        if metric in baseline:
            bootstrap = paired_bootstrap(measurement, baseline[metric], seed)
            leads[metric] = bootstrap.interval
            p_values[metric] = {
                "randomization": approximate_randomization(measurement, baseline[metric], seed),
                "bootstrap": bootstrap.as_in_sacrebleu,
                "bootstrap_two_sided": bootstrap.two_sided,
            }
    intervals = {metric: confidence_interval(measurement, seed) for metric, measurement in scored.items()}
    return {**scores_of(own), "intervals": intervals, "lead_intervals": leads, "p_values": p_values}


def _over_seeds(runs: Sequence[Measures], baseline: Sequence[Measures], seed: int) -> dict[str, Any]:
    by_run = list(map(scores_of, runs))
    scores = {metric: [own[metric] for own in by_run] for metric in by_run[0]}
    known = {metric: np.array(values) for metric, values in scores.items() if None not in values}
    p_values = {
        metric: randomization_over_seeds([own[metric] for own in runs], [own[metric] for own in baseline], seed)
        for metric in _TESTED_OVER_SEEDS
        if baseline and metric in known and metric in baseline[0]
    }
    mean = {metric: float(values.mean()) for metric, values in known.items()}
    sd = {metric: float(values.std(ddof=1)) for metric, values in known.items() if len(runs) > 1}
    reach = float(stdtrit(len(runs) - 1, 0.975)) / len(runs) ** 0.5  # Student's interval of a mean, in units of `sd`
    return {
        "count": len(runs),
        "scores": scores,
        "mean": mean,
        "sd": sd,
        "intervals": {metric: [mean[metric] - reach * own, mean[metric] + reach * own] for metric, own in sd.items()},
        "p_values": {metric: {"randomization": value} for metric, value in p_values.items()},
    }


def _signatures(systems: Iterable[Measures]) -> dict[str, str]:
    """Return each metric's signature, with every edit that any system's text needed."""
    parts: dict[str, dict[str, None]] = {}
    for measures in systems:
        for metric, measurement in measures.items():
            parts.setdefault(metric, {}).update(dict.fromkeys(measurement.signature.split("|")))
    return {metric: "|".join(own) for metric, own in parts.items()}


def _part(measures: Measures, mask: np.ndarray) -> Measures:
    return {metric: measurement.subset(mask) for metric, measurement in measures.items()}


def _sizes(masks: Mapping[str, np.ndarray]) -> dict[str, int]:
    return {name: int(mask.sum()) for name, mask in masks.items()}
