"""From a stack's moves to its beam. Moves are tried best first, and streams are asked only where it may matter.

The time goes into waiting for n-grams to come from memory. So options are tried a few dozen at once, token by token.
"""

import numpy as np

from neureo.core.kernels import lean_helper, mix
from neureo.features.jumps import NO_TOKEN
from neureo.lm.lookup import NO_HISTORY, LmArrays, advance
from neureo.search.cpu.beam import admit
from neureo.search.cpu.keys import is_settled, move_key
from neureo.search.cpu.moves import bucket_of
from neureo.search.cpu.prefetch import prefetch_context, prefetch_state
from neureo.search.cpu.workspace import BUCKETS, NO_ROOM, Workspace
from neureo.search.problem.arrays import FORWARD, NOTHING_OWED, Problem, Scoring, SearchRules
from neureo.search.problem.steps import jump_token
from neureo.search.weights import STREAMS
from neureo.text.vocabulary import END

_TRIED_TOGETHER = 24  # with more, too many are tried that a floor raised by the first would have spared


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
        for stream in range(len(scoring.jump_tokens)):
            left = _ask_stream(problem, rules, scoring, work, stream, left, floor)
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
            for stream in range(len(scoring.jump_tokens)):
                state = work.candidate_states[count, stream] = work.trial_states[place, stream]
                key = mix(key, state)
            paid = trial.score + problem.orientations[trial.option, FORWARD + move.expected]
            priority = candidate.priority = paid + move.rest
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
    """The next options that could reach the floor if their contexts added the whole margin.

    Return the rank of the move to go on with, and the count of trials or NO_ROOM.
    """
    count, best_outlook, scale = 0, work.best_outlooks[ring], BUCKETS / rules.spread
    while rank < work.move_counts[ring] and count < _TRIED_TOGETHER:
        move_index = work.move_order[rank]
        move = work.moves[ring, move_index]
        rank += 1
        if move.outlook + rules.margin < floor:
            if bucket_of(best_outlook - move.outlook, scale) > bucket_of(best_outlook - floor + rules.margin, scale):
                return work.move_counts[ring], count
            continue
        span, first = problem.spans[move.span], count
        if count + span.end_option - span.first_option > len(work.trials):
            return rank, NO_ROOM
        move_score = move.score + _score_jump(problem, scoring, work, move, span)
        for index in range(span.first_option, span.end_option):
            option, trial = problem.options[index], work.trials[count]
            trial.option, trial.score = index, move_score + problem.orientations[index, move.backward] + option.score
            trial.rest = problem.orientations[index, FORWARD + move.expected] + np.float64(move.rest)
            trial.unasked = option.outlook - option.score + rules.margin
            trial.lowest_hope = trial.score + trial.unasked + trial.rest
            count += trial.lowest_hope >= floor
        for place in range(first, count):
            trial, work.trials_left[place] = work.trials[place], place
            trial.move, trial.is_last = move_index, move.expected == NOTHING_OWED
            for stream in range(len(scoring.jump_tokens)):
                work.trial_states[place, stream] = work.jumped_states[stream]
    return rank, count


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
            prefetch_state(scoring.lms[stream], state)
        work.jumped_states[stream] = state
    return score


@lean_helper
def _ask_stream(
    problem: Problem, rules: SearchRules, scoring: Scoring, work: Workspace, stream: int, left: int, floor: float
) -> int:
    """Add one stream's scores to the trials that are left. Return how many are left then."""
    lm, weight, count = scoring.lms[stream], scoring.weights[STREAMS + stream], 0
    _score_tokens(problem, lm, work, stream, left)
    for index in range(left):
        place = work.trials_left[index]
        trial = work.trials[place]
        if trial.is_last:
            trial.log_prob += advance(lm, work.trial_states[place, stream], END)[0]
        trial.score += weight * trial.log_prob
        trial.unasked -= weight * problem.values[trial.option, STREAMS + stream]
        trial.unasked -= rules.margin * scoring.margin_shares[stream]
        hope = trial.score + trial.rest + (trial.unasked if stream + 1 < len(scoring.jump_tokens) else 0.0)
        trial.lowest_hope, work.trials_left[count] = min(trial.lowest_hope, hope), place
        count += hope >= floor
    return count


@lean_helper
def _score_tokens(problem: Problem, lm: LmArrays, work: Workspace, stream: int, left: int) -> None:
    """Each trial's tokens, until its state is the one that they reach without a context."""
    offsets, going = problem.token_offsets[stream], 0
    for index in range(left):
        place = work.trials_going[going] = work.trials_left[index]
        trial = work.trials[place]
        trial.token, trial.end_token, trial.log_prob = offsets[trial.option], offsets[trial.option + 1], 0.0
        trial.context = work.trial_states[place, stream]
        going += trial.token < trial.end_token
    while going:
        _prefetch_tokens(problem, lm, work, going)
        count, going = going, 0
        for index in range(count):
            place = work.trials_going[going] = work.trials_going[index]
            trial = work.trials[place]
            token = problem.tokens[trial.token]
            log_prob, state = advance(lm, work.trial_states[place, stream], token.word)
            trial.log_prob += log_prob
            trial.token += 1
            if state == token.state:
                trial.log_prob += token.rest
                trial.token, state = trial.end_token, problem.tokens[trial.end_token - 1].state
            trial.context = work.trial_states[place, stream] = state
            if trial.token < trial.end_token:
                prefetch_state(lm, state)
                going += 1


@lean_helper
def _prefetch_tokens(problem: Problem, lm: LmArrays, work: Workspace, going: int) -> None:
    """For the next token of each trial, context by context."""
    has_more = True
    while has_more:
        has_more = False
        for index in range(going):
            trial = work.trials[work.trials_going[index]]
            trial.context = prefetch_context(lm, trial.context, problem.tokens[trial.token].word)
            has_more |= trial.context != NO_HISTORY
