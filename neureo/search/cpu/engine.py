"""The CPU engine: shares inputs among workers, and runs the search kernel in memory that grows with need."""

import threading
from collections.abc import Sequence
from functools import partial
from itertools import chain, pairwise

import numpy as np

from neureo.search.cpu.stacks import search_all
from neureo.search.cpu.workspace import Sizes, Workspace, allocate
from neureo.search.engine import HostThreads, Request
from neureo.search.hardware import torch_threads
from neureo.search.problem.arrays import ARC, Problems, Scoring, SearchRules
from neureo.search.problem.inputs import SearchInput
from neureo.search.problem.matching import most_gaps
from neureo.search.results import NBest

# A task of few words keeps its arrays in the cache, but networks are faster when one call serves many inputs.
_TASK_WORDS = 500
_NEURAL_TASK_STEPS = 24_000  # a task's words times the neural beam
_USUAL_LENGTH = 25


class CompiledEngine:
    """Searches on the CPU. Any number of threads may call it at once, and each keeps a workspace of its own."""

    def __init__(self, workers: HostThreads, neural_beam: int | None) -> None:
        """`neural_beam` is None for a model without neural state."""
        self._workers, self._neural_beam, self._local = workers, neural_beam, threading.local()
        self._task_words = _NEURAL_TASK_STEPS // max(neural_beam, 12) if neural_beam else _TASK_WORDS

    def decode(self, inputs: Sequence[SearchInput], request: Request) -> list[NBest]:
        tasks = self._tasks(inputs)
        members = ([inputs[index] for index in task] for task in tasks)
        with torch_threads(1):
            lists = chain.from_iterable(self._workers.map(partial(self._decode_task, request), members))
            found = dict(zip(chain(*tasks), lists, strict=True))
        return [found[index] for index in range(len(inputs))]

    def sentences_wanted(self, rules: SearchRules) -> int:
        return self._task_words // _USUAL_LENGTH

    def search(self, problems: Problems, scoring: Scoring, rules: SearchRules) -> list[np.ndarray]:
        """Search without the networks, and return the arcs of each input's search graph."""
        graphs: list[np.ndarray] = []
        ends = np.empty(len(problems.bounds) - 1, np.int64)
        # A huge beam is seldom filled, so memory starts small and grows with need.
        room = min(rules.beam, 256)
        while len(graphs) < len(ends):
            work, first = self._workspace(_sizes(problems, rules, room)), len(graphs)
            nodes = problems.bounds["node"][-1] - problems.bounds["node"][first]
            arcs = np.empty((nodes + 64) * (4 * room if rules.keep_alternatives else 1), ARC)
            end = search_all(problems, first, rules, scoring, work, arcs, ends)
            graphs += [arcs[start:stop] for start, stop in pairwise([0, *ends[first:end].tolist()])]
            if end < len(ends):
                work.slots.fill(-1)
                room *= 2
        return graphs

    def _decode_task(self, request: Request, inputs: list[SearchInput]) -> list[NBest]:
        task = request.build(inputs)
        if task.networks is None or self._neural_beam is None:
            return request.read(task, self.search(task.problems, request.scoring, request.rules))
        from neureo.search.cpu.neural_search import rescore

        graphs = self.search(task.problems, request.scoring, request.rules._replace(keep_alternatives=True))
        return request.read(task, *rescore(task, graphs, self._neural_beam, request.nbest))

    def _tasks(self, inputs: Sequence[SearchInput]) -> list[list[int]]:
        """Group the inputs, longest first, so that those of a task take as many steps and the workers end together."""
        sizes = [len(source.lattice.words) + 1 for source in inputs]
        most = self._task_words
        tasks: list[list[int]] = []
        threads, left, room = self._workers.available, sum(sizes), 0
        for index in sorted(range(len(inputs)), key=lambda index: -sizes[index]):
            if sizes[index] > room:
                tasks.append([])
                room = most if threads == 1 else min(most, max(left // (2 * threads), most // 8))
            tasks[-1].append(index)
            left, room = left - sizes[index], room - sizes[index]
        return tasks

    def _workspace(self, sizes: Sizes) -> Workspace:
        # Sizes are powers of two, so neighbouring calls mostly ask for the same.
        if getattr(self._local, "sizes", None) != sizes:
            self._local.work, self._local.sizes = allocate(sizes), sizes
        return self._local.work


def _sizes(problems: Problems, rules: SearchRules, room: int) -> Sizes:
    stacks = max(int(problems.flat.graph.depths.max()) + 1, 128)
    return Sizes(
        hypotheses=_power_of_two(stacks * min(room, rules.beam)),
        gaps=_power_of_two(max(most_gaps(problems), 8)),
        rings=_power_of_two(problems.flat.spans["progress"].max(initial=8)),
        stack=_power_of_two(128 * room),
        lm_count=problems.lm_count,
        pruning_keep=rules.pruning_keep,
    )


def _power_of_two(least: int) -> int:
    return 1 << (int(least) - 1).bit_length()
