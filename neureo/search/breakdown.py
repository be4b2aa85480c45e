"""The feature values of derivations, scored afresh. Engines keep only weighted sums."""

import numpy as np

from neureo.kernels import brief_kernel, lean_helper
from neureo.lm.table import advance
from neureo.ragged import Ragged
from neureo.search.arrays import COPIED, FORWARD, Problem, Rules, Scoring
from neureo.search.features import (
    DISTORTION,
    LANGUAGE_MODELS,
    LATTICE,
    ORIENTATION,
    PHRASES,
    UNKNOWN_WORD_SCORE,
    UNKNOWN_WORDS,
    WAW,
    WORDS,
)
from neureo.search.options import waw_walk
from neureo.search.steps import distortion_cost, hierarchical_forward, orientation
from neureo.text.vocabulary import BEGIN, END


def break_down(problem: Problem, scoring: Scoring, rules: Rules, derivations: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """From each derivation's options, its values [derivation, column], and the length of each step's jump."""
    values = np.zeros((derivations.row_count, len(scoring.weights)))
    jumps = np.empty(len(derivations.values), np.int32)
    _score_all(problem, scoring, rules, derivations, np.empty((4, len(problem.future)), np.int32), values, jumps)
    return values, jumps


@brief_kernel
def _score_all(
    problem: Problem,
    scoring: Scoring,
    rules: Rules,
    derivations: Ragged,
    scratch: np.ndarray,
    values: np.ndarray,
    jumps: np.ndarray,
) -> None:
    for row in range(len(values)):
        first, end = derivations.offsets[row], derivations.offsets[row + 1]
        options = derivations.values[first:end]
        _score_phrases(problem, scoring, options, values[row])
        _score_target(problem, scoring, options, values[row])
        _score_order(problem, scoring, rules, options, scratch, values[row])
        last_end = 0
        for step in range(first, end):
            span = problem.spans[problem.options[derivations.values[step]].span]
            jumps[step], last_end = problem.graph.distances[last_end, span.start], span.end


@lean_helper
def _score_phrases(problem: Problem, scoring: Scoring, options: np.ndarray, values: np.ndarray) -> None:
    position = -1
    for index in options:
        option = problem.options[index]
        span = problem.spans[option.span]
        values[PHRASES] += 1
        values[WORDS] -= option.end_token - option.first_token
        if option.pair == COPIED:
            values[UNKNOWN_WORDS] += UNKNOWN_WORD_SCORE
        else:
            for column in range(scoring.table.scores.shape[1]):
                values[LANGUAGE_MODELS + len(scoring.lms) + column] += scoring.table.scores[option.pair, column]
        for step in range(span.first_edge, span.end_edge):
            values[LATTICE] += problem.graph.edge_weights[problem.paths[step]]
        if problem.pair_scores.size:
            values[WAW] += problem.pair_scores[position + 1, span.entry]
            inside, position = waw_walk(scoring.table, problem, span, option.pair)
            values[WAW] += inside


@lean_helper
def _score_target(problem: Problem, scoring: Scoring, options: np.ndarray, values: np.ndarray) -> None:
    for model in range(len(scoring.lms) if len(options) else 0):
        lm = scoring.lms[model]
        state = lm.unigrams[BEGIN].state
        for index in options:
            for token in range(problem.options[index].first_token, problem.options[index].end_token):
                log_prob, state = advance(lm, state, problem.tokens[token, model].word)
                values[LANGUAGE_MODELS + model] += log_prob
        values[LANGUAGE_MODELS + model] += advance(lm, state, END)[0]


@lean_helper
def _score_order(
    problem: Problem, scoring: Scoring, rules: Rules, options: np.ndarray, scratch: np.ndarray, values: np.ndarray
) -> None:
    # By node, the other end of the translated phrase that starts or ends there; then the orientation stack.
    end_from, start_to, block_starts, block_ends = scratch[0], scratch[1], scratch[2], scratch[3]
    final = len(end_from) - 1
    for node in range(final + 1):
        end_from[node] = start_to[node] = -1
    first_gap = last_start = last_end = last_row = top = block_starts[0] = block_ends[0] = 0
    for index in options:
        option = problem.options[index]
        start, end = problem.spans[option.span].start, problem.spans[option.span].end
        cost = distortion_cost(problem.graph.distances, rules.early_distortion, first_gap, last_end, start, end)
        values[DISTORTION] -= cost
        backward = forward = orientation(last_start, last_end, start, end)
        if rules.hierarchical:
            backward = orientation(block_starts[top], block_ends[top], start, end)
            forward = hierarchical_forward(last_end, start_to[last_start] < 0, end_from[last_end] < 0, start)
            top = _push_block(block_starts, block_ends, top, start, end)
        row = 0 if option.pair == COPIED else scoring.table.orientation_ids[option.pair]
        values[ORIENTATION + backward] += scoring.table.orientations[row, backward]
        values[ORIENTATION + FORWARD + forward] += scoring.table.orientations[last_row, FORWARD + forward]
        end_from[start], start_to[end] = end, start
        last_start, last_end, last_row = start, end, row
        while end_from[first_gap] >= 0:
            first_gap = end_from[first_gap]


@lean_helper
def _push_block(starts: np.ndarray, ends: np.ndarray, top: int, start: int, end: int) -> int:
    while top >= 0 and (start == ends[top] or end == starts[top]):
        start, end, top = min(start, starts[top]), max(end, ends[top]), top - 1
    starts[top + 1], ends[top + 1] = start, end
    return top + 1
