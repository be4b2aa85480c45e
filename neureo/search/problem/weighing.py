"""The last step in building problems: all that depends on the weights or the streams."""

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel, mix
from neureo.core.ragged import Ragged
from neureo.lm.lookup import NO_HISTORY, LmArrays, advance
from neureo.search.problem.arrays import Problem, Problems, Scoring, SearchRules, problem_at
from neureo.search.problem.future_cost import estimate_future
from neureo.search.weights import ORIENTATION, STREAMS


@lean_kernel
def weigh_all(
    problems: Problems,
    scoring: Scoring,
    rules: SearchRules,
    tokens: Ragged,
    last_words: np.ndarray,
    ways_in: np.ndarray,
) -> None:
    """`tokens` has a row for each stream and option, in that order. The last two arguments are scratch, [node]."""
    for index in range(len(problems.bounds) - 1):
        problem, count = problem_at(problems, index), 0
        for stream in range(problems.stream_count):
            first_row = stream * len(problems.flat.options) + problems.bounds[index].option
            count = _score_stream(problem, scoring.lms[stream], stream, tokens, first_row, count)
        for option in range(len(problem.options)):
            _weigh(problem, scoring, option)
        if len(problem.spans):
            nodes = len(problem.future)
            estimate_future(problem, rules, scoring, last_words[:nodes], ways_in[:nodes])


@lean_helper
def _score_stream(problem: Problem, lm: LmArrays, stream: int, tokens: Ragged, first_row: int, count: int) -> int:
    problem.token_offsets[stream, 0] = count
    for option in range(len(problem.options)):
        state, total, first = NO_HISTORY, 0.0, count
        for index in range(tokens.offsets[first_row + option], tokens.offsets[first_row + option + 1]):
            token = problem.tokens[count]
            token.word = tokens.values[index]
            log_prob, state = advance(lm, state, token.word)
            total += log_prob
            token.state, token.rest = state, -total
            count += 1
        for index in range(first, count):
            problem.tokens[index].rest += total
        problem.token_offsets[stream, option + 1], problem.values[option, STREAMS + stream] = count, total
    return count


@lean_helper
def _weigh(problem: Problem, scoring: Scoring, index: int) -> None:
    option, values, orientations = problem.options[index], problem.values[index], problem.orientations[index]
    weights, after_streams = scoring.weights, STREAMS + len(scoring.jump_tokens)
    option.score = score = _dot(weights, values, 0, ORIENTATION) + _dot(weights, values, after_streams, len(values))
    option.outlook = score + _dot(weights, values, STREAMS, after_streams)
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
