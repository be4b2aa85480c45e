"""Groups inputs into batches that fit the device, while host threads build the next ones and read the last."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from neureo.core.devices import numbered
from neureo.core.errors import NeureoError
from neureo.core.parallel import map_ahead
from neureo.core.resources import torch_threads
from neureo.lm.table import LmTable
from neureo.search.engine import Request
from neureo.search.gpu.graphs import StepGraphs
from neureo.search.gpu.memory import (
    NeuralSizes,
    bytes_expected,
    bytes_needed,
    is_out_of_memory,
    memory_budget,
    runs_within,
    tensor_bytes,
)
from neureo.search.gpu.ngrams import DeviceLms
from neureo.search.gpu.packing import Packed, pack
from neureo.search.gpu.stacks import Search, SearchedArcs, make_neural_steps, make_tables
from neureo.search.problem.arrays import ARC, Problem, Scoring, SearchRules
from neureo.search.problem.inputs import SearchInput, Task
from neureo.search.results import NBest

Result = TypeVar("Result")
Build = Callable[[list[SearchInput]], Task]

_HUGE_BEAM = 1024
_TASKS_AHEAD = 3  # the most that are built, or wait to be read, while the device searches one
_TASKS_WANTED = 8  # in one call, so that a task has inputs of like length, and only the first is waited for
_USUAL_LENGTH = 25
_TOLERATED = 1.25  # times its room: a task only a little larger than expected is not worth a second, small batch
_READING_SHARE = 1 / 8  # of the budget, for the networks to score lists with
_SAMPLED_INPUTS = 32


class _PackedBatch(NamedTuple):
    inputs: np.ndarray  # of a task, longest first
    packed: Packed


class _Built(NamedTuple):
    places: list[int]  # of the task's inputs among all
    task: Task
    problems: list[Problem]
    neural: NeuralSizes
    room: int  # the bytes that its search may take
    batches: list[_PackedBatch]  # one, unless the problems turned out larger than expected


class BatchedEngine:
    """Searches many inputs at once on one device. On a GPU it replays each step as a CUDA graph."""

    def __init__(self, lms: list[LmTable], has_networks: bool, device: str, threads: int) -> None:
        self._models, self._device, self._threads = lms, numbered(device), threads
        self._ahead = 0 if self._device.type == "cpu" and threads == 1 else min(threads, _TASKS_AHEAD)
        self._live_tasks = 2 * self._ahead + 1
        self._budget = memory_budget(self._device)
        self._neural = None if has_networks else NeuralSizes()  # measured when a call first has many inputs
        self.search_seconds = 0.0  # of wall time in the search of batches; all other time is the host's
        self.use_graphs(self._device.type == "cuda")

    def use_graphs(self, is_on: bool) -> None:
        """Choose between replayed and eager steps. Without a GPU, a replay is only of use as a check."""
        self.graphs = StepGraphs(self._device, self._budget) if is_on else None
        self._device_lms: DeviceLms | None = None  # moved to the device by the next call

    def sentences_wanted(self, rules: SearchRules) -> int:
        """Return how many inputs of usual length a call of `decode` needs to keep the device busy."""
        return _TASKS_WANTED * max(self._budget // self._expected(_USUAL_LENGTH, _USUAL_LENGTH, rules), 1)

    def decode(self, inputs: Sequence[SearchInput], request: Request) -> list[NBest]:
        scoring, rules, build, read = request.scoring, request.rules, request.build, request.read
        if self._device_lms is None:
            self._device_lms = DeviceLms(self._models, self._device, as_tensors=self.graphs is not None)
            self._budget = memory_budget(self._device)
        # Tensors are as wide as the beam even where it is empty. So a huge one is reached by steps, and a sentence
        # is done as soon as nothing was cut for lack of room.
        first_rules = rules if rules.beam <= _HUGE_BEAM else rules._replace(beam=_HUGE_BEAM // 8)
        lattices = sorted(enumerate(source.lattice for source in inputs), key=lambda item: -item[1].final_node)
        budget = max(self._budget - tensor_bytes(*(source.encoding for source in inputs)), self._budget // 4)
        budget -= int(_READING_SHARE * self._budget) if rules.keep_alternatives else 0
        found: dict[int, NBest] = {}
        unread: list[list[int]] = []

        def finish(searched: tuple[_Built, list[np.ndarray]]) -> None:
            built, graphs = searched
            if (lists := self._if_it_fits(partial(read, built.task, graphs), len(built.places))) is None:
                unread.extend(_halves(built.places))
            else:
                found.update(zip(built.places, lists, strict=True))

        prepare = partial(self._build, inputs, build=build, budget=budget, rules=first_rules)
        with torch_threads(self._threads):
            if self._neural is None and len(inputs) > _SAMPLED_INPUTS:
                sample = lattices[:: -(-len(inputs) // _SAMPLED_INPUTS)]
                self._neural = prepare([place for place, _ in sample])[0].neural
            sizes = {place: self._expected(its.final_node, len(its.words), first_rules) for place, its in lattices}
            searched = (
                (built, self._search_task(built, scoring, first_rules, rules.beam))
                for group in map_ahead(prepare, runs_within(sizes, budget), self._ahead)
                for built in group
            )
            deque(map_ahead(finish, searched, self._ahead), maxlen=0)
        for places in unread:
            again = self.decode([inputs[place] for place in places], request)
            found.update(zip(places, again, strict=True))
        return [found[place] for place in range(len(inputs))]

    def _expected(self, nodes: int, edges: int, rules: SearchRules) -> int:
        return bytes_expected(nodes, edges, self._neural or NeuralSizes(), self._live_tasks, rules)

    def _build(
        self, inputs: Sequence[SearchInput], places: list[int], build: Build, budget: int, rules: SearchRules
    ) -> list[_Built]:
        """Build one task, or smaller ones if its networks do not fit the device."""

        def whole() -> list[_Built]:
            task = build([inputs[place] for place in places])
            problems, edges = task.problems.each(), len(task.options.source_words)
            neural = NeuralSizes.of(task.networks, edges)
            if task.networks is not None:
                share = _READING_SHARE * self._budget / max(self._ahead, 1)
                task.networks.most_rows = max(int(share / (2 * neural.state + neural.work)), 1)
            room = max(budget - int(self._live_tasks * edges * neural.context), budget // 4)
            built = _Built(places, task, problems, neural, room, [])
            searchable = [index for index, problem in enumerate(problems) if len(problem.spans)]
            return [built._replace(batches=_batches(built, searchable, rules))]

        return self._if_it_fits(whole, len(places)) or [
            built for half in _halves(places) for built in self._build(inputs, half, build, budget, rules)
        ]

    def _search_task(self, built: _Built, scoring: Scoring, rules: SearchRules, full_beam: int) -> list[np.ndarray]:
        graphs = [np.empty(0, ARC)] * len(built.problems)
        pending = deque((batch, rules) for batch in built.batches)
        while pending:
            batch, rules = pending.popleft()
            search = partial(self._search, built.task, batch, scoring, rules, may_widen=rules.beam < full_beam)
            start = time.perf_counter()
            outcome = self._if_it_fits(search, len(batch.inputs))
            self.search_seconds += time.perf_counter() - start
            if outcome is None:
                again = _halves(batch.inputs.tolist())
            else:
                found, was_cut = outcome
                for index, arcs in zip(batch.inputs, found, strict=True):
                    graphs[index] = arcs
                again = [batch.inputs[was_cut].tolist()]
                rules = rules._replace(beam=min(4 * rules.beam, full_beam))
            for members in again:
                pending.extend((part, rules) for part in _batches(built, members, rules))
        return graphs

    @torch.inference_mode()
    def _search(
        self, task: Task, batch: _PackedBatch, scoring: Scoring, rules: SearchRules, may_widen: bool
    ) -> SearchedArcs:
        assert self._device_lms is not None
        neural = make_neural_steps(task, batch.inputs, batch.packed, to_replay=self.graphs is not None)
        tables = make_tables(batch.packed, rules, scoring, self._device_lms, neural, self._device)
        if self.graphs is None:
            return Search(tables, rules, may_widen).run(batch.packed)
        return self.graphs.run(tables, batch.packed, rules, may_widen)

    def _if_it_fits(self, work: Callable[[], Result], sentences: int) -> Result | None:
        try:
            return work()
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            if self.graphs is not None:
                self.graphs.clear()
            if sentences == 1:
                raise NeureoError(f"One sentence does not fit the memory of {self._device}. Lower --beam.") from None
            return None


def _batches(built: _Built, members: list[int], rules: SearchRules) -> list[_PackedBatch]:
    order = sorted(members, key=lambda index: -built.problems[index].graph.depths[-1])
    sizes = {index: bytes_needed(built.problems[index], built.neural, rules) for index in order}
    runs = runs_within(sizes, int(_TOLERATED * built.room))
    return [_PackedBatch(np.array(run), pack([built.problems[index] for index in run])) for run in runs]


def _halves(items: list[int]) -> list[list[int]]:
    return [items[: len(items) // 2], items[len(items) // 2 :]]
