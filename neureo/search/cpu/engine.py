"""The CPU engine: shares inputs among workers, and runs the search kernel in memory that grows with need."""

import math
import threading
from collections.abc import Sequence
from functools import partial
from itertools import chain, pairwise
from typing import TYPE_CHECKING

import numpy as np

from neureo.core.resources import torch_threads
from neureo.search.cpu.stacks import search_all
from neureo.search.cpu.workspace import Sizes, Workspace, allocate
from neureo.search.engine import HostThreads, Request
from neureo.search.problem.arrays import ARC, Problems, Scoring, SearchRules
from neureo.search.problem.inputs import SearchInput, Task
from neureo.search.problem.matching import most_gaps
from neureo.search.results import NBest

if TYPE_CHECKING:
    from neureo.search.cpu.neural_search import Searched

# A task of few words keeps its arrays in the cache, but networks are faster when one call serves many inputs.
_TASK_WORDS = 500
_NEURAL_TASK_STEPS = 36_000  # a task's words times the beam
_USUAL_BEAM = 24
_USUAL_LENGTH = 25
_FIRST_ROOM = 256  # a huge beam is seldom filled, so memory starts small and grows with need


class CompiledEngine:
    """Searches on the CPU. Any number of threads may call it at once, and each keeps a workspace of its own."""

    def __init__(self, workers: HostThreads, neural_beam: int | None) -> None:
        """`neural_beam` is None for a model without neural state."""
        self._workers, self._neural_beam, self._local = workers, neural_beam, threading.local()

    def decode(self, inputs: Sequence[SearchInput], request: Request) -> list[NBest]:
        tasks = self._tasks(inputs, self._task_words(request.rules))
        members = ([inputs[index] for index in task] for task in tasks)
        with torch_threads(1):
            lists = chain.from_iterable(self._workers.map(partial(self._decode_task, request), members))
            found = dict(zip(chain(*tasks), lists, strict=True))
        return [found[index] for index in range(len(inputs))]

    def sentences_wanted(self, rules: SearchRules) -> int:
        return self._task_words(rules) // _USUAL_LENGTH

    def search(self, problems: Problems, scoring: Scoring, rules: SearchRules) -> list[np.ndarray]:
        """Search problems without neural state, and return the arcs of each input's search graph."""
        graphs: list[np.ndarray] = []
        ends = np.empty(len(problems.bounds) - 1, np.int64)
        room = min(rules.beam, _FIRST_ROOM)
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

    def search_with_networks(self, task: Task, scoring: Scoring, rules: SearchRules, nbest: int = 1) -> "Searched":
        """Search a task that has neural state. A long list widens the neural beam, to have enough entries."""
        from neureo.search.cpu.neural_search import search  # it imports PyTorch

        assert self._neural_beam is not None
        neural_beam, room = max(self._neural_beam, 2 * math.isqrt(nbest)), min(rules.beam, _FIRST_ROOM)
        while (found := search(task, scoring, rules, neural_beam, _sizes(task.problems, rules, room))) is None:
            room *= 2
        return found

    def _decode_task(self, request: Request, inputs: list[SearchInput]) -> list[NBest]:
        task = request.build(inputs)
        if task.networks is None:
            return request.read(task, self.search(task.problems, request.scoring, request.rules))
        found = self.search_with_networks(task, request.scoring, request.rules, request.nbest)
        return request.read(task, found.graphs, found.best_values if request.nbest == 1 else None)

    def _task_words(self, rules: SearchRules) -> int:
        return _NEURAL_TASK_STEPS // max(rules.beam, _USUAL_BEAM) if self._neural_beam else _TASK_WORDS

    def _tasks(self, inputs: Sequence[SearchInput], most: int) -> list[list[int]]:
        """Group the inputs, longest first, so that those of a task take as many steps and the workers end together."""
        sizes = [len(source.lattice.words) + 1 for source in inputs]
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
        beam=room,
        hypotheses=_power_of_two(stacks * min(room, rules.beam)),
        gaps=_power_of_two(max(most_gaps(problems), 8)),
        rings=_power_of_two(problems.flat.spans["progress"].max(initial=8)),
        stack=_power_of_two(128 * room),
        lm_count=problems.lm_count,
        pruning_keep=rules.pruning_keep,
    )


def _power_of_two(least: int) -> int:
    return 1 << (int(least) - 1).bit_length()
