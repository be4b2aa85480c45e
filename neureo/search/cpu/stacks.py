"""Stack decoding (Koehn 2004) on a CPU: expands, prunes and recombines the hypotheses of each stack.

A stack tries its moves best first, and asks the n-gram models only while an option could still enter the beam. The time
goes into waiting for n-grams to come from memory, so options are tried a few dozen at once, token by token. A hash
table recombines the candidates, and a heap keeps the beam with its worst on top.
"""

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel, mix
from neureo.features.options import NO_TOKEN
from neureo.lm.lookup import NO_HISTORY, LmArrays, advance
from neureo.search.cpu.moves import (
    blocks_after,
    bucket_of,
    coverage_after,
    estimate_after,
    gap_hash,
    is_settled,
    move_key,
    order_moves,
    queue_moves,
)
from neureo.search.cpu.workspace import BUCKETS, NO_ROOM, Workspace, prefetch_context, prefetch_state
from neureo.search.problem.arrays import (
    FORWARD,
    NO_NEXT_PHRASE,
    Problem,
    Problems,
    Scoring,
    SearchRules,
    jump_token,
    problem_at,
)
from neureo.search.weights import NGRAMS
from neureo.text.vocabulary import BEGIN, END

_TRIED_TOGETHER = 24  # with more, too many are tried that a floor raised by the first would have spared


@lean_helper
def _admit(work: Workspace, beam: int, size: int, index: int) -> int:
    """Let a candidate compete for a place among the `size` in the beam. Return the new size."""
    candidate, mask = work.candidates[index], len(work.slots) - 1
    slot = np.int64(candidate.key >> np.uint64(32)) & mask
    while work.slots[slot] >= 0 and work.candidates[work.slots[slot]].key != candidate.key:
        slot = (slot + 1) & mask
    candidate.slot, candidate.place = slot, -1
    place = -1
    if work.slots[slot] >= 0:
        twin = work.candidates[work.slots[slot]]
        if twin.score >= candidate.score:
            return size
        place, twin.place = twin.place, -1
    work.slots[slot] = index
    if place < 0 and size < beam:
        _sift_up(work, size, index)
        return size + 1
    if place < 0:
        place, work.candidates[work.heap[0]].place = 0, -1
    _sift_down(work, place, size, index)
    return size


@lean_helper
def _forget(work: Workspace, count: int) -> None:
    for index in range(count):
        work.slots[work.candidates[index].slot] = -1


@lean_helper
def _sift_up(work: Workspace, place: int, index: int) -> None:
    priority = work.candidates[index].priority
    while place > 0 and work.heap_priorities[(place - 1) >> 1] > priority:
        parent = (place - 1) >> 1
        _put(work, place, work.heap[parent], work.heap_priorities[parent])
        place = parent
    _put(work, place, index, priority)


@lean_helper
def _sift_down(work: Workspace, place: int, size: int, index: int) -> None:
    priority = work.candidates[index].priority
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += work.heap_priorities[min(child + 1, size - 1)] < work.heap_priorities[child]
        if work.heap_priorities[child] >= priority:
            break
        _put(work, place, work.heap[child], work.heap_priorities[child])
        place = child
    _put(work, place, index, priority)


@lean_helper
def _put(work: Workspace, place: int, index: int, priority: float) -> None:
    work.heap[place], work.heap_priorities[place] = index, priority
    work.candidates[index].place = place


