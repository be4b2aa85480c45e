"""The kernels of a search with neural state, which fill one stack of every input in a task.

`list_steps` prunes a stack's candidates by the count models and the neural score estimates. The networks score those
that are left, for all inputs in one call, and `keep_steps` then recombines them by their true scores.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel, mix, record_type
from neureo.search.cpu.stacks import admit, clear_stack, expand, forget, keep_beam, start_search, target_of
from neureo.search.cpu.workspace import NO_ROOM, Workspace
from neureo.search.problem.arrays import Problems, Scoring, SearchRules, problem_at

# A candidate as the networks see it, with hypotheses and options numbered through the task. `target` is the hypothesis
# that it becomes (`is_new`) or is recombined into, or -1 if it is pruned.
STEP = record_type(score="f8", input="i8", source="i8", target="i8", option="i8", is_last="?", is_new="?")
# Where an input's part of the shared arrays starts, and which of its own hypotheses make up its latest stack.
PART = record_type(hypothesis="i8", move="i8", candidate="i8", first="i8", end="i8")


class NeuralRules(NamedTuple):
    """Which of a stack's candidates the networks score."""

    fewest: int  # of the beam's best, whatever their scores
    width: float  # how far under the best the others may lie
    margin: float  # how far under a scored candidate one may lie that lost to it in recombination


class Searches(NamedTuple):
    """The memory of searches that advance together."""

    parts: np.ndarray  # [input + 1] PART
    work: Workspace  # with the hypotheses and candidates of all inputs, and their moves flattened
    move_counts: np.ndarray  # [input, ring]
    best_estimates: np.ndarray  # [input, ring]


@lean_kernel
def list_steps(
    problems: Problems,
    rules: SearchRules,
    scoring: Scoring,
    searches: Searches,
    stack: int,
    neural: NeuralRules,
    steps: np.ndarray,
) -> int:
    """List the steps into a stack that the networks shall score. Return their count, or NO_ROOM."""
    for index in range(len(searches.parts) - 1):
        problem, work, part = problem_at(problems, index), _workspace_at(searches, index), searches.parts[index]
        last_stack = problem.graph.depths[len(problem.graph.depths) - 1]
        searches.parts[index + 1].candidate = part.candidate
        if not len(problem.spans) or stack > last_stack:
            continue
        if stack == 1:
            start_search(problem, scoring, work)
            part.first, part.end = 0, 1
        count, size, floor = expand(problem, rules, scoring, work, stack, part.first, part.end)
        if count == NO_ROOM:
            return NO_ROOM
        count = _keep_contenders(work, count, max(floor, _neural_floor(work, size, neural)), neural.margin)
        ring = stack & (len(work.move_counts) - 1)
        for number in range(count):
            candidate, step = work.candidates[number], steps[part.candidate + number]
            step.input, step.is_last = index, stack == last_stack
            step.source = part.hypothesis + work.moves[ring, candidate.move].hypothesis
            step.option = problems.bounds[index].option + candidate.option
        searches.parts[index + 1].candidate += count
    return searches.parts[len(searches.parts) - 1].candidate


@lean_kernel
def keep_steps(
    problems: Problems,
    rules: SearchRules,
    scoring: Scoring,
    searches: Searches,
    stack: int,
    neural: NeuralRules,
    gains: np.ndarray,
    steps: np.ndarray,
) -> bool:
    """Add what the networks gave each step, and make hypotheses of the best. Return whether there was room.

    Recombination ignores neural state, so a stack with few steps is spared it. An unlimited search is therefore exact.
    """
    for index in range(len(searches.parts) - 1):
        problem, work, part = problem_at(problems, index), _workspace_at(searches, index), searches.parts[index]
        count, size, floor = searches.parts[index + 1].candidate - part.candidate, 0, -np.inf
        for number in range(count):
            candidate = work.candidates[number]
            candidate.score += gains[part.candidate + number]
            candidate.priority += gains[part.candidate + number]
            if count <= min(neural.fewest, rules.beam):
                candidate.key = mix(candidate.key, number + 1)
            size, floor = admit(work, rules.beam, size, number), max(floor, candidate.priority - rules.width)
        if part.end + size > len(work.hypotheses):
            return False
        ring = stack & (len(work.move_counts) - 1)
        part.first, part.end = part.end, keep_beam(problem, rules, scoring, work, ring, size, floor, part.end)
        for number in range(count):
            candidate, step = work.candidates[number], steps[part.candidate + number]
            target = 0 if step.is_last else target_of(work, candidate)
            step.target = -1 if target < 0 else part.hypothesis + (part.first if step.is_last else target)
            step.score, step.is_new = candidate.score, candidate.place >= 0
        clear_stack(work, ring, count)
    return True


@lean_helper
def _neural_floor(work: Workspace, size: int, neural: NeuralRules) -> float:
    """Return the lowest priority in the beam that the networks shall score."""
    if size <= neural.fewest:
        return -np.inf
    priorities, floor = work.heap_priorities[:size], -np.inf
    for priority in priorities:
        floor = max(floor, priority - neural.width)
    for priority in priorities:
        if priority < floor:
            better = 0
            for other in priorities:
                better += other > priority
            floor = priority if better < neural.fewest else floor
    return floor


@lean_helper
def _keep_contenders(work: Workspace, count: int, floor: float, margin: float) -> int:
    """Move the candidates that the networks shall score to the front, and return their count."""
    kept, numbers = 0, work.trials_left
    for number in range(count):
        candidate = work.candidates[number]
        best = work.candidates[work.slots[candidate.slot]]
        numbers[kept] = number
        kept += best.place >= 0 and best.priority >= floor and candidate.score >= best.score - margin
    forget(work, count)
    for place in range(kept):
        work.candidates[place] = work.candidates[numbers[place]]
        for model in range(work.candidate_states.shape[1]):
            work.candidate_states[place, model] = work.candidate_states[numbers[place], model]
    return kept


@lean_helper
def _workspace_at(searches: Searches, index: int) -> Workspace:
    """Return one input's own arrays, with the scratch arrays that all inputs share."""
    work, part, after = searches.work, searches.parts[index], searches.parts[index + 1]
    rings, end_candidate = searches.move_counts.shape[1], part.candidate + len(work.heap)
    return Workspace(
        work.hypotheses[part.hypothesis : after.hypothesis],
        work.gaps[part.hypothesis : after.hypothesis],
        work.lm_states[part.hypothesis : after.hypothesis],
        work.moves[0, part.move : after.move].reshape((rings, (after.move - part.move) // rings)),
        searches.move_counts[index],
        searches.best_estimates[index],
        work.candidates[part.candidate : end_candidate],
        work.candidate_states[part.candidate : end_candidate],
        *work[8:],
    )
