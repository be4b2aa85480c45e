"""Weighs the options, and estimates the future cost of the words that are still to translate (Koehn 2004).

The estimate makes hypotheses that cover different words comparable. Unlike Moses', it counts the jumps to the gaps.
"""

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.kernels import lean_helper, lean_kernel, mix
from neureo.features.options import NO_TOKEN
from neureo.lm.batches import LANES, Lookups, advance_all, lane_if, next_lane
from neureo.lm.lookup import NO_HISTORY, LmArrays, advance
from neureo.search.problem.arrays import (
    DISCONTINUOUS,
    FORWARD,
    MONOTONE,
    NO_NEXT_PHRASE,
    SWAP,
    Problem,
    Problems,
    Scoring,
    SearchRules,
    jump_token,
    problem_at,
)
from neureo.search.weights import DISTORTION, NGRAMS, ORIENTATION, WAW


@lean_helper
def _estimate_future(
    problem: Problem, rules: SearchRules, scoring: Scoring, last_words: np.ndarray, ways_in: np.ndarray
) -> None:
    """Fill in the spans' estimates, the future costs and the future distortion. The last two are scratch, [node]."""
    _fill_future(problem, scoring.weights[WAW])
    _describe_nodes(problem, last_words, ways_in)
    _fill_distortion(problem, rules, scoring, last_words, ways_in)
    _fill_deferred_distortion(problem, rules)


@lean_helper
def _fill_future(problem: Problem, waw_weight: float) -> None:
    """Fill in the future costs. A span counts with a monotone step's orientation and its best incoming WaW factor."""
    future, nodes = problem.future, len(problem.future)
    future[nodes - 1, nodes - 1] = 0.0
    for node in range(nodes - 2, -1, -1):
        future[node, node] = 0.0
        for index in range(problem.span_offsets[node], problem.span_offsets[node + 1]):
            span, estimates = problem.spans[index], problem.span_estimates[index]
            _fill_estimates(problem, span, estimates)
            best = estimates[MONOTONE, NO_NEXT_PHRASE if span.end == nodes - 1 else MONOTONE]
            best += waw_weight * _best_way_in(problem.pair_scores, span.entry)
            for later in range(span.end, nodes):
                future[node, later] = max(future[node, later], np.float32(best) + future[span.end, later])


@lean_helper
def _fill_estimates(problem: Problem, span: np.record, estimates: np.ndarray) -> None:
    for backward in range(3):
        for forward in range(4):
            estimates[backward, forward] = -np.inf
    for index in range(span.first_option, span.end_option):
        for backward in range(3):
            entered = problem.options[index].estimate + problem.orientations[index, backward]
            for forward in range(4):
                estimate = entered + problem.orientations[index, FORWARD + forward]
                estimates[backward, forward] = max(estimates[backward, forward], estimate)


@lean_helper
def _best_way_in(pair_scores: np.ndarray, position: int) -> float:
    best = pair_scores[0, position] if pair_scores.size else 0.0
    for row in range(1, len(pair_scores)):
        best = max(best, pair_scores[row, position])
    return best


@lean_helper
def _describe_nodes(problem: Problem, last_words: np.ndarray, ways_in: np.ndarray) -> None:
    """Find the word before each node, and the best WaW factor into the word after it. One branch stands for all."""
    graph = problem.graph
    for node in range(len(last_words) - 2, -1, -1):
        ways_in[node] = _best_way_in(problem.pair_scores, graph.edge_positions[graph.edge_offsets[node]])
        for edge in range(graph.edge_offsets[node], graph.edge_offsets[node + 1]):
            last_words[graph.edge_ends[edge]] = graph.edge_positions[edge]


@lean_helper
def _orientation_cost(problem: Problem) -> float:
    """Return what a jump loses on its two sides, as a mean over all spans, which guides better than a node's own."""
    total = 0.0
    for estimates in problem.span_estimates:
        total += max(estimates[SWAP, MONOTONE], estimates[DISCONTINUOUS, MONOTONE]) - estimates[MONOTONE, MONOTONE]
        total += max(estimates[MONOTONE, SWAP], estimates[MONOTONE, DISCONTINUOUS]) - estimates[MONOTONE, MONOTONE]
    return total / len(problem.spans)


@lean_helper
def _fill_distortion(
    problem: Problem, rules: SearchRules, scoring: Scoring, last_words: np.ndarray, ways_in: np.ndarray
) -> None:
    """Fill in what each jump loses against the monotone steps that the future costs count on."""
    weights = scoring.weights
    graph, final, orientation_cost = problem.graph, len(problem.future) - 1, _orientation_cost(problem)
    for near in range(final):
        for far in range(near + 1, graph.horizons[near] + 1):
            for end, start in ((near, far), (far, near)):
                if end == 0 or start == final or graph.distances[end, start] > rules.limit:
                    continue
                cost = orientation_cost
                if not rules.early_distortion:
                    cost -= weights[DISTORTION] * graph.distances[end, start]
                if problem.pair_scores.size:
                    factor = problem.pair_scores[last_words[end] + 1, graph.edge_positions[graph.edge_offsets[start]]]
                    cost += weights[WAW] * (factor - ways_in[start])
                for model in range(len(scoring.jump_tokens)):
                    token = jump_token(scoring.jump_tokens[model], graph.distances, end, start)
                    if token != NO_TOKEN:
                        cost += weights[NGRAMS + model] * advance(scoring.lms[model], NO_HISTORY, token)[0]
                problem.future_distortion[0, end, start] = cost


