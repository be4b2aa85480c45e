"""Reads n-best lists off a search graph, with their feature values and word alignments."""

import heapq
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import brief_kernel, kernel, lean_helper, lean_kernel, mix, record_type
from neureo.features.options import NO_TOKEN
from neureo.lm.batches import Lookups, score_rows
from neureo.search.problem.arrays import (
    FORWARD,
    Problem,
    Problems,
    Scoring,
    SearchRules,
    distortion_cost,
    hierarchical_forward,
    jump_token,
    merge_blocks,
    orientation,
    problem_at,
)
from neureo.search.problem.inputs import Task
from neureo.search.results import NBest, UsedPhrases
from neureo.search.weights import DISTORTION, NGRAMS, ORIENTATION, WAW
from neureo.text.vocabulary import END

_NO_SPELLINGS = Ragged.from_rows([])

# By node, the other end of the translated phrase that starts or ends there; and by step, the orientation stack.
_SCRATCH = record_type(end_from="i4", start_to="i4", block_start="i4", block_end="i4", below="i4")


class Paths(NamedTuple):
    options: Ragged  # [path][phrase], in the order of translation
    scores: np.ndarray  # [path], best first


def _best_path(arcs: np.ndarray) -> Paths:
    """Return the best path of a graph whose last arc into each node is its best, with nodes in order."""
    options = np.empty(len(arcs), np.int32)
    first, score = _trace_back(arcs, options)
    return Paths(Ragged(options[first:], np.array([0, len(arcs) - first])), np.array([score]))


def best_paths(arcs: np.ndarray, count: int, spellings: Ragged | None = None) -> Paths:
    """Return up to `count` paths, by A* from the goal, for which the scores of search are an exact heuristic.

    Given the words of each option, it returns only the best path for each distinct text.
    """
    arcs = arcs.take(np.lexsort((-arcs["score"], arcs["target"])))
    offsets = np.searchsorted(arcs["target"], np.arange(arcs["target"][-1] + 2))
    options, ends, scores = _walk(arcs, offsets, count, spellings is not None, spellings or _NO_SPELLINGS)
    return Paths(Ragged(options, ends), scores)


@brief_kernel
def _trace_back(arcs: np.ndarray, options: np.ndarray) -> tuple[int, float]:
    first, node, score = len(arcs), -1, 0.0
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        if node < 0:
            node, score = arc.target, arc.score
        if arc.target == node:
            first -= 1
            options[first], node = arc.option, arc.source
    return first, score


