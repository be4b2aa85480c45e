"""Groups problems into batches that fit the device, and brings their search graphs back."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from neureo.errors import NeureoError
from neureo.lm.table import LmTable
from neureo.search.arrays import ARC, Problem, Rules, Scoring
from neureo.search.batched.batch import make_batch
from neureo.search.batched.language_model import DeviceLm
from neureo.search.batched.stacks import CANDIDATES_PER_PLACE, MOVES_PER_PLACE, Arcs, Search
from neureo.search.hardware import torch_threads
from neureo.search.matching import window
from neureo.search.problem import SearchInput

CPU_BUDGET = 2**27  # bytes; larger batches only fall out of the caches
_HUGE_BEAM = 1024
_HOST_NODE_PAIRS = 2**25  # of the problems that are built at once


class BatchedEngine:
    def __init__(self, lms: list[LmTable], device: str, threads: int) -> None:
        self._device, self._threads = torch.device(device), threads
        self._lms = [DeviceLm(lm, self._device) for lm in lms]
        self._memory_budget = (
            torch.cuda.mem_get_info(self._device)[0] // 2 if self._device.type == "cuda" else CPU_BUDGET
        )

    @staticmethod
    def parts(inputs: Sequence[SearchInput]) -> Iterator[Sequence[SearchInput]]:
        """Runs of inputs whose problems fit in the host's memory together."""
        start = size = 0
        for index, source in enumerate(inputs):
            size += source.lattice.final_node**2
            if size > _HOST_NODE_PAIRS or index == len(inputs) - 1:
                yield inputs[start : index + 1]
                start, size = index + 1, 0

    def search(self, problems: Sequence[Problem], scoring: Scoring, rules: Rules) -> list[np.ndarray]:
        """The arcs of each problem's search graph."""
        graphs: dict[int, np.ndarray] = {}
        # Tensors are as wide as the beam even where it is empty. So a huge one is reached by steps, and a sentence
        # is done as soon as nothing was cut for lack of room.
        beam = rules.beam if rules.beam <= _HUGE_BEAM else _HUGE_BEAM // 8
        with torch.inference_mode(), torch_threads(self._threads):
            while undone := {index: problem for index, problem in enumerate(problems) if index not in graphs}:
                for index, arcs, was_cut in self._search_all(undone, scoring, rules._replace(beam=beam)):
                    if beam == rules.beam or not was_cut:
                        graphs[index] = arcs
                beam = min(4 * beam, rules.beam)
        return [graphs[index] for index in range(len(problems))]

    def _search_all(
        self, problems: dict[int, Problem], scoring: Scoring, rules: Rules
    ) -> Iterator[tuple[int, np.ndarray, bool]]:
        pending = list(self._batches(problems, rules))
        while pending:
            members = pending.pop()
            try:
                found = self._search_batch([problems[index] for index in members], scoring, rules)
            except (RuntimeError, MemoryError) as error:
                if not _is_out_of_memory(error):
                    raise
                if len(members) == 1:
                    raise NeureoError(
                        f"One sentence does not fit the memory of {self._device}. Lower --beam."
                    ) from None
                pending += [members[: len(members) // 2], members[len(members) // 2 :]]
            else:
                yield from zip(members, *found, strict=True)

    def _batches(self, problems: dict[int, Problem], rules: Rules) -> Iterator[list[int]]:
        """Longest first. A batch is padded to its largest member."""
        members: list[int] = []
        largest = 0
        for index in sorted(problems, key=lambda index: -problems[index].graph.depths[-1]):
            size = _bytes_needed(problems[index], rules)
            if members and (len(members) + 1) * max(largest, size) > self._memory_budget:
                yield members
                members, largest = [], 0
            members.append(index)
            largest = max(largest, size)
        if members:
            yield members

    def _search_batch(
        self, problems: list[Problem], scoring: Scoring, rules: Rules
    ) -> tuple[list[np.ndarray], list[bool]]:
        search = Search(make_batch(problems, self._device), rules, scoring.weights, self._lms)
        return _collect(search.run(), problems), search.was_cut.tolist()


def _collect(stacks: list[Arcs], problems: list[Problem]) -> list[np.ndarray]:
    """Here the host first waits for the device."""
    sentences = np.concatenate([np.repeat(np.arange(len(arcs.score)), arcs.score.shape[1]) for arcs in stacks])
    joined = np.empty(len(sentences), ARC)
    for name in Arcs._fields:
        joined[name] = torch.cat([getattr(arcs, name).flatten() for arcs in stacks]).cpu().numpy()
    real = np.flatnonzero(joined["score"] > -np.inf)
    real = real[np.argsort(sentences[real], kind="stable")]
    graphs = np.split(joined[real], np.searchsorted(sentences[real], np.arange(1, len(problems))))
    first_option = 0
    for graph, problem in zip(graphs, problems, strict=True):
        graph["option"] -= first_option
        first_option += len(problem.options)
    return graphs


def _bytes_needed(problem: Problem, rules: Rules) -> int:
    """A rough estimate. Running out is survived by halving the batch."""
    spans, length, slack = problem.spans, int(problem.graph.depths[-1]), window(problem.graph)
    in_window = len(spans) * min(1.0, 2 * (2 * slack + 1) / length)
    moves = in_window * (200 + 4 * slack + 4 * int(spans["progress"].max()))
    options = MOVES_PER_PLACE * (40 * int((spans["end_option"] - spans["first_option"]).max()) + 200 * slack)
    arcs = 64 * length * (CANDIDATES_PER_PLACE if rules.keep_alternatives else 1)
    return int(rules.beam * (moves + options + arcs) + 20 * problem.future.size)


def _is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or "can't allocate memory" in str(error)
