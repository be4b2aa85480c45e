"""The search loop. Each stack tries its moves best first, and asks the language model only where it may matter."""

import numpy as np

from neureo.kernels import lean_helper, lean_kernel, mix
from neureo.lm.table import LmArrays, advance
from neureo.search.arrays import FORWARD, MONOTONE, NOTHING_OWED, Problem, Rules
from neureo.search.compiled.beam import admit, forget
from neureo.search.compiled.moves import bucket_of, estimate_after, offer_moves, order_moves
from neureo.search.compiled.workspace import BUCKETS, NO_ROOM, Workspace
from neureo.search.features import LANGUAGE_MODELS
from neureo.text.vocabulary import BEGIN, END

Lms = tuple[LmArrays, ...]


@lean_kernel
def search(problem: Problem, rules: Rules, lms: Lms, weights: np.ndarray, work: Workspace) -> int:
    """Write the search graph into `work.arcs`. Return the count of arcs, or NO_ROOM."""
    last_stack = problem.graph.depths[len(problem.graph.depths) - 1]
    _start(problem, lms, work)
    first, end, arcs = 0, 1, 0  # the hypotheses of the stack before
    for stack in range(1, last_stack + 1):
        for index in range(end - 1, first - 1, -1):
            if not offer_moves(problem, rules, weights, work, index, stack - 1):
                return NO_ROOM
        ring = stack & (len(work.move_counts) - 1)
        order_moves(work, rules, ring)
        count, size, floor = _fill_beam(problem, rules, lms, weights, work, ring)
        if count == NO_ROOM or end + size > len(work.hypotheses) or arcs + count + stack > len(work.arcs):
            return NO_ROOM
        first = end
        for place in range(size):
            candidate = work.candidates[work.heap[place]]
            candidate.place = -1
            if candidate.priority >= floor:
                _extend(problem, rules, work, work.moves[ring, candidate.move], work.heap[place], end)
                candidate.place = end
                end += 1
        if rules.keep_alternatives:
            arcs = _write_arcs(work, ring, count, arcs, first if stack == last_stack else -1)
        forget(work, count)
        work.move_counts[ring], work.best_outlooks[ring] = 0, -np.inf
    return arcs if rules.keep_alternatives else _write_best_path(work, first, end)


@lean_helper
def _start(problem: Problem, lms: Lms, work: Workspace) -> None:
    for ring in range(len(work.move_counts)):
        work.move_counts[ring], work.best_outlooks[ring] = 0, -np.inf
    final, empty = len(problem.future) - 1, work.hypotheses[0]
    work.gaps[0, 0, 0], work.gaps[0, 0, 1] = 0, final
    empty.score, empty.future, empty.gap_count = 0.0, problem.future[0, final], 1
    empty.coverage, empty.blocks = _gap_hash(0, final), 0
    empty.owing = empty.exit = empty.below = -1
    empty.end = empty.block_start = empty.block_end = 0
    for model in range(len(lms)):
        work.lm_states[0, model] = lms[model].unigrams[BEGIN].state


@lean_helper
def _fill_beam(
    problem: Problem, rules: Rules, lms: Lms, weights: np.ndarray, work: Workspace, ring: int
) -> tuple[int, int, float]:
    """Return the count of candidates (or NO_ROOM), the beam's size, and the lowest priority that may stay in it."""
    count = size = 0
    floor = -np.inf
    best_outlook, scale = work.best_outlooks[ring], BUCKETS / rules.spread
    for rank in range(work.move_counts[ring]):
        move_index = work.move_order[rank]
        move = work.moves[ring, move_index]
        if move.outlook + rules.margin < floor:
            if bucket_of(best_outlook - move.outlook, scale) > bucket_of(best_outlook - floor + rules.margin, scale):
                break
            continue
        span = problem.spans[move.span]
        if count + span.end_option - span.first_option > len(work.candidates):
            return NO_ROOM, 0, floor
        move_key, settled = _move_key(rules, work, move, span), _is_settled(rules, work, move, span)
        for option_index in range(span.first_option, span.end_option):
            option = problem.options[option_index]
            owed = problem.orientations[option_index, FORWARD + move.expected]
            score = move.score + problem.orientations[option_index, move.backward]
            if score + option.outlook + owed + move.rest + rules.margin < floor:
                continue
            score += option.score
            key = mix(move_key, option.exit + (0 if settled else np.int64(option.forward_key) << 32))
            for model in range(len(lms)):
                log_prob, state = _score_phrase(
                    lms[model], problem.tokens, model, option, work.lm_states[move.hypothesis, model]
                )
                if move.expected == NOTHING_OWED:
                    log_prob += advance(lms[model], state, END)[0]
                score += weights[LANGUAGE_MODELS + model] * log_prob
                work.candidate_states[count, model] = state
                key = mix(key, state)
            priority = score + owed + move.rest
            if priority < floor:
                continue
            candidate = work.candidates[count]
            candidate.priority, candidate.score, candidate.key = priority, score + owed if settled else score, key
            candidate.move, candidate.option = move_index, option_index
            size = admit(work, rules.beam, size, count)
            count += 1
            floor = max(floor, priority - rules.width, work.heap_priorities[0] if size == rules.beam else floor)
    return count, size, floor


