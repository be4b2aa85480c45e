"""The feature values of derivations, scored afresh. Engines keep only weighted sums."""

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel, record_type
from neureo.core.ragged import Ragged
from neureo.features.jumps import NO_TOKEN
from neureo.lm.lookup import advance
from neureo.search.problem.arrays import FORWARD, Problem, Problems, Scoring, SearchRules, problem_at
from neureo.search.problem.steps import distortion_cost, hierarchical_forward, jump_token, merge_blocks, orientation
from neureo.search.weights import DISTORTION, ORIENTATION, STREAMS, WAW
from neureo.text.vocabulary import BEGIN, END

# By node, the other end of the translated phrase that starts or ends there; and by step, the orientation stack.
_SCRATCH = record_type(end_from="i4", start_to="i4", block_start="i4", block_end="i4", below="i4")


def break_down(
    problems: Problems, scoring: Scoring, rules: SearchRules, derivations: Ragged, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From each derivation's input and options, its values [derivation, column], and the length of each step's jump.

    The values of neural states are left at 0.
    """
    values = np.zeros((derivations.row_count, len(scoring.weights)))
    jumps, scratch = np.empty(len(derivations.values), np.int32), np.empty(problems.bounds["node"][-1], _SCRATCH)
    _score_all(problems, scoring, rules, derivations, inputs, scratch, values, jumps)
    return values, jumps


@lean_kernel
def _score_all(
    problems: Problems,
    scoring: Scoring,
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
        for stream in range(problems.stream_count if len(options) else 0):
            values[row, STREAMS + stream] = _score_stream(problem, scoring, stream, options)
        _score_order(problem, rules, options, scratch, values[row], jumps[first:end])


@lean_helper
def _score_options(problem: Problem, options: np.ndarray, values: np.ndarray) -> None:
    position = -1
    for index in options:
        for column in range(len(values)):
            if not ORIENTATION <= column < STREAMS:
                values[column] += problem.values[index, column]
        if problem.pair_scores.size:
            values[WAW] += problem.pair_scores[position + 1, problem.spans[problem.options[index].span].entry]
            position = problem.options[index].exit


@lean_helper
def _score_stream(problem: Problem, scoring: Scoring, stream: int, options: np.ndarray) -> float:
    lm, total, last_end = scoring.lms[stream], 0.0, 0
    state = lm.unigrams[BEGIN].state
    for index in options:
        span = problem.spans[problem.options[index].span]
        jump = jump_token(scoring.jump_tokens[stream], problem.graph.distances, last_end, span.start)
        if jump != NO_TOKEN:
            log_prob, state = advance(lm, state, jump)
            total += log_prob
        for token in range(problem.token_offsets[stream, index], problem.token_offsets[stream, index + 1]):
            log_prob, state = advance(lm, state, problem.tokens[token].word)
            total += log_prob
        last_end = span.end
    return total + advance(lm, state, END)[0]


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
