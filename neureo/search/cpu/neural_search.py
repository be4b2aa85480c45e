"""Stack decoding with neural state on a CPU: the networks score each stack's best candidates before it is pruned.

All inputs of a task advance together, so that one call of the networks serves a stack of each.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import offsets_of
from neureo.search.cpu.neural_stacks import PART, STEP, NeuralRules, Searches, keep_steps, list_steps
from neureo.search.cpu.workspace import CANDIDATE, MOVE, NO_ROOM, Sizes, allocate
from neureo.search.neural_states import StatePool
from neureo.search.problem.arrays import ARC, Problems, Scoring, SearchRules
from neureo.search.problem.inputs import Task

# Both were chosen by model score on German-English dev sentences; see `NeuralRules`. The networks take half of the
# time, so they get a far tighter threshold than the count models do.
_WIDTH_PER_ROOT_BEAM = 0.08  # in units of the weights' L1 norm
_MARGIN_NATS_PER_ROOT_BEAM = 0.2  # of the networks' values. A list wants every candidate.


class Searched(NamedTuple):
    """What the search of a task found, and all that its networks scored."""

    graphs: list[np.ndarray]  # [input][arc] ARC
    best_values: np.ndarray  # [input, value]: the neural values of each best path
    steps: np.ndarray  # [step] STEP
    values: np.ndarray  # [step, value]


def search(task: Task, scoring: Scoring, rules: SearchRules, neural_beam: int, sizes: Sizes) -> Searched | None:
    """Search a task, with networks that score at least `neural_beam` states of a stack. None means lack of room."""
    problems, networks = task.problems, task.networks
    assert networks is not None
    weights, estimates = networks.weights.cpu().numpy(), problems.flat.values[:, networks.columns]
    margin = _MARGIN_NATS_PER_ROOT_BEAM * math.sqrt(rules.beam) * float(np.abs(weights).sum())
    width = _WIDTH_PER_ROOT_BEAM * math.sqrt(rules.beam) * task.models.at_every_step(task.features).norm
    neural = NeuralRules(neural_beam, width, math.inf if rules.keep_alternatives else margin)
    last_stacks = problems.flat.graph.depths[problems.bounds["node"][1:] - 2]
    searches = _allocate(problems, last_stacks, sizes)
    starts, buffer = searches.parts["hypothesis"][:-1], np.empty(len(searches.work.candidates), STEP)
    # Each hypothesis has a row of the pool for its state, and the sums of its neural values.
    pool, rows = StatePool(networks.start), np.empty(len(searches.work.hypotheses), np.int64)
    rows[starts], sums = np.arange(len(starts)), np.zeros((len(rows), len(weights)))
    in_use = deque([rows[starts]], maxlen=int(problems.flat.spans["progress"].max()))
    scored, all_values = [], []
    for stack in range(1, last_stacks.max() + 1):
        if (count := list_steps(problems, rules, scoring, searches, stack, neural, buffer)) == NO_ROOM:
            return None
        steps = buffer[:count].copy()
        source, option = steps["source"], steps["option"].copy()
        if not count:  # a lattice can have empty stacks
            keep_steps(problems, rules, scoring, searches, stack, neural, weights[:0], steps)
            continue
        values, state = networks.step(pool.state, rows[source], option, steps["is_last"].copy())
        gains = (values - estimates.take(option, 0)) @ weights  # the candidates' scores hold the estimates
        if not keep_steps(problems, rules, scoring, searches, stack, neural, gains, steps):
            return None
        new = np.flatnonzero(steps["is_new"] & ~steps["is_last"])
        targets = steps["target"][new]
        rows[targets] = pool.add(state, new, np.concatenate(in_use))
        sums[targets] = sums[source[new]] + values[new]
        in_use.append(rows[targets])
        scored.append(steps)
        all_values.append(values)

    steps, values = _joined(scored), np.concatenate(all_values)
    last, best_values = np.flatnonzero(steps["is_last"]), np.zeros((len(starts), len(weights)))
    last = last[np.argsort(steps["score"][last], kind="stable")]  # the best of each input is written last
    best_values[steps["input"][last]] = sums[steps["source"][last]] + values[last]
    arcs = steps[steps["target"] >= 0 if rules.keep_alternatives else steps["is_new"] | steps["is_last"]]
    return Searched(_graphs(problems, arcs, starts), best_values, steps, values)


def _allocate(problems: Problems, last_stacks: np.ndarray, sizes: Sizes) -> Searches:
    count, parts = len(last_stacks), np.zeros(len(problems.bounds), PART)
    parts["hypothesis"] = offsets_of(last_stacks * sizes.beam + 1)
    # A span leads into a stack from only one earlier stack, and so from one beam of hypotheses.
    parts["move"] = offsets_of(sizes.rings * np.minimum(sizes.beam * np.diff(problems.bounds["span"]), sizes.stack))
    candidates = sizes.stack + count * sizes.stack // 16
    work = allocate(sizes._replace(hypotheses=parts["hypothesis"][-1], rings=1))._replace(
        moves=np.empty((1, parts["move"][-1]), MOVE),
        candidates=np.empty(candidates, CANDIDATE),
        candidate_states=np.empty((candidates, sizes.lm_count), np.int32),
    )
    return Searches(parts, work, np.empty((count, sizes.rings), np.int32), np.empty((count, sizes.rings)))


def _joined(steps: list[np.ndarray]) -> np.ndarray:
    """Join records as bytes, which is many times faster than field by field."""
    return np.concatenate([part.view(np.uint8) for part in steps]).view(STEP)


def _graphs(problems: Problems, steps: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    """Split steps into each input's arcs. The best arc into a node comes last, as the reading of a best path needs."""
    steps = steps.take(np.lexsort((steps["score"], steps["target"])))
    arcs, inputs = np.empty(len(steps), ARC), steps["input"]
    arcs["score"], arcs["option"] = steps["score"], steps["option"] - problems.bounds["option"][inputs]
    arcs["source"], arcs["target"] = steps["source"] - starts[inputs], steps["target"] - starts[inputs]
    return np.split(arcs, np.searchsorted(inputs, np.arange(1, len(starts))))