@lean_helper
def _score_phrase(lm: LmArrays, tokens: np.ndarray, model: int, option: np.record, state: int) -> tuple[float, int]:
    total = 0.0
    for index in range(option.first_token, option.end_token):
        token = tokens[index, model]
        log_prob, state = advance(lm, state, token.word)
        total += log_prob
        if state == token.state:
            return total + token.rest, tokens[option.end_token - 1, model].state
    return total, state


@lean_helper
def _is_settled(rules: Rules, work: Workspace, move: np.record, span: np.record) -> bool:
    """Whether the next step's orientation is already certain. Paying it now lets more hypotheses recombine."""
    if not rules.oriented or move.expected == NOTHING_OWED:
        return True
    return rules.hierarchical and move.expected == MONOTONE and span.start == work.gaps[move.hypothesis, 0, 0]


@lean_helper
def _move_key(rules: Rules, work: Workspace, move: np.record, span: np.record) -> np.uint64:
    """A hash of the state that all of a move's options share."""
    key = mix(_coverage_after(work, move, span), span.end)
    if rules.hierarchical:
        key = mix(key, _blocks_after(work, move.hypothesis, span)[3])
    if rules.oriented and span.start > work.gaps[move.hypothesis, move.gap, 0]:
        key = mix(key, span.start)  # only a swap looks at it
    return key


@lean_helper
def _gap_hash(start: int, end: int) -> np.uint64:
    return mix(mix(np.uint64(start), 1 << 40), end) if start < end else np.uint64(0)


@lean_helper
def _coverage_after(work: Workspace, move: np.record, span: np.record) -> np.uint64:
    start, end = work.gaps[move.hypothesis, move.gap, 0], work.gaps[move.hypothesis, move.gap, 1]
    coverage = work.hypotheses[move.hypothesis].coverage
    return coverage - _gap_hash(start, end) + _gap_hash(start, span.start) + _gap_hash(span.end, end)


@lean_helper
def _blocks_after(work: Workspace, below: int, span: np.record) -> tuple[int, int, int, np.uint64]:
    """Push a span and merge the blocks that touch (Galley and Manning 2008): the top block, the rest, and a hash."""
    start, end, blocks = span.start, span.end, np.uint64(0)
    while below >= 0:
        top = work.hypotheses[below]
        if start != top.block_end and end != top.block_start:
            blocks = top.blocks
            break
        start, end, below = min(start, top.block_start), max(end, top.block_end), top.below
    return start, end, below, mix(blocks, start << 16 | end)


@lean_helper
def _extend(problem: Problem, rules: Rules, work: Workspace, move: np.record, candidate_index: int, index: int) -> None:
    """Make a surviving candidate a hypothesis."""
    candidate, span = work.candidates[candidate_index], problem.spans[move.span]
    parent, new = work.hypotheses[move.hypothesis], work.hypotheses[index]
    gaps, new_gaps = work.gaps[move.hypothesis], work.gaps[index]
    gap_start, gap_end = gaps[move.gap, 0], gaps[move.gap, 1]
    new.score, new.parent, new.option = candidate.score, move.hypothesis, candidate.option
    new.future = estimate_after(problem, parent, gaps, move.gap, span)[0]
    new.coverage = _coverage_after(work, move, span)
    new.owing = -1 if _is_settled(rules, work, move, span) else candidate.option
    new.exit, new.end = problem.options[candidate.option].exit, span.end
    new.open_left, new.open_right = span.start > gap_start, span.end < gap_end
    new.block_start, new.block_end = span.start, span.end
    if rules.hierarchical:
        new.block_start, new.block_end, new.below, new.blocks = _blocks_after(work, move.hypothesis, span)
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
    for model in range(work.lm_states.shape[1]):
        work.lm_states[index, model] = work.candidate_states[candidate_index, model]


@lean_helper
def _write_arcs(work: Workspace, ring: int, count: int, arcs: int, goal: int) -> int:
    """Every candidate whose state survived, recombined or not. Those of the last stack all lead to the goal."""
    for index in range(count):
        candidate = work.candidates[index]
        target = goal if goal >= 0 else work.candidates[work.slots[candidate.slot]].place
        if target >= 0:
            arc = work.arcs[arcs]
            arc.source, arc.target = work.moves[ring, candidate.move].hypothesis, target
            arc.score, arc.option = candidate.score, candidate.option
            arcs += 1
    return arcs


@lean_helper
def _write_best_path(work: Workspace, first: int, end: int) -> int:
    best, arcs = first, 0
    for index in range(first, end):
        if work.hypotheses[index].score > work.hypotheses[best].score:
            best = index
    while best > 0:
        hypothesis, arc = work.hypotheses[best], work.arcs[arcs]
        arc.source, arc.target, arc.score, arc.option = hypothesis.parent, best, hypothesis.score, hypothesis.option
        best = hypothesis.parent
        arcs += 1
    return arcs
