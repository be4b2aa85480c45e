"""Systems scored against a named baseline: the content of `results.json`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from neureo.console import tracked
from neureo.metrics.benchmark import Benchmark, Output
from neureo.metrics.jumps import jump_statistics
from neureo.metrics.measurement import Measurement
from neureo.metrics.ngrams import length_ratio
from neureo.metrics.oracle import oracle_combination
from neureo.metrics.significance import approximate_randomization, paired_bootstrap
from neureo.metrics.subsets import LENGTH_RANGES

Measures = Mapping[str, Measurement]


def score_output(benchmark: Benchmark, output: Output) -> dict[str, float | None]:
    return scores_of(benchmark.measure(output))


def scores_of(measures: Measures) -> dict[str, float | None]:
    scores = {metric: measurement.score for metric, measurement in measures.items()}
    if "bleu" in measures:
        scores["length_ratio"] = length_ratio(measures["bleu"].statistics.sum(axis=0))
    return scores


def compare_systems(
    benchmark: Benchmark, outputs: Mapping[str, Output], baseline: str, subsets: Sequence[str] = (), seed: int = 1
) -> dict[str, Any]:
    """Every score and analysis that the data allows, as plain JSON values. `docs/evaluation.md` lists the keys."""
    masks = {condition: benchmark.subset(condition) for condition in subsets}
    lengths = {span: benchmark.subset(f"length:{span}") for span in LENGTH_RANGES} if benchmark.source else {}
    lengths = {span: mask for span, mask in lengths.items() if mask.any()}
    measures = {name: benchmark.measure(outputs[name]) for name in tracked(outputs, "Scoring", unit="system")}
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
        systems[name] = system
    references = benchmark.reference_orders
    return {
        "systems": systems,
        "baseline": baseline,
        "monotone": scores_of(benchmark.measure_monotone()),
        "reference_jumps": jump_statistics(references[0]) if references else None,
        "sentences": {"all": len(benchmark), "subsets": _sizes(masks), "by_length": _sizes(lengths)},
        "signatures": {metric: own[metric].signature for own in measures.values() for metric in own},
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


def _part(measures: Measures, mask: np.ndarray) -> Measures:
    return {metric: measurement.subset(mask) for metric, measurement in measures.items()}


def _sizes(masks: Mapping[str, np.ndarray]) -> dict[str, int]:
    return {name: int(mask.sum()) for name, mask in masks.items()}
