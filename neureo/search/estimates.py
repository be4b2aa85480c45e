"""Estimates a neural state's values before the networks have scored a step, linearly from its option's other values.

Future costs and the cuts before the networks go by this estimate. Without it they miss that, say, each target word
gains on average, and a wider beam then finds longer translations.
"""

from typing import NamedTuple

import numpy as np

from neureo.features.options import Options
from neureo.search.settings import ScoreEstimates
from neureo.search.weights import Features, Kind

SOURCE_WORDS = "source words"  # besides the features
_KNOWN_BEFORE_SEARCH: tuple[Kind, ...] = ("words", "phrases", "table", "waw", "option")
_RIDGE = 10.0  # steps' worth of belief that a value tells nothing


class Scored(NamedTuple):
    """Steps that the networks have scored."""

    known: np.ndarray  # [step, value]; see `known_values`
    is_last: np.ndarray
    values: np.ndarray  # [step, value], through all the neural states


def known_values(features: Features, options: Options, values: np.ndarray) -> dict[str, np.ndarray]:
    """Return by name the [option, value] that an estimate may go by. `values` are the problems'."""
    known = {each.name: values[:, features.places[each.name]] for each in features.of_kind(*_KNOWN_BEFORE_SEARCH)}
    return {SOURCE_WORDS: options.source.lengths[:, None].astype(np.float32), **known}


def fill_estimates(estimates: ScoreEstimates, features: Features, options: Options, values: np.ndarray) -> None:
    """Write the estimates into the neural states' columns. A factor that fits no feature is passed over."""
    for state in features.of_kind("state"):
        if factors := estimates.get(state.name):
            guesses = np.zeros((len(values), len(state.weights)), np.float32)
            for name, known in known_values(features, options, values).items():
                if np.shape(factors.get(name, ())) == (known.shape[1], len(state.weights)):
                    guesses += np.dot(known, np.array(factors[name], np.float32))
            values[:, features.places[state.name]] += guesses


def fit_estimates(features: Features, scored: list[Scored]) -> ScoreEstimates:
    """Fit the estimates to scored steps, by ridge regression."""
    known, is_last, values = (np.concatenate(parts, dtype=np.float64) for parts in zip(*scored, strict=True))
    design = np.column_stack([known, is_last])  # every translation has one last step, so its share is left out
    solved = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T @ values).round(3)
    sizes = {SOURCE_WORDS: 1} | {each.name: len(each.weights) for each in features.of_kind(*_KNOWN_BEFORE_SEARCH)}
    states = features.of_kind("state")
    by_state = np.split(solved, np.cumsum([len(state.weights) for state in states])[:-1], 1)
    return {
        state.name: {
            name: part.tolist() for name, part in zip(sizes, np.split(its, np.cumsum([*sizes.values()])), strict=False)
        }
        for state, its in zip(states, by_state, strict=True)
    }
