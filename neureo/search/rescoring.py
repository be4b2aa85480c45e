"""Features of finished translations: they score the lists that search has made, and rank them again."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from neureo.core.arrays import offsets_of
from neureo.features.kinds import Scorer, SentenceScore, checked_values
from neureo.features.options import PhrasePair, Translations
from neureo.search.problem.inputs import SearchInput
from neureo.search.results import Derivation, NBest

_INPUTS_TOGETHER = 16


def with_sentence_scores(
    search: Callable[[int, bool], Iterable[NBest]],
    inputs: Sequence[SearchInput],
    scorers: Mapping[str, Scorer],
    write: Callable[[SearchInput, Derivation], str],
    given: Callable[[SearchInput], str],
    count: int,
    distinct: bool,
) -> list[NBest]:
    """Return what `search(count, distinct)` would if it knew the sentence scores among the `scorers`.

    `write` makes a candidate's line, and `given` returns the line of an input.
    """
    chosen = {name: scorer for name, scorer in scorers.items() if isinstance(scorer, SentenceScore)}
    if not chosen:
        return list(search(count, distinct))
    # Always distinct: most derivations repeat a text, and would leave little to choose from.
    lists = list(search(max(count, *(scorer.candidates for scorer in chosen.values())), True))
    ranked = []
    for first in range(0, len(inputs), _INPUTS_TOGETHER):
        part = slice(first, first + _INPUTS_TOGETHER)
        ranked += [_best(entries, count) for entries in _scored(inputs[part], lists[part], chosen, write, given)]
    return ranked


def _scored(
    inputs: Sequence[SearchInput],
    lists: list[NBest],
    scorers: Mapping[str, SentenceScore],
    write: Callable[[SearchInput, Derivation], str],
    given: Callable[[SearchInput], str],
) -> Iterator[NBest]:
    sizes = [len(entries) for entries in lists]
    pairs = [pair for source, entries in zip(inputs, lists, strict=True) for pair in _pairs(source, entries)]
    texts = (
        write(source, its.translation(at)) for source, its in zip(inputs, lists, strict=True) for at in range(len(its))
    )
    translations = Translations(
        inputs, np.repeat(np.arange(len(inputs)), sizes), pairs, list(map(given, inputs)), texts
    )
    features = lists[0].listing
    columns = np.r_[tuple(features.places[name] for name in scorers)]
    added = np.hstack([checked_values(name, its, its.score(translations), len(pairs)) for name, its in scorers.items()])
    gains = added @ features.row_weights()[columns]
    for entries, (first, end) in zip(lists, pairwise(offsets_of(sizes)), strict=True):
        values = entries.values.copy()
        values[:, columns] = added[first:end]
        yield replace(entries, values=values, scores=entries.scores + gains[first:end])


def _pairs(source: SearchInput, entries: NBest) -> Iterator[PhrasePair]:
    """Yield each entry as a sentence pair, whose source side is its own path through the lattice."""
    steps = entries.steps
    rows = [
        (end[0] - first[0], steps.edges[first[1] : end[1]].tolist(), steps.links[first[2] : end[2]].tolist())
        for first, end in pairwise(steps.offsets.tolist())
    ]
    for words, derivation in zip(entries.words, entries.derivations.rows(), strict=True):
        used = [rows[row] for row in derivation]
        places = {edge: place for place, edge in enumerate(sorted(edge for _, edges, _ in used for edge in edges))}
        links, start = [], 0
        for length, edges, inside in used:
            links += [(places[edges[word]], start + target) for word, target in inside]
            start += length
        yield PhrasePair([source.lattice.words[edge] for edge in places], words, sorted(links))


def _best(entries: NBest, count: int) -> NBest:
    return entries.select(np.argsort(-entries.scores, kind="stable")[:count])
