"""The search loop: stack by stack, from moves to hypotheses and the arcs between them."""

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel
from neureo.search.cpu.beam import forget
from neureo.search.cpu.keys import blocks_after, coverage_after, gap_hash, is_settled
from neureo.search.cpu.moves import estimate_after, offer_moves, order_moves
from neureo.search.cpu.prefetch import prefetch_state
from neureo.search.cpu.stacks import fill_beam
from neureo.search.cpu.workspace import NO_ROOM, Workspace
from neureo.search.problem.arrays import Problem, Problems, Scoring, SearchRules, problem_at
from neureo.text.vocabulary import BEGIN


@lean_kernel
def search_all(
    problems: Problems,
    first: int,
    rules: SearchRules,
    scoring: Scoring,
    work: Workspace,
    arcs: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Write the search graphs from the first on, and where each ends. Return the one that room ran out for."""
    used = 0
    for index in range(first, len(ends)):
        problem = problem_at(problems, index)
        count = _search(problem, rules, scoring, work, arcs[used:]) if len(problem.spans) else 0
        if count == NO_ROOM:
            return index
        used = ends[index] = used + count
    return len(ends)


@lean_helper
def _search(problem: Problem, rules: SearchRules, scoring: Scoring, work: Workspace, arcs: np.ndarray) -> int:
    """Return the count of arcs, or NO_ROOM."""
    last_stack = problem.graph.depths[len(problem.graph.depths) - 1]
    _start(problem, scoring, work)
    first, end, written = 0, 1, 0  # the hypotheses of the stack before
    for stack in range(1, last_stack + 1):
        for index in range(end - 1, first - 1, -1):
            if not offer_moves(problem, rules, scoring.weights, work, index, stack - 1):
                return NO_ROOM
        ring = stack & (len(work.move_counts) - 1)
        order_moves(work, rules, ring)
        count, size, floor = fill_beam(problem, rules, scoring, work, ring)
        if count == NO_ROOM or end + size > len(work.hypotheses):
            return NO_ROOM
        if (written + count if rules.keep_alternatives else stack) > len(arcs):
            return NO_ROOM
        first = end
        for place in range(size):
            candidate = work.candidates[work.heap[place]]
            candidate.place = -1
            if candidate.priority >= floor:
                _extend(problem, rules, scoring, work, work.moves[ring, candidate.move], work.heap[place], end)
                candidate.place = end
                end += 1
        if rules.keep_alternatives:
            written += _write_arcs(work, ring, count, arcs[written:], first if stack == last_stack else -1)
        forget(work, count)
        work.move_counts[ring], work.best_outlooks[ring] = 0, -np.inf
    return written if rules.keep_alternatives else _write_best_path(work, first, end, arcs)


@lean_helper
def _start(problem: Problem, scoring: Scoring, work: Workspace) -> None:
    for ring in range(len(work.move_counts)):
        work.move_counts[ring], work.best_outlooks[ring] = 0, -np.inf
    final, empty = len(problem.future) - 1, work.hypotheses[0]
    work.gaps[0, 0, 0], work.gaps[0, 0, 1] = 0, final
    empty.score, empty.future, empty.gap_count = 0.0, problem.future[0, final], 1
    empty.coverage, empty.blocks = gap_hash(0, final), 0
    empty.owing = empty.exit = empty.below = -1
    empty.end = empty.block_start = empty.block_end = 0
    for stream in range(len(scoring.jump_tokens)):
        work.lm_states[0, stream] = scoring.lms[stream].unigrams[BEGIN].state


@lean_helper
def _extend(
    problem: Problem,
    rules: SearchRules,
    scoring: Scoring,
    work: Workspace,
    move: np.record,
    candidate_index: int,
    index: int,
) -> None:
    """Make a surviving candidate a hypothesis."""
    candidate, span = work.candidates[candidate_index], problem.spans[move.span]
    parent, new = work.hypotheses[move.hypothesis], work.hypotheses[index]
    gaps, new_gaps = work.gaps[move.hypothesis], work.gaps[index]
    gap_start, gap_end = gaps[move.gap, 0], gaps[move.gap, 1]
    new.score, new.parent, new.option = candidate.score, move.hypothesis, candidate.option
    new.future = estimate_after(problem, parent, gaps, move.gap, span)[0]
    new.coverage = coverage_after(work, move, span)
    new.owing = -1 if is_settled(rules, work, move, span) else candidate.option
    new.exit, new.end = problem.options[candidate.option].exit, span.end
    new.open_left, new.open_right = span.start > gap_start, span.end < gap_end
    new.block_start, new.block_end = span.start, span.end
    if rules.hierarchical:
        new.block_start, new.block_end, new.below, new.blocks = blocks_after(work, move.hypothesis, span)
    count = 0
    for gap in range(parent.gap_count):
        start, end = gaps[gap, 0], gaps[gap, 1]
        if gap == move.gap:
            if new.open_left:
                new_gaps[count, 0], new_gaps[count, 1] = start, span.start
                count += 1
            start = span.end
        if start < end:
            new_gaps[count, 0], new_gaps[count, 1] = start, end
            count += 1
    new.gap_count = count
    for stream in range(work.lm_states.shape[1]):
        work.lm_states[index, stream] = work.candidate_states[candidate_index, stream]
        prefetch_state(scoring.lms[stream], work.lm_states[index, stream])


@lean_helper
def _write_arcs(work: Workspace, ring: int, count: int, arcs: np.ndarray, goal: int) -> int:
    """Every candidate whose state survived, recombined or not. Those of the last stack all lead to the goal."""
    written = 0
    for index in range(count):
        candidate = work.candidates[index]
        target = goal if goal >= 0 else work.candidates[work.slots[candidate.slot]].place
        if target >= 0:
            arc = arcs[written]
            arc.source, arc.target = work.moves[ring, candidate.move].hypothesis, target
            arc.score, arc.option = candidate.score, candidate.option
            written += 1
    return written


@lean_helper
def _write_best_path(work: Workspace, first: int, end: int, arcs: np.ndarray) -> int:
    best = first
    for index in range(first, end):
        if work.hypotheses[index].score > work.hypotheses[best].score:
            best = index
    count, index = 0, best
    while index > 0:
        count, index = count + 1, work.hypotheses[index].parent
    for step in range(count - 1, -1, -1):
        hypothesis, arc = work.hypotheses[best], arcs[step]
        arc.source, arc.target, arc.score, arc.option = hypothesis.parent, best, hypothesis.score, hypothesis.option
        best = hypothesis.parent
    return count
