"""Estimates how much of a device's memory a batch takes. The estimates are rough; a batch that runs out is halved."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import torch

from neureo.search.gpu.stacks import CANDIDATES_PER_PLACE, MOVES_PER_PLACE, NEURAL_PER_PLACE
from neureo.search.neural_states import Networks
from neureo.search.problem.arrays import Problem, SearchRules
from neureo.search.problem.matching import window

CPU_BUDGET = 2**27  # bytes; larger batches only fall out of the caches
_LARGEST_BUDGET = 2**33  # the host holds the problems of a few batches at once
# Eager steps, the graphs' own pool, the buckets that are kept, and padding may each take as much as the budget.
_BUDGETS_IN_USE = 4
# cuBLAS, cuDNN, the CUDA runtime and the CPU allocate outside PyTorch's allocator, and raise a plain RuntimeError.
_ALLOCATION_FAILURES = ("_ALLOC_FAILED", "_ALLOCATION_FAILED", "out of memory", "allocate memory", "not enough memory")
# What is expected of an input before its problem is built.
_SPANS_PER_EDGE, _OPTIONS_PER_SPAN, _LONGEST_STEP = 3, 20, 5


class NeuralSizes(NamedTuple):
    """The bytes that a model's networks take."""

    context: float = 0  # for each edge of a task, for as long as the task lives
    state: int = 0  # for each hypothesis
    work: int = 0  # for each row that they advance

    @classmethod
    def of(cls, networks: Networks | None, edges: int) -> "NeuralSizes":
        if networks is None:
            return cls()
        state = sum(tensor[0].nbytes for tensor in networks.start)
        # A context is made from as much again, which a feature may keep.
        return cls(2 * tensor_bytes(networks.contexts) / edges, state, networks.working_bytes)

    def in_search(self, longest_step: int, rules: SearchRules) -> int:
        return rules.beam * (longest_step * self.state + NEURAL_PER_PLACE * (self.state + self.work))


def tensor_bytes(*holders: object) -> int:
    """Count the bytes of the tensors in these collections and objects, without the parameters of modules."""
    seen: dict[int, object] = {}
    storages: dict[int, int] = {}
    pending = list(holders)
    while pending:
        if id(item := pending.pop()) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, torch.Tensor):
            storages[item.untyped_storage().data_ptr()] = item.untyped_storage().nbytes()
        elif isinstance(item, dict | tuple | list):
            pending.extend(item.values() if isinstance(item, dict) else item)
        elif hasattr(item, "__dict__") and not callable(item):
            pending.extend(vars(item).values())
    return sum(storages.values())


def memory_budget(device: torch.device) -> int:
    if device.type != "cuda":
        return CPU_BUDGET
    return min(torch.cuda.mem_get_info(device)[0] // _BUDGETS_IN_USE, _LARGEST_BUDGET)


def bytes_expected(nodes: int, edges: int, neural: NeuralSizes, live_tasks: int, rules: SearchRules) -> int:
    """Estimate the bytes of an input that is not yet built, with its like in the tasks built or read meanwhile."""
    slack = min(rules.limit, nodes)
    own = _bytes(nodes, max(nodes, 1), slack, _SPANS_PER_EDGE * edges, _OPTIONS_PER_SPAN, _LONGEST_STEP, rules)
    return own + neural.in_search(_LONGEST_STEP, rules) + int(live_tasks * edges * neural.context)


def bytes_needed(problem: Problem, neural: NeuralSizes, rules: SearchRules) -> int:
    """Estimate the bytes that the search of a built problem takes."""
    spans, graph = problem.spans, problem.graph
    options, step = int((spans["end_option"] - spans["first_option"]).max()), int(spans["progress"].max())
    own = _bytes(len(graph.depths), int(graph.depths[-1]), window(graph), len(spans), options, step, rules)
    return own + neural.in_search(step, rules)


def runs_within(sizes: Mapping[int, int], budget: int) -> Iterator[list[int]]:
    """Split the keys into runs that fit the budget when each member is padded to the largest of its run."""
    run: list[int] = []
    largest = 0
    for member, size in sizes.items():
        if run and (len(run) + 1) * max(largest, size) > budget:
            yield run
            run, largest = [], 0
        run.append(member)
        largest = max(largest, size)
    if run:
        yield run


def is_out_of_memory(error: BaseException) -> bool:
    is_named = any(failure in str(error) for failure in _ALLOCATION_FAILURES)
    return is_named or isinstance(error, torch.OutOfMemoryError | MemoryError)


def _bytes(nodes: int, length: int, slack: int, spans: int, options: int, longest_step: int, rules: SearchRules) -> int:
    in_window = spans * min(1.0, 2 * (2 * slack + 1) / length)
    moves = in_window * (200 + 4 * slack + 20 * longest_step)
    candidates = MOVES_PER_PLACE * (40 * options + 200 * slack)
    arcs = 64 * length * (CANDIDATES_PER_PLACE if rules.keep_alternatives else 1)
    tables = 20 * nodes**2 + 64 * length * in_window + 400 * spans * options
    return int(rules.beam * (moves + candidates + arcs) + tables)
