"""Neural state after the compiled engine: a second beam search, over the search graph of the first.

The graph gives each node's best way to the end, so a narrow beam is enough. Hypotheses form a tree, in which a prefix
is scored once for all that follow it. One call of the networks fills a stack for every input of a task.
"""

import math
from collections.abc import Sequence

import numpy as np

from neureo.core.ragged import offsets_of
from neureo.search.cpu.neural_search import STEP, Graphs, index_arcs, propose
from neureo.search.neural_states import StatePool
from neureo.search.problem.arrays import ARC
from neureo.search.problem.inputs import Task

_NATS_PER_ROOT_BEAM = 1.0  # of the networks' values: how far under the best path a step may lie. Lists want all.


def rescore(
    task: Task, graphs: Sequence[np.ndarray], beam: int, count: int, log: list[tuple[np.ndarray, ...]] | None = None
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """New graphs for lists of `count` entries, whose scores hold the networks' values.

    For lists of one, also those values of each best path, [input, value].
    A `log` gets the options, whether they were last, and the values of all steps that are scored.
    """
    networks, (joined, starts, goals) = task.networks, _join(task, graphs)
    assert networks is not None
    beam, weights = max(beam, 2 * math.isqrt(count)), networks.weights.cpu().numpy()
    stand_ins = task.problems.flat.values[:, networks.columns]  # which the graphs' scores hold
    width = _NATS_PER_ROOT_BEAM * math.sqrt(beam) * float(np.abs(weights).sum()) if count == 1 else math.inf
    # The hypotheses with arcs still to try, with the rows of their states and the sums of their values.
    live, rows, sums = np.zeros(len(graphs), STEP), np.arange(len(graphs)), np.zeros((len(graphs), len(weights)))
    live["input"], live["node"] = np.arange(len(graphs)), starts
    pool, steps, best_sums, number = StatePool(networks.start), [], sums.copy(), 1
    for stack in range(1, joined.nodes["stack"].max() + 1):
        order = np.argsort(live["input"], kind="stable")
        new, parents, others, kept = propose(joined, live, order, number, stack, beam, width, count > 1)
        if not len(new):
            continue
        is_last = new["node"] == goals[new["input"]]
        values, new_state = networks.step(pool.state, rows[parents], new["option"].astype(np.int64), is_last)
        if log is not None:
            log.append((new["option"], is_last, values))
        gains, new_sums = (values - stand_ins[new["option"]]) @ weights, sums[parents] + values
        new["score"] += gains
        others["score"] += gains[others["host"] - number]
        finished = np.flatnonzero(is_last)[np.argsort(new["score"][is_last], kind="stable")]
        best_sums[new["input"][finished]] = new_sums[finished]  # the best of each input is written last
        rows = np.concatenate([rows[kept], pool.add(new_state, rows[kept])])
        live, sums = np.concatenate([live[kept], new]), np.concatenate([sums[kept], new_sums])
        steps += [others, new]
        number += len(new)
    return _split(task, np.concatenate(steps), goals, number), best_sums if count == 1 else None


def _join(task: Task, graphs: Sequence[np.ndarray]) -> tuple[Graphs, np.ndarray, np.ndarray]:
    """Also each input's first and last node."""
    sizes = [len(arcs) for arcs in graphs]
    starts = offsets_of([arcs["target"].max(initial=0) + 1 for arcs in graphs])
    arcs, bounds = np.concatenate(graphs, dtype=ARC), task.problems.bounds
    arcs["source"] += np.repeat(starts[:-1], sizes)
    arcs["target"] += np.repeat(starts[:-1], sizes)
    arcs["option"] += np.repeat(bounds["option"][:-1], sizes)
    spans = task.problems.flat.options["span"] + bounds["span"][task.options.input]
    progress = task.problems.flat.spans["progress"][spans]
    return Graphs(*index_arcs(arcs, progress, starts), task.options.target), starts[:-1], starts[1:] - 1


def _split(task: Task, steps: np.ndarray, goals: np.ndarray, goal: int) -> list[np.ndarray]:
    """Each input's graph. The best arc into a node comes last, as `best_path` wants it."""
    count, inputs = len(goals), steps["input"]
    arcs = np.empty(len(steps), ARC)
    arcs["score"], arcs["option"] = steps["score"], steps["option"] - task.problems.bounds["option"][inputs]
    arcs["source"] = steps["parent"]
    arcs["target"] = np.where(steps["node"] == goals[inputs], goal, steps["host"])
    order = np.lexsort((arcs["score"], arcs["target"], inputs))
    return np.split(arcs[order], np.searchsorted(inputs[order], np.arange(1, count)))
