"""Tuning by expected BLEU: decode, move the weights towards the pool's optimum, and decode again."""

import numpy as np

from neureo.tune.objective import ExpectedBleu
from neureo.tune.settings import TuneSettings
from neureo.tune.trials import Trial, Trials, best

# Early steps need no precision, so the first passes take the dev set in so many parts, and the weights move after each.
_PARTS = (8, 3)
_MIN_PART = 60  # sentences
_DAMPING = 0.02  # a pool tells what the decoder does only near the weights that filled it
_FAILURE = 0.5  # a loss of BLEU that is more than noise
_MIN_GAIN = 0.002  # expected BLEU; less is not worth a decode


def tune_expected_bleu(trials: Trials, initial: np.ndarray, settings: TuneSettings, seed: int) -> Trial:
    """The last trial that did not fail. To take the best would be to choose by noise, and mostly by length ratio."""
    random, count = np.random.default_rng(seed), trials.pool.sentence_count
    passes = [parts for wanted in _PARTS[: settings.iterations] if (parts := min(wanted, count // _MIN_PART)) > 1]
    shares = [np.sort(share).tolist() for parts in passes for share in np.array_split(random.permutation(count), parts)]
    weights: np.ndarray | None = None  # until the first step
    damping = _DAMPING
    for share in shares:
        trials.explore(initial if weights is None else weights, share)
        weights, _ = ExpectedBleu(trials.pool, initial).optimum(weights, damping)

    if weights is None:
        kept = trials.attempt("initial weights", initial)
    else:
        kept = trials.attempt(f"pass {len(passes) + 1}", weights)
    for number in range(len(passes) + 2, settings.iterations + 2):
        moved, gain = ExpectedBleu(trials.pool, initial).optimum(weights, damping)
        if gain < _MIN_GAIN:
            break
        trial = trials.attempt(f"pass {number}", moved)
        if trial.bleu > best(trials.history).bleu - _FAILURE:
            kept, weights = trial, moved
        else:  # the pool cannot foresee search errors
            damping *= 8
    return kept