@kernel
def _walk(
    arcs: np.ndarray, offsets: np.ndarray, count: int, distinct: bool, spellings: Ragged
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # A tail is a path's end: its first option, the tail after that, and a hash of its words.
    tails = [(-1, -1, np.uint64(0))]
    goal = len(offsets) - 2
    detours = [(-arcs[offsets[goal]].score, offsets[goal], 0)]  # minus the whole path's score, an arc, a tail
    seen = {np.uint64(0)}
    options, ends, scores = [np.int32(0)][:0], [0], [0.0][:0]
    while detours and len(scores) < count:
        cost, index, tail = heapq.heappop(detours)
        while True:
            arc = arcs[index]
            if index + 1 < offsets[arc.target + 1]:
                heapq.heappush(detours, (cost + (arc.score - arcs[index + 1].score), index + 1, tail))
            text = tails[tail][2]
            if distinct:
                for word in range(spellings.offsets[arc.option + 1] - 1, spellings.offsets[arc.option] - 1, -1):
                    text = mix(text, spellings.values[word] + 1)
                # A better path has been here with the same words to come (Mohri and Riley 2002).
                visit = mix(text, (arc.source + 1) << 32)
                if visit in seen:
                    break
                seen.add(visit)
            tails.append((arc.option + 0, tail, text))  # the sum is an int64, as in the first tail
            tail = len(tails) - 1
            if arc.source == 0:
                while tail > 0:
                    options.append(np.int32(tails[tail][0]))
                    tail = tails[tail][1]
                ends.append(len(options))
                scores.append(-cost)
                break
            index = offsets[arc.source]
    return np.array(options), np.array(ends), np.array(scores)


def break_down(
    problems: Problems, scoring: Scoring, rules: SearchRules, derivations: Ragged, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivations' values [derivation, column], and the length of each step's jump.

    They are scored afresh, since engines keep only weighted sums. Neural states have their estimates here.
    """
    values = np.zeros((derivations.row_count, len(scoring.weights)))
    jumps, scratch = np.empty(len(derivations.values), np.int32), np.empty(problems.bounds["node"][-1], _SCRATCH)
    _score_all(problems, rules, derivations, inputs, scratch, values, jumps)
    longest = np.diff(problems.flat.token_offsets).max(initial=0) + 2  # with a jump, and the sentence's end
    tokens = Ragged(np.empty(len(jumps) * longest, np.int32), np.zeros(len(values) + 1, np.int64))
    lookups, totals = Lookups.allocate(), np.empty(len(values))
    for model in range(problems.lm_count):
        _list_tokens(problems, scoring.jump_tokens[model], model, derivations, inputs, tokens)
        score_rows(scoring.lms[model], tokens, lookups, totals)
        values[:, NGRAMS + model] = totals
    return values, jumps


@lean_kernel
def _score_all(
    problems: Problems,
    rules: SearchRules,
    derivations: Ragged,
    inputs: np.ndarray,
    scratch: np.ndarray,
    values: np.ndarray,
    jumps: np.ndarray,
) -> None:
    for row in range(len(values)):
        problem, first, end = problem_at(problems, inputs[row]), derivations.offsets[row], derivations.offsets[row + 1]
        options = derivations.values[first:end]
        _score_options(problem, options, values[row])
        _score_order(problem, rules, options, scratch, values[row], jumps[first:end])


@lean_helper
def _score_options(problem: Problem, options: np.ndarray, values: np.ndarray) -> None:
    position = -1
    for index in options:
        for column in range(len(values)):
            if not ORIENTATION <= column < NGRAMS:
                values[column] += problem.values[index, column]
        if problem.pair_scores.size:
            values[WAW] += problem.pair_scores[position + 1, problem.spans[problem.options[index].span].entry]
            position = problem.options[index].exit


@lean_kernel
def _list_tokens(
    problems: Problems, jump_tokens: np.ndarray, model: int, derivations: Ragged, inputs: np.ndarray, tokens: Ragged
) -> None:
    """Write what each derivation emits to one n-gram model. An empty one emits nothing, not even its end."""
    count = 0
    for row in range(len(inputs)):
        problem, last_end = problem_at(problems, inputs[row]), 0
        for index in derivations.values[derivations.offsets[row] : derivations.offsets[row + 1]]:
            span = problem.spans[problem.options[index].span]
            jump = tokens.values[count] = jump_token(jump_tokens, problem.graph.distances, last_end, span.start)
            count, last_end = count + (jump != NO_TOKEN), span.end
            for token in range(problem.token_offsets[model, index], problem.token_offsets[model, index + 1]):
                tokens.values[count] = problem.tokens[token].word
                count += 1
        if last_end:
            tokens.values[count] = END
            count += 1
        tokens.offsets[row + 1] = count


@lean_helper
def _score_order(
    problem: Problem,
    rules: SearchRules,
    options: np.ndarray,
    scratch: np.ndarray,
    values: np.ndarray,
    jumps: np.ndarray,
) -> None:
    for node in range(len(problem.future)):
        scratch[node].end_from = scratch[node].start_to = -1
    first_gap = last_start = last_end = scratch[0].block_start = scratch[0].block_end = 0
    scratch[0].below = -1
    for step in range(len(options)):
        span, top, pushed = problem.spans[problem.options[options[step]].span], scratch[step], scratch[step + 1]
        start, end, distances = span.start, span.end, problem.graph.distances
        jumps[step] = distances[last_end, start]
        values[DISTORTION] -= distortion_cost(distances, rules.early_distortion, first_gap, last_end, start, end)
        backward = forward = orientation(last_start, last_end, start, end)
        if rules.hierarchical:
            backward = orientation(top.block_start, top.block_end, start, end)
            open_left, open_right = scratch[last_start].start_to < 0, scratch[last_end].end_from < 0
            forward = hierarchical_forward(last_end, open_left, open_right, start)
            pushed.block_start, pushed.block_end, pushed.below = merge_blocks(scratch, step, start, end)
        values[ORIENTATION + backward] += problem.values[options[step], ORIENTATION + backward]
        if step:
            values[ORIENTATION + FORWARD + forward] += problem.values[
                options[step - 1], ORIENTATION + FORWARD + forward
            ]
        scratch[start].end_from, scratch[end].start_to = end, start
        last_start, last_end = start, end
        while scratch[first_gap].end_from >= 0:
            first_gap = scratch[first_gap].end_from


def read_graphs(
    task: Task,
    scoring: Scoring,
    rules: SearchRules,
    graphs: Sequence[np.ndarray],
    count: int,
    distinct: bool,
    neural_values: np.ndarray | None = None,
) -> list[NBest]:
    """Read an n-best list off each graph. `neural_values` are those of the best paths, where search knows them."""
    bounds, target = task.problems.bounds, task.options.target
    paths = [
        _best_path(arcs)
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
    """Return each input's part of the options that are used."""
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
