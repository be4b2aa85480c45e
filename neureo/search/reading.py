"""From the search graphs of either engine to n-best lists."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from neureo.core.ragged import Ragged, offsets_of
from neureo.search.nbest import break_down
from neureo.search.paths import Paths, best_path, best_paths
from neureo.search.problem.arrays import Scoring, SearchRules
from neureo.search.problem.inputs import Task
from neureo.search.results import NBest, UsedPhrases


def read_graphs(
    task: Task,
    scoring: Scoring,
    rules: SearchRules,
    graphs: Sequence[np.ndarray],
    count: int,
    distinct: bool,
    neural_values: np.ndarray | None = None,
) -> list[NBest]:
    """`neural_values` are those of the best paths, where search knows them."""
    bounds, target = task.problems.bounds, task.options.target
    paths = [
        best_path(arcs)
        if count == 1 or not len(arcs)
        else best_paths(arcs, count, Ragged(target.values, target.offsets[first:]) if distinct else None)
        for arcs, first in zip(graphs, bounds["option"].tolist(), strict=False)
    ]
    entries = offsets_of([len(found.scores) for found in paths])
    inputs = np.repeat(np.arange(len(paths)), np.diff(entries))
    derivations, scores = _joined(paths)
    options = derivations.values + np.repeat(bounds["option"][inputs], derivations.lengths)
    values, jumps = break_down(task.problems, scoring, rules, derivations, inputs)
    if task.networks is not None and neural_values is not None:
        values[:, task.networks.columns] = neural_values
    elif task.networks is not None:
        # Paths that recombination joined have other states than search saw, so each is scored and ranked again.
        values[:, task.networks.columns] = task.networks.score(Ragged(options, derivations.offsets), inputs)
        scores = values @ scoring.weights
        order = np.lexsort((-scores, inputs))
        steps = Ragged(np.arange(len(options)), derivations.offsets).select(order)
        scores, values, options, jumps = scores[order], values[order], options[steps.values], jumps[steps.values]
        derivations = steps

    used, rows = np.unique(options, return_inverse=True)
    first_rows = np.searchsorted(used, bounds["option"]).tolist()
    lists = []
    for (first, end), first_row, its_steps in zip(
        pairwise(entries.tolist()), first_rows, _steps(task, used, first_rows), strict=False
    ):
        offsets = derivations.offsets[first : end + 1]
        taken = slice(offsets[0], offsets[-1])
        its_rows = Ragged(rows[taken] - first_row, offsets - offsets[0])
        lists.append(NBest(scores[first:end], values[first:end], task.features, its_rows, jumps[taken], its_steps))
    return lists


def _joined(paths: list[Paths]) -> Paths:
    options = np.concatenate([found.options.values for found in paths])
    offsets = offsets_of(np.concatenate([found.options.offsets[1:] - found.options.offsets[:-1] for found in paths]))
    return Paths(Ragged(options, offsets), np.concatenate([found.scores for found in paths]))


def _steps(task: Task, used: np.ndarray, first_rows: list[int]) -> list[UsedPhrases]:
    """Each input's part of the options that are used."""
    options, edge_bounds = task.options.select(used), task.problems.bounds["edge"].tolist()
    words = options.spelt(options.target.values)
    offsets = np.column_stack([options.target.offsets, options.source.offsets, options.links.offsets])
    steps = []
    for source, (first, end), edges in zip(task.inputs, pairwise(first_rows), pairwise(edge_bounds), strict=True):
        (word, edge, link), (end_word, end_edge, end_link) = offsets[first].tolist(), offsets[end].tolist()
        steps.append(
            UsedPhrases(
                offsets[first : end + 1] - offsets[first],
                words[word:end_word],
                options.source.values[edge:end_edge] - edges[0],
                options.links.values[link:end_link],
                options.source_positions[slice(*edges)],
                source.origins,
            )
        )
    return steps
