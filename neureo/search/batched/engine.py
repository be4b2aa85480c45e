"""Groups inputs into batches that fit the device. Host threads build the next ones and read the last meanwhile."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from neureo.errors import NeureoError
from neureo.lm.table import LmTable
from neureo.search.batched.memory import bytes_expected, bytes_needed, is_out_of_memory, memory_budget, runs_within
from neureo.search.batched.neural import NeuralSteps
from neureo.search.batched.packing import Packed, pack
from neureo.search.batched.stacks import Search
from neureo.search.batched.streams import StreamModels
from neureo.search.hardware import torch_threads
from neureo.search.lists.results import NBest
from neureo.search.problem.arrays import ARC, Problem, Rules, Scoring
from neureo.search.problem.inputs import SearchInput, Task

Result = TypeVar("Result")
Build = Callable[[list[SearchInput]], Task]
Read = Callable[[Task, list[np.ndarray]], list[NBest]]  # from the arcs of each input's search graph

_HUGE_BEAM = 1024
_TASKS_AHEAD = 3  # the most that are built, or wait to be read, while the device searches one
_TASKS_WANTED = 8  # in one call, so that a task has inputs of like length, and only the first is waited for
_USUAL_LENGTH = 25
_TOLERATED = 1.5  # times the budget: a task only a little larger than expected is not worth a second, small batch


class _Batch(NamedTuple):
    inputs: np.ndarray  # of a task, longest first
    packed: Packed


class _Built(NamedTuple):
    places: list[int]  # of the task's inputs among all
    task: Task
    problems: list[Problem]
    batches: list[_Batch]  # one, unless the problems turned out larger than expected


class BatchedEngine:
    def __init__(self, streams: list[LmTable], device: str, threads: int) -> None:
        self._device, self._threads = torch.device(device), threads
        self._streams = StreamModels(streams, self._device)
        self._budget = memory_budget(self._device)

    def sentences_wanted(self, rules: Rules) -> int:
        """How many inputs of usual length a call of `decode` needs to keep the device busy."""
        return _TASKS_WANTED * max(self._budget // bytes_expected(_USUAL_LENGTH, _USUAL_LENGTH, rules), 1)

    def decode(
        self, inputs: Sequence[SearchInput], scoring: Scoring, rules: Rules, build: Build, read: Read
    ) -> list[NBest]:
        # Tensors are as wide as the beam even where it is empty. So a huge one is reached by steps, and a sentence
        # is done as soon as nothing was cut for lack of room.
        first_rules = rules if rules.beam <= _HUGE_BEAM else rules._replace(beam=_HUGE_BEAM // 8)
        lattices = sorted(enumerate(source.lattice for source in inputs), key=lambda item: -item[1].final_node)
        sizes = {
            place: bytes_expected(lattice.final_node, len(lattice.words), first_rules) for place, lattice in lattices
        }
        is_serial = self._device.type == "cpu" and self._threads == 1
        ahead = 0 if is_serial else min(self._threads, _TASKS_AHEAD)
        found: dict[int, NBest] = {}

        def finish(built: _Built, graphs: list[np.ndarray]) -> None:
            found.update(zip(built.places, read(built.task, graphs), strict=True))

        with torch_threads(self._threads), _Inline() if is_serial else ThreadPoolExecutor(self._threads) as host:
            buildings = (
                host.submit(self._build, inputs, places, build, first_rules)
                for places in runs_within(sizes, self._budget)
            )
            readings = (
                host.submit(finish, built, self._search_task(built, scoring, first_rules, rules.beam))
                for group in _results(buildings, ahead)
                for built in group
            )
            deque(_results(readings, ahead), maxlen=0)
        return [found[place] for place in range(len(inputs))]

    def _build(self, inputs: Sequence[SearchInput], places: list[int], build: Build, rules: Rules) -> list[_Built]:
        """One task, or smaller ones if its networks do not fit the device."""

        def whole() -> list[_Built]:
            task = build([inputs[place] for place in places])
            problems = task.problems.each()
            searchable = [index for index, problem in enumerate(problems) if len(problem.spans)]
            return [_Built(places, task, problems, self._batches(task, problems, searchable, rules))]

        return self._if_it_fits(whole, len(places)) or [
            built for half in _halves(places) for built in self._build(inputs, half, build, rules)
        ]

    def _batches(self, task: Task, problems: list[Problem], members: list[int], rules: Rules) -> list[_Batch]:
        state_bytes = sum(tensor.nbytes for tensor in task.networks.start) // len(problems) if task.networks else 0
        order = sorted(members, key=lambda index: -problems[index].graph.depths[-1])
        sizes = {index: bytes_needed(problems[index], state_bytes, rules) for index in order}
        runs = runs_within(sizes, int(_TOLERATED * self._budget))
        return [_Batch(np.array(run), pack([problems[index] for index in run])) for run in runs]

    def _search_task(self, built: _Built, scoring: Scoring, rules: Rules, full_beam: int) -> list[np.ndarray]:
        graphs = [np.empty(0, ARC)] * len(built.problems)
        pending = deque((batch, rules) for batch in built.batches)
        while pending:
            batch, rules = pending.popleft()
            outcome = self._if_it_fits(partial(self._search, built.task, batch, scoring, rules), len(batch.inputs))
            if outcome is None:
                again = _halves(batch.inputs.tolist())
            else:
                found, was_cut = outcome
                for index, arcs in zip(batch.inputs, found, strict=True):
                    graphs[index] = arcs
                again = [batch.inputs[was_cut].tolist()] if rules.beam < full_beam else []
                rules = rules._replace(beam=min(4 * rules.beam, full_beam))
            for members in again:
                pending.extend((part, rules) for part in self._batches(built.task, built.problems, members, rules))
        return graphs

    @torch.inference_mode()
    def _search(self, task: Task, batch: _Batch, scoring: Scoring, rules: Rules) -> tuple[list[np.ndarray], np.ndarray]:
        first_options = task.problems.bounds["option"][batch.inputs]
        neural = NeuralSteps(task.networks, batch.inputs, first_options, batch.packed) if task.networks else None
        return _run(Search(batch.packed, rules, scoring, self._streams, neural, self._device), batch.packed)

    def _if_it_fits(self, work: Callable[[], Result], sentences: int) -> Result | None:
        try:
            return work()
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            if sentences == 1:
                raise NeureoError(f"One sentence does not fit the memory of {self._device}. Lower --beam.") from None
            return None


class _Inline(Executor):
    """Does the work at once, in the thread that asks."""

    def submit(self, function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(function(*arguments, **keywords))
        return future


def _results(futures: Iterable[Future[Result]], ahead: int) -> Iterator[Result]:
    """In order, with this many more already submitted."""
    pending: deque[Future[Result]] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _halves(items: list[int]) -> list[list[int]]:
    return [items[: len(items) // 2], items[len(items) // 2 :]]


def _run(search: Search, packed: Packed) -> tuple[list[np.ndarray], np.ndarray]:
    """Each sentence's arcs, and whether the beam's size cut any. The host first waits for the device at the end."""
    stacks = [search.step(stack) for stack in range(1, packed.lengths[0] + 1)]
    first = stacks[0]
    shape = (len(packed.lengths), len(stacks), first.scores.shape[1])
    scores, links = first.scores.new_full(shape, -torch.inf), first.links.new_empty((3, *shape), dtype=torch.int32)
    was_cut = torch.zeros_like(first.was_cut)
    for stack, arcs in enumerate(stacks):
        active = len(arcs.scores)
        scores[:active, stack], links[:, :active, stack] = arcs.scores, arcs.links
        was_cut[:active] |= arcs.was_cut
    is_real = scores > -torch.inf
    counts = is_real.sum((1, 2)).cpu().numpy()
    joined = np.empty(counts.sum(), ARC)
    joined["score"] = scores[is_real].cpu().numpy()
    joined["source"], joined["target"], joined["option"] = links[:, is_real].cpu().numpy()
    joined["option"] -= packed.option_offsets[:-1].repeat(counts)
    return np.split(joined, counts.cumsum()[:-1]), was_cut.cpu().numpy()
