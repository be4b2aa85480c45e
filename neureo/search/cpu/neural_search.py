"""Adds the scores of neural states to the compiled search."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import helper, kernel, mix, record_type
from neureo.search.neural_states import StatePool
from neureo.search.problem.arrays import ARC
from neureo.search.problem.inputs import Task

# --- Which steps along a search graph the networks shall score next.

_NODE = record_type(to_end="f8", stack="i4")  # `to_end`: the best score from here on; -inf at a dead end
# A step from a hypothesis along an arc. `host` numbers the hypothesis that it becomes, or that it merges with.
STEP = record_type(score="f8", text="u8", input="i4", parent="i4", node="i4", option="i4", host="i4")


class Graphs(NamedTuple):
    """Nodes and options are numbered through the task, and an arc's score is its own."""

    nodes: np.ndarray  # [node] _NODE
    arc_offsets: np.ndarray  # [node + 1]: the arcs that leave each node
    arcs: np.ndarray  # [arc] ARC
    spellings: Ragged  # [option][word]


@kernel
def index_arcs(arcs: np.ndarray, progress: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arcs come stack by stack. Keep those that lead to the end, by the node that they leave."""
    nodes, so_far = np.zeros(starts[-1], _NODE), np.full(starts[-1], -np.inf)
    for node in nodes:
        node.to_end = -np.inf
    for index in range(len(starts) - 1):
        so_far[starts[index]] = nodes[starts[index + 1] - 1].to_end = 0.0
    for arc in arcs:
        so_far[arc.target] = max(so_far[arc.target], arc.score)
        nodes[arc.target].stack = nodes[arc.source].stack + progress[arc.option]
    offsets = np.zeros(len(nodes) + 2, np.int64)
    for arc in arcs[::-1]:
        arc.score -= so_far[arc.source]
        nodes[arc.source].to_end = max(nodes[arc.source].to_end, arc.score + nodes[arc.target].to_end)
        offsets[arc.source + 2] += nodes[arc.target].to_end > -np.inf
    offsets = np.cumsum(offsets)
    kept = np.empty(offsets[-1], ARC)
    for arc in arcs:
        if nodes[arc.target].to_end > -np.inf:
            kept[offsets[arc.source + 1]] = arc
            offsets[arc.source + 1] += 1
    return nodes, offsets[:-1], kept


@kernel
def propose(
    graphs: Graphs,
    live: np.ndarray,
    order: np.ndarray,
    first_new: int,
    stack: int,
    beam: int,
    width: float,
    keep_alternatives: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The steps into a stack that the networks shall score, and the rows of `live` that they leave; the steps that
    merge with them; and the rows that have arcs left. `order` goes through `live` input by input.
    """
    nodes, offsets, arcs, _ = graphs
    room = 0
    for parent in live:
        room += offsets[parent.node + 1] - offsets[parent.node]
    steps, priorities, rows, parents = (
        np.empty(room, STEP),
        np.empty(room),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
    )
    new, others, is_live = np.empty(room, STEP), np.empty(room, STEP), np.zeros(len(live), np.bool_)
    new_count = other_count = count = 0
    best = -np.inf  # of all the paths that are still open
    for place in range(len(live)):
        parent = live[order[place]]
        for index in range(offsets[parent.node], offsets[parent.node + 1]):
            arc = arcs[index]
            if nodes[arc.target].stack < stack:
                continue
            priority = parent.score + arc.score + nodes[arc.target].to_end
            best = max(best, priority)
            is_live[order[place]] |= nodes[arc.target].stack > stack
            if nodes[arc.target].stack == stack:
                step, priorities[count], rows[count] = steps[count], priority, order[place]
                step.score, step.text, step.input = parent.score + arc.score, parent.text, parent.input
                step.parent, step.node, step.option = parent.host, arc.target, arc.option
                count += 1
        if place + 1 < len(live) and live[order[place + 1]].input == parent.input:
            continue
        first = new_count
        for index in np.argsort(-priorities[:count], kind="mergesort"):
            step, has_room = steps[index], new_count - first < beam and priorities[index] >= best - width
            if not (has_room or keep_alternatives):
                break
            _spell(graphs.spellings, step)
            # Another way to the same words would crowd out other words, for much the same values.
            twin = _find_twin(new, first, new_count, step, has_room) if count > beam or not has_room else -1
            if twin >= 0:
                step.host = first_new + twin
                others[other_count] = step
                other_count += keep_alternatives
            elif has_room:
                step.host = first_new + new_count
                new[new_count], parents[new_count] = step, rows[index]
                new_count += 1
        count, best = 0, -np.inf
    return new[:new_count], parents[:new_count], others[:other_count], np.flatnonzero(is_live)


@helper
def _spell(spellings: Ragged, step: np.record) -> None:
    for word in range(spellings.offsets[step.option], spellings.offsets[step.option + 1]):
        step.text = mix(step.text, spellings.values[word] + 1)


@helper
def _find_twin(new: np.ndarray, first: int, end: int, step: np.record, same_text: bool) -> int:
    for index in range(first, end):
        if new[index].node == step.node and (new[index].text == step.text or not same_text):
            return index
    return -1


# --- Neural state after the compiled engine: a second beam search, over the search graph of the first.
#
# The graph gives each node's best way to the end, so a narrow beam is enough. Hypotheses form a tree, in which a prefix
# is scored once for all that follow it. One call of the networks fills a stack for every input of a task.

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
    estimates = task.problems.flat.values[:, networks.columns]  # which the graphs' scores hold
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
        gains, new_sums = (values - estimates[new["option"]]) @ weights, sums[parents] + values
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
