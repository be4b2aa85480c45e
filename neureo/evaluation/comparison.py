"""Systems scored against a named baseline: the content of `results.json`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from neureo.core.console import tracked
from neureo.evaluation.jumps import jump_statistics
from neureo.evaluation.measurement import Measurement
from neureo.evaluation.ngrams import length_ratio
from neureo.evaluation.oracle import oracle_combination
from neureo.evaluation.significance import approximate_randomization, paired_bootstrap, randomization_over_seeds
from neureo.evaluation.subsets import LENGTH_RANGES
from neureo.evaluation.testset import Benchmark, Output

Measures = Mapping[str, Measurement]

_TESTED_OVER_SEEDS = ("bleu", "chrf", "meteor", "krs", "krs_v", "tau", "fuzzy")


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
    """Every score and analysis that the data allows, as plain JSON values. `docs/evaluation.md` lists the keys.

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
        system = _compare(own, against, seed)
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
    p_values = {}
    for metric, measurement in own.items():
        if metric in baseline and measurement.score is not None:
            bootstrap = paired_bootstrap(measurement, baseline[metric], seed)
            p_values[metric] = {
                "randomization": approximate_randomization(measurement, baseline[metric], seed),
                "bootstrap": bootstrap.as_in_sacrebleu,
                "bootstrap_two_sided": bootstrap.two_sided,
            }
    return {**scores_of(own), "p_values": p_values}


def _over_seeds(runs: Sequence[Measures], baseline: Sequence[Measures], seed: int) -> dict[str, Any]:
    by_run = list(map(scores_of, runs))
    scores = {metric: [own[metric] for own in by_run] for metric in by_run[0]}
    known = {metric: np.array(values) for metric, values in scores.items() if None not in values}
    p_values = {
        metric: randomization_over_seeds([own[metric] for own in runs], [own[metric] for own in baseline], seed)
        for metric in _TESTED_OVER_SEEDS
        if baseline and metric in known and metric in baseline[0]
    }
    return {
        "count": len(runs),
        "scores": scores,
        "mean": {metric: float(values.mean()) for metric, values in known.items()},
        "sd": {metric: float(values.std(ddof=1)) for metric, values in known.items() if len(runs) > 1},
        "p_values": {metric: {"randomization": value} for metric, value in p_values.items()},
    }


def _signatures(systems: Iterable[Measures]) -> dict[str, str]:
    """Each metric's, with every edit that any system's text needed."""
    parts: dict[str, dict[str, None]] = {}
    for measures in systems:
        for metric, measurement in measures.items():
            parts.setdefault(metric, {}).update(dict.fromkeys(measurement.signature.split("|")))
    return {metric: "|".join(own) for metric, own in parts.items()}


def _part(measures: Measures, mask: np.ndarray) -> Measures:
    return {metric: measurement.subset(mask) for metric, measurement in measures.items()}


def _sizes(masks: Mapping[str, np.ndarray]) -> dict[str, int]:
    return {name: int(mask.sum()) for name, mask in masks.items()}
