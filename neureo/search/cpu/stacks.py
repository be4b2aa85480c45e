"""Stack decoding (Koehn 2004) on a CPU: expands, prunes and recombines the hypotheses of each stack.

A stack tries its moves best first, and asks the n-gram models only while an option could still enter the beam. The time
goes into waiting for n-grams to come from memory, so options are tried a few dozen at once, token by token. A hash
table recombines the candidates, and a heap keeps the beam with its worst on top.
"""

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel, mix
from neureo.features.options import NO_TOKEN
from neureo.lm.batches import LANES, advance_all, lane_if, next_lane, prefetch
from neureo.lm.lookup import LmArrays, advance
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
from neureo.search.cpu.workspace import BUCKETS, NO_ROOM, Workspace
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
def admit(work: Workspace, beam: int, size: int, index: int) -> int:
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
def forget(work: Workspace, count: int) -> None:
    """Take a stack's candidates out of the hash table."""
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
def _fill_beam(
    problem: Problem, rules: SearchRules, scoring: Scoring, work: Workspace, ring: int
) -> tuple[int, int, float]:
    """Return the count of candidates (or NO_ROOM), the beam's size, and the lowest priority that may stay in it."""
    count = size = rank = 0
    floor = -np.inf
    while rank < work.move_counts[ring]:
        rank, listed = _list_trials(problem, rules, scoring, work, ring, rank, floor)
        if listed == NO_ROOM or count + listed > len(work.candidates):
            return NO_ROOM, 0, floor
        known_move, shared_key, settled = -1, np.uint64(0), False
        for first in range(0, listed, LANES):
            trials, states = work.trials[first:], work.trial_states[first:]
            lanes = (1 << min(listed - first, LANES)) - 1
            for model in range(len(scoring.jump_tokens)):
                _score_tokens(problem, scoring.lms[model], work, model, trials, states, lanes)
                lanes = _add_lm_scores(problem, rules, scoring, work, model, trials, states, lanes, floor)
            while lanes:
                lane, lanes = next_lane(lanes)
                trial, candidate = trials[lane], work.candidates[count]
                if trial.lowest_hope < floor:  # which those before it have raised
                    continue
                move, option = work.moves[ring, trial.move], problem.options[trial.option]
                if trial.move != known_move:
                    span, known_move = problem.spans[move.span], trial.move
                    shared_key, settled = move_key(rules, work, move, span), is_settled(rules, work, move, span)
                key = mix(shared_key, option.exit + (0 if settled else np.int64(option.forward_key) << 32))
                for model in range(len(scoring.jump_tokens)):
                    state = work.candidate_states[count, model] = states[lane, model]
                    key = mix(key, state)
                paid = trial.score + problem.orientations[trial.option, FORWARD + move.expected]
                priority = candidate.priority = paid + move.future_cost
                candidate.score, candidate.key = paid if settled else trial.score, key
                candidate.move, candidate.option = trial.move, trial.option
                size = admit(work, rules.beam, size, count)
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
        span = problem.spans[move.span]
        if count + span.end_option - span.first_option > len(work.trials):
            return rank, NO_ROOM
        move_score = move.score + _score_jump(problem, scoring, work, move, span)
        for first in range(span.first_option, span.end_option, LANES):
            lanes = 0
            for lane in range(min(span.end_option - first, LANES)):
                score, unasked, future_cost = _hope(problem, rules, move, move_score, np.uint64(first + lane))
                lanes |= lane_if(score + unasked + future_cost >= floor, lane)
            while lanes:
                chosen, lanes = next_lane(lanes)
                index, trial = np.uint64(first) + chosen, work.trials[np.uint64(count)]
                score, unasked, future_cost = _hope(problem, rules, move, move_score, index)
                trial.score, trial.unasked, trial.future_cost = score, unasked, future_cost
                trial.lowest_hope, trial.option = score + unasked + future_cost, index
                trial.move, trial.is_last = move_index, move.expected == NO_NEXT_PHRASE
                for model in range(len(scoring.jump_tokens)):
                    work.trial_states[np.uint64(count), model] = work.jumped_states[model]
                count += 1
    return rank, count


@lean_helper
def _hope(
    problem: Problem, rules: SearchRules, move: np.record, move_score: float, index: np.uint64
) -> tuple[float, float, float]:
    """Return a move's score with an option, what the n-gram models may add at best, and the future cost."""
    option, backward, forward = problem.options[index], np.uint64(move.backward), np.uint64(FORWARD + move.expected)
    return (
        move_score + problem.orientations[index, backward] + option.score,
        option.estimate - option.score + rules.margin,
        problem.orientations[index, forward] + np.float64(move.future_cost),
    )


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
            prefetch(scoring.lms[model].states, np.int64(state))
        work.jumped_states[model] = state
    return score


