"""Keeps negations, and other words that need a counterpart, by searching again where the best translation has not.

The first search is free, so a counterpart may come from any phrase. The few inputs that end unbalanced are searched
again, with only those options that are balanced in themselves. That needs no state in the search, and so
holds in both engines and at any beam.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from neureo.features.counterparts.feature import COUNTERPARTS, CounterpartScore
from neureo.features.kinds import Scorer
from neureo.features.options import Options
from neureo.search.problem.inputs import SearchInput
from neureo.search.results import NBest
from neureo.search.weights import UNKNOWN_WORD_SCORE, UNKNOWN_WORDS, Features


def with_counterparts(
    search: Callable[[Sequence[SearchInput]], list[NBest]], inputs: Sequence[SearchInput], scorers: Mapping[str, Scorer]
) -> list[NBest]:
    """Return the lists of `search`, each with a balanced best translation wherever the options allow one."""
    lists = search(inputs)
    if not isinstance(scorer := scorers.get(COUNTERPARTS), CounterpartScore):
        return lists
    strict = {}
    for at, (source, entries) in enumerate(zip(inputs, lists, strict=True)):
        if not _is_balanced(scorer, source, entries):
            strict[at] = replace(source, strict=True)
            strict[at].extra_options.update(source.extra_options)
    for (at, source), entries in zip(strict.items(), search(list(strict.values())) if strict else (), strict=True):
        if len(balanced := np.flatnonzero(entries.values[:, UNKNOWN_WORDS] > _penalty(source))):
            lists[at] = entries.select(balanced)
    return lists


def penalize_unbalanced(
    inputs: Sequence[SearchInput], options: Options, features: Features, values: np.ndarray
) -> None:
    """Make a strict input's unbalanced options its last resort. To drop them might leave a word without any."""
    if any(source.strict for source in inputs):
        penalties = np.array([source.strict * _penalty(source) for source in inputs])
        values[:, UNKNOWN_WORDS] += values[:, features.places[COUNTERPARTS]].any(axis=1) * penalties[options.input]


def _penalty(source: SearchInput) -> float:
    """Return more than copying every word would cost, so that an entry's penalty shows if it has such an option."""
    return UNKNOWN_WORD_SCORE * (source.lattice.final_node + 1)


def _is_balanced(scorer: CounterpartScore, source: SearchInput, entries: NBest) -> bool:
    if not entries.values[0, entries.listing.places[COUNTERPARTS]].any():  # balanced phrases make a balanced whole
        return True
    best, words = entries.translation(), source.lattice.words
    return not any(scorer.imbalance((words[edge] for phrase in best.phrases for edge in phrase.edges), best.words))
