"""Tunes the weights by the method that the settings name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neureo.core.console import progress, status
from neureo.core.errors import NeureoError
from neureo.tuning.expected_bleu import tune_expected_bleu
from neureo.tuning.mert import tune_mert
from neureo.tuning.pool import Decode, Pool, Trial, Trials
from neureo.tuning.settings import TuneSettings

_METHODS = {"expected-bleu": tune_expected_bleu, "mert": tune_mert}


@dataclass(frozen=True, eq=False)
class TuneResult:
    weights: np.ndarray  # with an L1 norm of 1
    score: float
    length_ratio: float
    history: list[Trial]


def tune(
    decode: Decode, references: Sequence[Sequence[str]], initial: np.ndarray, settings: TuneSettings, seed: int
) -> TuneResult:
    """Return tuned weights, with the scores of the dev set as decoded under them.

    `decode` gives a sentence's `settings.nbest` best candidates. `references` has one string or more for each sentence.
    """
    if not references:
        raise NeureoError("The dev set is empty, so there is nothing to tune on. Give it at least one sentence.")
    if not np.any(initial):
        raise NeureoError("The initial weights are all 0. Give at least one feature a weight.")
    initial = np.asarray(initial, np.float64)
    with progress("Tuning", unit="sentence") as advance:
        trials = Trials(decode, Pool(references, len(initial), settings.metric), advance)
        if settings.iterations:
            kept = _METHODS[settings.method](trials, initial, settings, seed)
        else:
            kept = trials.attempt("initial weights", initial)
    if len(trials.history) > 1:
        status(f"Tuning keeps {trials.described(kept)}")
    return TuneResult(np.array(kept.weights), kept.score, kept.length_ratio, trials.history)
