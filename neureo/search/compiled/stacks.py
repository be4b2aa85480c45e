"""The search loop. Each stack tries its moves best first, and asks the streams only where it may matter."""

import numpy as np

from neureo.features.jumps import NO_TOKEN
from neureo.kernels import lean_helper, lean_kernel, mix
from neureo.lm.lookup import LmArrays, advance
from neureo.search.compiled.beam import admit, forget
from neureo.search.compiled.moves import bucket_of, estimate_after, offer_moves, order_moves
from neureo.search.compiled.workspace import BUCKETS, NO_ROOM, Workspace
from neureo.search.problem.arrays import FORWARD, MONOTONE, NOTHING_OWED, Problem, Problems, Rules, Scoring, problem_at
from neureo.search.problem.steps import jump_token, merge_blocks
from neureo.search.weights import STREAMS
from neureo.text.vocabulary import BEGIN, END


@lean_kernel
def search_all(
    problems: Problems, first: int, rules: Rules, scoring: Scoring, work: Workspace, arcs: np.ndarray, ends: np.ndarray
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
def _search(problem: Problem, rules: Rules, scoring: Scoring, work: Workspace, arcs: np.ndarray) -> int:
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
        count, size, floor = _fill_beam(problem, rules, scoring, work, ring)
        if count == NO_ROOM or end + size > len(work.hypotheses):
            return NO_ROOM
        if (written + count if rules.keep_alternatives else stack) > len(arcs):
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
    empty.coverage, empty.blocks = _gap_hash(0, final), 0
    empty.owing = empty.exit = empty.below = -1
    empty.end = empty.block_start = empty.block_end = 0
    for stream in range(len(scoring.jump_tokens)):
        work.lm_states[0, stream] = scoring.lms[stream].unigrams[BEGIN].state


@lean_helper
def _fill_beam(problem: Problem, rules: Rules, scoring: Scoring, work: Workspace, ring: int) -> tuple[int, int, float]:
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
        move_score, streams = move.score + _score_jump(problem, scoring, work, move, span), len(scoring.jump_tokens)
        for option_index in range(span.first_option, span.end_option):
            option = problem.options[option_index]
            owed = problem.orientations[option_index, FORWARD + move.expected]
            score = move_score + problem.orientations[option_index, move.backward] + option.score
            hope = option.outlook - option.score + rules.margin  # what the streams not yet asked add at best
            if score + hope + owed + move.rest < floor:
                continue
            key = mix(move_key, option.exit + (0 if settled else np.int64(option.forward_key) << 32))
            for stream in range(streams):
                lm, weight = scoring.lms[stream], scoring.weights[STREAMS + stream]
                first, end = (
                    problem.token_offsets[stream, option_index],
                    problem.token_offsets[stream, option_index + 1],
                )
                log_prob, state = _score_tokens(lm, problem.tokens, first, end, work.jumped_states[stream])
                if move.expected == NOTHING_OWED:
                    log_prob += advance(lm, state, END)[0]
                score += weight * log_prob
                work.candidate_states[count, stream] = state
                key = mix(key, state)
                if stream + 1 < streams:
                    hope -= weight * problem.values[option_index, STREAMS + stream]
                    hope -= rules.margin * scoring.margin_shares[stream]
                    if score + hope + owed + move.rest < floor:
                        score = -np.inf
                        break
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
def _score_jump(problem: Problem, scoring: Scoring, work: Workspace, move: np.record, span: np.record) -> float:
    """The weighted score of the tokens that a move's jump emits. The states after them are left in the workspace."""
    score, last_end = 0.0, work.hypotheses[move.hypothesis].end
    for stream in range(len(scoring.jump_tokens)):
        state = work.lm_states[move.hypothesis, stream]
        token = jump_token(scoring.jump_tokens[stream], problem.graph.distances, last_end, span.start)
        if token != NO_TOKEN:
            log_prob, state = advance(scoring.lms[stream], state, token)
            score += scoring.weights[STREAMS + stream] * log_prob
        work.jumped_states[stream] = state
    return score


@lean_helper
def _score_tokens(lm: LmArrays, tokens: np.ndarray, first: int, end: int, state: int) -> tuple[float, int]:
    total = 0.0
    for index in range(first, end):
        token = tokens[index]
        log_prob, state = advance(lm, state, token.word)
        total += log_prob
        if state == token.state:
            return total + token.rest, tokens[end - 1].state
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
    """The orientation stack's top block, the rest, and a hash."""
    start, end, below = merge_blocks(work.hypotheses, below, span.start, span.end)
    return start, end, below, mix(work.hypotheses[below].blocks if below >= 0 else np.uint64(0), start << 16 | end)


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
    for stream in range(work.lm_states.shape[1]):
        work.lm_states[index, stream] = work.candidate_states[candidate_index, stream]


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
