"""Tuning by the expected score: decode, move the weights towards the pool's optimum, and decode again."""

import numpy as np

from neureo.tuning.expected_bleu import ExpectedScore
from neureo.tuning.settings import TuneSettings
from neureo.tuning.trials import Trial, Trials

# Early steps need no precision, so the first passes take the dev set in parts, and the weights move after each.
# The second searches more widely. It finds what scores high and is bad, which a narrow search hides from tuning.
_EARLY_PASSES = ((8, 1), (3, 4))  # the parts, and the factor for the beam
_MIN_PART = 60  # sentences
# A pool tells what the decoder does only near the weights that filled it, so a step's squared length has a cost.
_DAMPING = 0.02
_SETTLING = 3  # the cost grows by this factor with each whole pass,
_CAUTION = 5  # and by this one besides after a setback
_NOISE = 0.003  # in the log score
_MOST_SETBACKS = 2
_MIN_GAIN = 2e-4  # in the expected log score; less is not worth a decode


def tune_expected_bleu(trials: Trials, initial: np.ndarray, settings: TuneSettings, seed: int) -> Trial:
    """The last trial that is within noise of the best, by the score with the length ratio held near 1."""
    weights, passes = _early_passes(trials, initial, settings.iterations, np.random.default_rng(seed))

    def quality(trial: Trial) -> float:
        return trials.pool.metric.smooth_log(np.array(trial.statistics))[0]

    kept = (
        trials.attempt(f"pass {passes + 1}", weights)
        if weights is not None
        else trials.attempt("initial weights", initial)
    )
    damping, setbacks = _DAMPING * (_SETTLING if passes else 1), 0
    for number in range(passes + 2, settings.iterations + 2):
        moved, gain = ExpectedScore(trials.pool, initial).optimum(weights, damping, np.array(kept.statistics))
        if gain < _MIN_GAIN or setbacks == _MOST_SETBACKS:
            break
        trial = trials.attempt(f"pass {number}", moved)
        damping *= _SETTLING
        if quality(trial) > max(map(quality, trials.history)) - _NOISE:
            kept, weights = trial, moved
        else:  # the pool cannot foresee search errors
            damping, setbacks = damping * _CAUTION, setbacks + 1
    return kept


def _early_passes(
    trials: Trials, initial: np.ndarray, most: int, random: np.random.Generator
) -> tuple[np.ndarray | None, int]:
    """The weights after them, if there were any, and their number. A tiny dev set has none."""
    weights, count = None, trials.pool.sentence_count
    passes = _EARLY_PASSES[:most] if count >= 2 * _MIN_PART else ()
    for parts, widening in passes:
        for share in np.array_split(random.permutation(count), min(parts, count // _MIN_PART)):
            trials.explore(initial if weights is None else weights, np.sort(share).tolist(), widening)
            weights, _ = ExpectedScore(trials.pool, initial).optimum(weights, _DAMPING)
    return weights, len(passes)
