"""The sentences on which systems differ most."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from neureo.evaluation.testset import Benchmark, Output


class Differences(NamedTuple):
    scores: dict[str, np.ndarray]  # by system, [sentence]; NaN where there is none
    gaps: np.ndarray  # [sentence] between the best and the worst system
    ranking: np.ndarray  # sentences, widest gap first


def find_differences(benchmark: Benchmark, outputs: Mapping[str, Output]) -> Differences:
    """Translations are compared by sentence BLEU, and preorderers by tau, each among their own kind."""
    scores = {name: benchmark.sentence_scores(output) for name, output in outputs.items()}
    gaps = np.zeros(len(benchmark))
    for preorders in (False, True):
        if alike := [scores[name] for name, output in outputs.items() if output.only_preorders == preorders]:
            gaps = np.fmax(gaps, np.ptp(alike, axis=0))
    return Differences(scores, gaps, np.argsort(-gaps, kind="stable"))
