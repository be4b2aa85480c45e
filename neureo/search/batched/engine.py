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
        pending = list(self._batches(problems, rules))
        with torch.inference_mode(), torch_threads(self._threads):
            while pending:
                members = pending.pop()
                try:
                    found = self._search_batch([problems[index] for index in members], scoring, rules)
                    graphs.update(zip(members, found, strict=True))
                except (RuntimeError, MemoryError) as error:
                    if not _is_out_of_memory(error):
                        raise
                    if len(members) == 1:
                        raise NeureoError(
                            f"One sentence does not fit the memory of {self._device}. Lower --beam."
                        ) from None
                    pending += [members[: len(members) // 2], members[len(members) // 2 :]]
        return [graphs[index] for index in range(len(problems))]

    def _batches(self, problems: Sequence[Problem], rules: Rules) -> Iterator[list[int]]:
        """Longest first. A batch is padded to its largest member."""
        members: list[int] = []
        largest = 0
        for index in sorted(range(len(problems)), key=lambda index: -problems[index].graph.depths[-1]):
            size = _bytes_needed(problems[index], rules)
            if members and (len(members) + 1) * max(largest, size) > self._memory_budget:
                yield members
                members, largest = [], 0
            members.append(index)
            largest = max(largest, size)
        if members:
            yield members

    def _search_batch(self, problems: list[Problem], scoring: Scoring, rules: Rules) -> list[np.ndarray]:
        rules = rules._replace(beam=max(_useful_beam(problem, rules.beam) for problem in problems))
        stacks = Search(make_batch(problems, self._device), rules, scoring.weights, self._lms).run()
        return _collect(stacks, problems)


def _collect(stacks: list[Arcs], problems: list[Problem]) -> list[np.ndarray]:
    """The one place where the host waits for the device."""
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


def _useful_beam(problem: Problem, beam: int) -> int:
    """Tensors are as wide as the beam even where it is empty, so a huge one is cut to a bound on the derivations."""
    if beam <= 256:
        return beam
    spans = problem.spans
    options_by_progress = np.bincount(spans["progress"], spans["end_option"] - spans["first_option"])
    counts = [1.0]
    for _ in range(problem.graph.depths[-1]):
        counts.append(
            min(
                float(np.dot(options_by_progress[1 : len(counts) + 1], counts[::-1][: len(options_by_progress) - 1])),
                beam,
            )
        )
    return int(max(counts))


def _bytes_needed(problem: Problem, rules: Rules) -> int:
    """A rough estimate. Running out is survived by halving the batch."""
    spans, length, slack = problem.spans, int(problem.graph.depths[-1]), window(problem.graph)
    in_window = len(spans) * min(1.0, 2 * (2 * slack + 1) / length)
    moves = in_window * (200 + 4 * slack + 4 * int(spans["progress"].max()))
    options = MOVES_PER_PLACE * (40 * int((spans["end_option"] - spans["first_option"]).max()) + 200 * slack)
    arcs = 64 * length * (CANDIDATES_PER_PLACE if rules.keep_alternatives else 1)
    return int(_useful_beam(problem, rules.beam) * (moves + options + arcs) + 20 * problem.future.size)


def _is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or "can't allocate memory" in str(error)