@lean_helper
def fill_beam(
    problem: Problem, rules: SearchRules, scoring: Scoring, work: Workspace, ring: int
) -> tuple[int, int, float]:
    """Return the count of candidates (or NO_ROOM), the beam's size, and the lowest priority that may stay in it."""
    count = size = rank = 0
    floor = -np.inf
    while rank < work.move_counts[ring]:
        rank, left = _list_trials(problem, rules, scoring, work, ring, rank, floor)
        if left == NO_ROOM or count + left > len(work.candidates):
            return NO_ROOM, 0, floor
        for model in range(len(scoring.jump_tokens)):
            left = _ask_lm(problem, rules, scoring, work, model, left, floor)
        known_move, shared_key, settled = -1, np.uint64(0), False
        for index in range(left):
            place = work.trials_left[index]
            trial, candidate = work.trials[place], work.candidates[count]
            if trial.lowest_hope < floor:  # which those before it have raised
                continue
            move, option = work.moves[ring, trial.move], problem.options[trial.option]
            if trial.move != known_move:
                span, known_move = problem.spans[move.span], trial.move
                shared_key, settled = move_key(rules, work, move, span), is_settled(rules, work, move, span)
            key = mix(shared_key, option.exit + (0 if settled else np.int64(option.forward_key) << 32))
            for model in range(len(scoring.jump_tokens)):
                state = work.candidate_states[count, model] = work.trial_states[place, model]
                key = mix(key, state)
            paid = trial.score + problem.orientations[trial.option, FORWARD + move.expected]
            priority = candidate.priority = paid + move.future_cost
            candidate.score, candidate.key = paid if settled else trial.score, key
            candidate.move, candidate.option = trial.move, trial.option
            size = _admit(work, rules.beam, size, count)
            count += 1
            floor = max(floor, priority - rules.width, work.heap_priorities[0] if size == rules.beam else floor)
    return count, size, floor


@lean_helper
def _list_trials(
    problem: Problem, rules: SearchRules, scoring: Scoring, work: Workspace, ring: int, rank: int, floor: float
) -> tuple[int, int]:
    """List the next options that could reach the floor if their contexts added the whole margin.

    Return the rank of the move to go on with, and the count of trials or NO_ROOM.
    """
    count, best_estimate, scale = 0, work.best_estimates[ring], BUCKETS / rules.spread
    while rank < work.move_counts[ring] and count < _TRIED_TOGETHER:
        move_index = work.move_order[rank]
        move = work.moves[ring, move_index]
        rank += 1
        if move.estimate + rules.margin < floor:
            if bucket_of(best_estimate - move.estimate, scale) > bucket_of(best_estimate - floor + rules.margin, scale):
                return work.move_counts[ring], count
            continue
        span, first = problem.spans[move.span], count
        if count + span.end_option - span.first_option > len(work.trials):
            return rank, NO_ROOM
        move_score = move.score + _score_jump(problem, scoring, work, move, span)
        for index in range(span.first_option, span.end_option):
            option, trial = problem.options[index], work.trials[count]
            trial.option, trial.score = index, move_score + problem.orientations[index, move.backward] + option.score
            trial.future_cost = problem.orientations[index, FORWARD + move.expected] + np.float64(move.future_cost)
            trial.unasked = option.estimate - option.score + rules.margin
            trial.lowest_hope = trial.score + trial.unasked + trial.future_cost
            count += trial.lowest_hope >= floor
        for place in range(first, count):
            trial, work.trials_left[place] = work.trials[place], place
            trial.move, trial.is_last = move_index, move.expected == NO_NEXT_PHRASE
            for model in range(len(scoring.jump_tokens)):
                work.trial_states[place, model] = work.jumped_states[model]
    return rank, count


@lean_helper
def _score_jump(problem: Problem, scoring: Scoring, work: Workspace, move: np.record, span: np.record) -> float:
    """Return the weighted score of the tokens that a move's jump emits, and leave their states in the workspace."""
    score, last_end = 0.0, work.hypotheses[move.hypothesis].end
    for model in range(len(scoring.jump_tokens)):
        state = work.lm_states[move.hypothesis, model]
        token = jump_token(scoring.jump_tokens[model], problem.graph.distances, last_end, span.start)
        if token != NO_TOKEN:
            log_prob, state = advance(scoring.lms[model], state, token)
            score += scoring.weights[NGRAMS + model] * log_prob
            prefetch_state(scoring.lms[model], state)
        work.jumped_states[model] = state
    return score


