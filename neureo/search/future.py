"""Estimates of what is still to come, which make hypotheses that cover different words comparable."""

import numpy as np

from neureo.kernels import lean_helper, lean_kernel
from neureo.search.arrays import DISCONTINUOUS, FORWARD, MONOTONE, NOTHING_OWED, SWAP, Problem


@lean_kernel
def estimate_future(problem: Problem, waw_weight: float) -> None:
    """Fill in the spans' outlooks, the future scores and the jump debts.

    Beyond Moses' estimate, a span counts with the orientation scores of a monotone step and with the best WaW factor
    that could lead into it. Both differ so much between words that leaving them out costs many search errors.
    """
    future, nodes = problem.future, len(problem.future)
    future[nodes - 1, nodes - 1] = 0.0
    problem.jump_debts[0] = problem.jump_debts[1] = 0.0
    for node in range(nodes - 2, -1, -1):
        future[node, node] = 0.0
        for index in range(problem.span_offsets[node], problem.span_offsets[node + 1]):
            span, outlooks = problem.spans[index], problem.span_outlooks[index]
            _fill_outlooks(problem, span, outlooks)
            best = outlooks[MONOTONE, MONOTONE]
            problem.jump_debts[0] += max(outlooks[SWAP, MONOTONE], outlooks[DISCONTINUOUS, MONOTONE]) - best
            problem.jump_debts[1] += max(outlooks[MONOTONE, SWAP], outlooks[MONOTONE, DISCONTINUOUS]) - best
            if span.end == nodes - 1:
                best = outlooks[MONOTONE, NOTHING_OWED]
            if problem.pair_scores.size:
                best += waw_weight * _best_way_in(problem.pair_scores, span.entry)
            for later in range(span.end, nodes):
                future[node, later] = max(future[node, later], np.float32(best) + future[span.end, later])
    for side in range(2):
        problem.jump_debts[side] /= len(problem.spans)


@lean_helper
def _fill_outlooks(problem: Problem, span: np.record, outlooks: np.ndarray) -> None:
    for backward in range(3):
        for forward in range(4):
            outlooks[backward, forward] = -np.inf
    for index in range(span.first_option, span.end_option):
        for backward in range(3):
            entered = problem.options[index].outlook + problem.orientations[index, backward]
            for forward in range(4):
                outlook = entered + problem.orientations[index, FORWARD + forward]
                outlooks[backward, forward] = max(outlooks[backward, forward], outlook)


@lean_helper
def _best_way_in(pair_scores: np.ndarray, position: int) -> float:
    best = pair_scores[0, position]
    for row in range(1, len(pair_scores)):
        best = max(best, pair_scores[row, position])
    return best