@lean_helper
def _fill_deferred_distortion(problem: Problem, rules: SearchRules) -> None:
    """Fill in the cost of jumps for a hypothesis that may first go on to the right: that of the best far end."""
    graph, future_distortion, deferred = problem.graph, problem.future_distortion[0], problem.future_distortion[1]
    for near in range(len(future_distortion) - 1):
        for far in range(graph.horizons[near], near, -1):
            back, forth = future_distortion[far, near], future_distortion[near, far]
            for edge in range(graph.edge_offsets[far], graph.edge_offsets[far + 1]):
                further = graph.edge_ends[edge]
                if graph.distances[near, further] <= rules.limit:
                    back = max(back, deferred[further, near] - rules.delay_cost)
                    forth = max(forth, deferred[near, further] - rules.delay_cost)
            deferred[far, near], deferred[near, far] = back, forth if near > 0 else 0.0


@lean_kernel
def weigh_all(
    problems: Problems,
    scoring: Scoring,
    rules: SearchRules,
    tokens: Ragged,
    lookups: Lookups,
    last_words: np.ndarray,
    ways_in: np.ndarray,
) -> None:
    """Fill in all that depends on the weights or the n-gram models, which is the last step of building problems.

    `tokens` has a row for each n-gram feature and option, in that order. The last two arguments are scratch, [node].
    """
    for index in range(len(problems.bounds) - 1):
        problem, count = problem_at(problems, index), 0
        for model in range(problems.lm_count):
            first_row = model * len(problems.flat.options) + problems.bounds[index].option
            count = _place_tokens(problem, model, tokens, first_row, count)
            for first in range(0, len(problem.options), LANES):
                _score_ngrams(problem, scoring.lms[model], model, lookups, first)
        for option in range(len(problem.options)):
            _weigh(problem, scoring, option)
        if len(problem.spans):
            nodes = len(problem.future)
            _estimate_future(problem, rules, scoring, last_words[:nodes], ways_in[:nodes])


@lean_helper
def _place_tokens(problem: Problem, model: int, tokens: Ragged, first_row: int, count: int) -> int:
    """Put one model's tokens after the `count` that the problem has, and return how many it has then."""
    offsets, shift = problem.token_offsets[model], tokens.offsets[first_row] - count
    for option in range(len(offsets)):
        offsets[option] = tokens.offsets[first_row + option] - shift
    for index in range(count, offsets[len(offsets) - 1]):
        problem.tokens[index].word = tokens.values[index + shift]
    return offsets[len(offsets) - 1]


@lean_helper
def _score_ngrams(problem: Problem, lm: LmArrays, model: int, lookups: Lookups, first: int) -> None:
    """Score the tokens of the options from `first` on, as many as there are lanes, without any context."""
    starts, ends = problem.token_offsets[model, first:], problem.token_offsets[model, first + 1 :]
    going = step = 0
    for option in range(min(len(ends), LANES)):
        lookups.states[option], lookups.totals[option] = NO_HISTORY, 0.0
        going |= lane_if(starts[option] < ends[option], option)
    while going:
        lanes = going
        while lanes:
            lane, lanes = next_lane(lanes)
            lookups.words[lane] = problem.tokens[starts[lane] + step].word
        advance_all(lm, lookups, going)
        lanes, going = going, 0
        while lanes:
            lane, lanes = next_lane(lanes)
            token, total = problem.tokens[starts[lane] + step], lookups.totals[lane] + lookups.log_probs[lane]
            token.state, token.remainder, lookups.totals[lane] = lookups.states[lane], -total, total
            going |= lane_if(starts[lane] + step + 1 < ends[lane], lane)
        step += 1
    for option in range(min(len(ends), LANES)):
        total = problem.values[first + option, NGRAMS + model] = lookups.totals[option]
        for index in range(starts[option], ends[option]):
            problem.tokens[index].remainder += total


@lean_helper
def _weigh(problem: Problem, scoring: Scoring, index: int) -> None:
    option, values, orientations = problem.options[index], problem.values[index], problem.orientations[index]
    weights, after_ngrams = scoring.weights, NGRAMS + len(scoring.jump_tokens)
    option.score = score = _dot(weights, values, 0, ORIENTATION) + _dot(weights, values, after_ngrams, len(values))
    option.estimate = score + _dot(weights, values, NGRAMS, after_ngrams)
    for column in range(6):
        orientations[column] = weights[ORIENTATION + column] * values[ORIENTATION + column]
    orientations[6] = orientations[7] = 0.0
    key = np.uint64(1)
    for column in range(3, 6):
        key = mix(key, np.int64(orientations[column] * 1e7))
    option.forward_key = key >> np.uint64(33)


@lean_helper
def _dot(weights: np.ndarray, values: np.ndarray, first: int, end: int) -> float:
    total = 0.0
    for column in range(first, end):
        total += weights[column] * values[column]
    return total