@lean_helper
def _add_lm_scores(
    problem: Problem,
    rules: SearchRules,
    scoring: Scoring,
    work: Workspace,
    model: int,
    trials: np.ndarray,
    states: np.ndarray,
    lanes: int,
    floor: float,
) -> int:
    """Add what `_score_tokens` found to the trials. Return the lanes of those that may still reach the floor."""
    weight, margin, left = scoring.weights[NGRAMS + model], rules.margin * scoring.margin_shares[model], 0
    while lanes:
        lane, lanes = next_lane(lanes)
        trial, log_prob = trials[lane], work.lookups.totals[lane]
        state = states[lane, model] = work.lookups.states[lane]
        if trial.is_last:
            log_prob += advance(scoring.lms[model], state, END)[0]
        score = trial.score + weight * log_prob
        unasked = trial.unasked - weight * problem.values[np.uint64(trial.option), np.uint64(NGRAMS + model)] - margin
        hope = score + trial.future_cost + (unasked if model + 1 < len(scoring.jump_tokens) else 0.0)
        trial.score, trial.unasked, trial.lowest_hope = score, unasked, min(trial.lowest_hope, hope)
        left |= lane_if(hope >= floor, lane)
    return left


@lean_helper
def _score_tokens(
    problem: Problem, lm: LmArrays, work: Workspace, model: int, trials: np.ndarray, states: np.ndarray, lanes: int
) -> None:
    """Score each trial's tokens into the lookups, until its state is the one that they reach without a context."""
    offsets, lookups, going, one = problem.token_offsets[model], work.lookups, 0, np.uint64(1)
    while lanes:
        lane, lanes = next_lane(lanes)
        trial = trials[lane]
        first, end = offsets[np.uint64(trial.option)], offsets[np.uint64(trial.option) + one]
        trial.token, trial.end_token, lookups.states[lane], lookups.totals[lane] = first, end, states[lane, model], 0.0
        going |= lane_if(first < end, lane)
    while going:
        lanes = going
        while lanes:
            lane, lanes = next_lane(lanes)
            lookups.words[lane] = problem.tokens[np.uint64(trials[lane].token)].word
        advance_all(lm, lookups, going)
        lanes, going = going, 0
        while lanes:
            lane, lanes = next_lane(lanes)
            trial, state = trials[lane], lookups.states[lane]
            at, end = np.uint64(trial.token), np.uint64(trial.end_token)
            token, last_state = problem.tokens[at], problem.tokens[end - one].state
            is_done = state == token.state
            lookups.totals[lane] = (
                lookups.totals[lane] + lookups.log_probs[lane] + token.remainder * np.float32(is_done)
            )
            trial.token, lookups.states[lane] = at + one, state + (last_state - state) * is_done
            goes_on = (at + one < end) & (not is_done)
            prefetch(lm.states, np.int64(state) * goes_on)
            going |= lane_if(goes_on, lane)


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
    start_search(problem, scoring, work)
    first, end, written = 0, 1, 0  # the hypotheses of the stack before
    for stack in range(1, last_stack + 1):
        count, size, floor = expand(problem, rules, scoring, work, stack, first, end)
        if count == NO_ROOM or end + size > len(work.hypotheses):
            return NO_ROOM
        if (written + count if rules.keep_alternatives else stack) > len(arcs):
            return NO_ROOM
        ring = stack & (len(work.move_counts) - 1)
        first, end = end, keep_beam(problem, rules, scoring, work, ring, size, floor, end)
        if rules.keep_alternatives:
            written += _write_arcs(work, ring, count, arcs[written:], first if stack == last_stack else -1)
        clear_stack(work, ring, count)
    return written if rules.keep_alternatives else _write_best_path(work, first, end, arcs)


@lean_helper
def start_search(problem: Problem, scoring: Scoring, work: Workspace) -> None:
    """Empty the stacks, and make the hypothesis that has translated nothing."""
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
def expand(
    problem: Problem, rules: SearchRules, scoring: Scoring, work: Workspace, stack: int, first: int, end: int
) -> tuple[int, int, float]:
    """Queue the moves of the last stack's hypotheses, from `first` to `end`, and return `_fill_beam` of the next."""
    for index in range(end - 1, first - 1, -1):
        if not queue_moves(problem, rules, scoring.weights, work, index, stack - 1):
            return NO_ROOM, 0, -np.inf
    ring = stack & (len(work.move_counts) - 1)
    order_moves(work, rules, ring)
    return _fill_beam(problem, rules, scoring, work, ring)


@lean_helper
def keep_beam(
    problem: Problem,
    rules: SearchRules,
    scoring: Scoring,
    work: Workspace,
    ring: int,
    size: int,
    floor: float,
    end: int,
) -> int:
    """Make hypotheses of the beam's candidates that reach the floor, from number `end` on. Return the new end."""
    for place in range(size):
        candidate = work.candidates[work.heap[place]]
        candidate.place = -1
        if candidate.priority >= floor:
            _extend(problem, rules, scoring, work, work.moves[ring, candidate.move], work.heap[place], end)
            candidate.place = end
            end += 1
    return end


@lean_helper
def target_of(work: Workspace, candidate: np.record) -> int:
    """Return the hypothesis that `keep_beam` has made of a candidate's state, or -1."""
    return work.candidates[work.slots[candidate.slot]].place


@lean_helper
def clear_stack(work: Workspace, ring: int, count: int) -> None:
    forget(work, count)
    work.move_counts[ring], work.best_estimates[ring] = 0, -np.inf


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
        prefetch(scoring.lms[model].states, np.int64(work.lm_states[index, model]))


@lean_helper
def _write_arcs(work: Workspace, ring: int, count: int, arcs: np.ndarray, goal: int) -> int:
    """Write an arc for each candidate whose state survived. Those of the last stack all lead to the goal."""
    written = 0
    for index in range(count):
        candidate = work.candidates[index]
        target = goal if goal >= 0 else target_of(work, candidate)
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
