"""How much of a device's memory a batch takes. The estimates are rough, and running out is survived by halving."""

from collections.abc import Iterator, Mapping

import torch

from neureo.search.batched.stacks import CANDIDATES_PER_PLACE, MOVES_PER_PLACE, NEURAL_PER_PLACE
from neureo.search.problem.arrays import Problem, Rules
from neureo.search.problem.matching import window

CPU_BUDGET = 2**27  # bytes; larger batches only fall out of the caches
_LARGEST_BUDGET = 2**33  # the host holds the problems of a few batches at once
# What is expected of an input before its problem is built.
_SPANS_PER_EDGE, _OPTIONS_PER_SPAN, _LONGEST_STEP = 3, 20, 5


def memory_budget(device: torch.device) -> int:
    return min(torch.cuda.mem_get_info(device)[0] // 2, _LARGEST_BUDGET) if device.type == "cuda" else CPU_BUDGET


def bytes_expected(nodes: int, edges: int, rules: Rules) -> int:
    slack = min(rules.limit, nodes)
    return _bytes(nodes, max(nodes, 1), slack, _SPANS_PER_EDGE * edges, _OPTIONS_PER_SPAN, _LONGEST_STEP, rules)


def bytes_needed(problem: Problem, state_bytes: int, rules: Rules) -> int:
    """`state_bytes` are those of one hypothesis' neural state."""
    spans, graph = problem.spans, problem.graph
    options, step = int((spans["end_option"] - spans["first_option"]).max()), int(spans["progress"].max())
    own = _bytes(len(graph.depths), int(graph.depths[-1]), window(graph), len(spans), options, step, rules)
    return own + rules.beam * state_bytes * (step + 8 * NEURAL_PER_PLACE)  # a network works on several copies


def runs_within(sizes: Mapping[int, int], budget: int) -> Iterator[list[int]]:
    """Runs of the keys. Each is padded to its largest member."""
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
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or "can't allocate memory" in str(error)


def _bytes(nodes: int, length: int, slack: int, spans: int, options: int, longest_step: int, rules: Rules) -> int:
    in_window = spans * min(1.0, 2 * (2 * slack + 1) / length)
    moves = in_window * (200 + 4 * slack + 20 * longest_step)
    candidates = MOVES_PER_PLACE * (40 * options + 200 * slack)
    arcs = 64 * length * (CANDIDATES_PER_PLACE if rules.keep_alternatives else 1)
    tables = 20 * nodes**2 + 64 * length * in_window + 200 * spans * options
    return int(rules.beam * (moves + candidates + arcs) + tables)