@lean_helper
def _ask_lm(
    problem: Problem, rules: SearchRules, scoring: Scoring, work: Workspace, model: int, left: int, floor: float
) -> int:
    """Add one n-gram model's scores to the trials that are left. Return how many are left then."""
    lm, weight, count = scoring.lms[model], scoring.weights[NGRAMS + model], 0
    _score_tokens(problem, lm, work, model, left)
    for index in range(left):
        place = work.trials_left[index]
        trial = work.trials[place]
        if trial.is_last:
            trial.log_prob += advance(lm, work.trial_states[place, model], END)[0]
        trial.score += weight * trial.log_prob
        trial.unasked -= weight * problem.values[trial.option, NGRAMS + model]
        trial.unasked -= rules.margin * scoring.margin_shares[model]
        hope = trial.score + trial.future_cost + (trial.unasked if model + 1 < len(scoring.jump_tokens) else 0.0)
        trial.lowest_hope, work.trials_left[count] = min(trial.lowest_hope, hope), place
        count += hope >= floor
    return count


@lean_helper
def _score_tokens(problem: Problem, lm: LmArrays, work: Workspace, model: int, left: int) -> None:
    """Score each trial's tokens, until its state is the one that they reach without a context."""
    offsets, going = problem.token_offsets[model], 0
    for index in range(left):
        place = work.trials_going[going] = work.trials_left[index]
        trial = work.trials[place]
        trial.token, trial.end_token, trial.log_prob = offsets[trial.option], offsets[trial.option + 1], 0.0
        trial.context = work.trial_states[place, model]
        going += trial.token < trial.end_token
    while going:
        _prefetch_tokens(problem, lm, work, going)
        count, going = going, 0
        for index in range(count):
            place = work.trials_going[going] = work.trials_going[index]
            trial = work.trials[place]
            token = problem.tokens[trial.token]
            log_prob, state = advance(lm, work.trial_states[place, model], token.word)
            trial.log_prob += log_prob
            trial.token += 1
            if state == token.state:
                trial.log_prob += token.remainder
                trial.token, state = trial.end_token, problem.tokens[trial.end_token - 1].state
            trial.context = work.trial_states[place, model] = state
            if trial.token < trial.end_token:
                prefetch_state(lm, state)
                going += 1


@lean_helper
def _prefetch_tokens(problem: Problem, lm: LmArrays, work: Workspace, going: int) -> None:
    """Prefetch for the next token of each trial, context by context."""
    has_more = True
    while has_more:
        has_more = False
        for index in range(going):
            trial = work.trials[work.trials_going[index]]
            trial.context = prefetch_context(lm, trial.context, problem.tokens[trial.token].word)
            has_more |= trial.context != NO_HISTORY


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
            if not queue_moves(problem, rules, scoring.weights, work, index, stack - 1):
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
        _forget(work, count)
        work.move_counts[ring], work.best_estimates[ring] = 0, -np.inf
    return written if rules.keep_alternatives else _write_best_path(work, first, end, arcs)


@lean_helper
def _start(problem: Problem, scoring: Scoring, work: Workspace) -> None:
    for ring in range(len(work.move_counts)):
        work.move_counts[ring], work.best_estimates[ring] = 0, -np.inf
    final, empty = len(problem.future) - 1, work.hypotheses[0]
    work.gaps[0, 0, 0], work.gaps[0, 0, 1] = 0, final
    empty.score, empty.future, empty.gap_count = 0.0, problem.future[0, final], 1
    empty.coverage, empty.blocks = gap_hash(0, final), 0
    empty.forward_due = empty.exit = empty.below = -1
    empty.end = empty.block_start = empty.block_end = 0
    for model in range(len(scoring.jump_tokens)):
        work.lm_states[0, model] = scoring.lms[model].unigrams[BEGIN].state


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
    new.forward_due = -1 if is_settled(rules, work, move, span) else candidate.option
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
    for model in range(work.lm_states.shape[1]):
        work.lm_states[index, model] = work.candidate_states[candidate_index, model]
        prefetch_state(scoring.lms[model], work.lm_states[index, model])


@lean_helper
def _write_arcs(work: Workspace, ring: int, count: int, arcs: np.ndarray, goal: int) -> int:
    """Write an arc for each candidate whose state survived. Those of the last stack all lead to the goal."""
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
