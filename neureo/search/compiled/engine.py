"""Sizes the kernel's memory and runs it."""

import threading
from itertools import pairwise

import numpy as np

from neureo.search.compiled.stacks import search_all
from neureo.search.compiled.workspace import Sizes, Workspace, allocate
from neureo.search.problem.arrays import ARC, Problems, Rules, Scoring
from neureo.search.problem.matching import most_gaps


class CompiledEngine:
    """Any number of threads may search at once. Each keeps its workspace from one call to the next."""

    def __init__(self) -> None:
        self._local = threading.local()

    def search(self, problems: Problems, scoring: Scoring, rules: Rules) -> list[np.ndarray]:
        """The arcs of each search graph."""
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

    def _workspace(self, sizes: Sizes) -> Workspace:
        # Sizes are powers of two, so neighbouring calls mostly ask for the same.
        if getattr(self._local, "sizes", None) != sizes:
            self._local.work, self._local.sizes = allocate(sizes), sizes
        return self._local.work


def _sizes(problems: Problems, rules: Rules, room: int) -> Sizes:
    stacks = max(int(problems.flat.graph.depths.max()) + 1, 128)
    return Sizes(
        hypotheses=_power_of_two(stacks * min(room, rules.beam)),
        gaps=_power_of_two(max(most_gaps(problems), 8)),
        rings=_power_of_two(problems.flat.spans["progress"].max(initial=8)),
        stack=_power_of_two(128 * room),
        streams=problems.stream_count,
        pruning_keep=rules.pruning_keep,
    )


def _power_of_two(least: int) -> int:
    return 1 << (int(least) - 1).bit_length()
