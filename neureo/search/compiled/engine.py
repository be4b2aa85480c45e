"""Sizes the kernel's memory and runs it."""

import threading

import numpy as np

from neureo.search.arrays import Problem, Rules, Scoring
from neureo.search.compiled.stacks import search
from neureo.search.compiled.workspace import NO_ROOM, Sizes, Workspace, allocate
from neureo.search.matching import most_gaps


class CompiledEngine:
    """Any number of threads may search at once. Each keeps its workspace from one sentence to the next."""

    def __init__(self) -> None:
        self._local = threading.local()

    def search(self, problem: Problem, scoring: Scoring, rules: Rules) -> np.ndarray:
        """The arcs of the search graph. They hold until this thread searches again."""
        # A huge beam is seldom filled, so memory starts small and grows with need.
        room = min(rules.beam, 256)
        while True:
            work = self._workspace(_sizes(problem, rules, room), len(scoring.lms), rules.pruning_keep)
            count = search(problem, rules, scoring.lms, scoring.weights, work)
            if count != NO_ROOM:
                return work.arcs[:count] if rules.keep_alternatives else work.arcs[:count][::-1].copy()
            work.slots.fill(-1)
            room *= 2

    def _workspace(self, sizes: Sizes, language_models: int, pruning_keep: int) -> Workspace:
        # Sizes are powers of two, so neighbouring sentences mostly ask for the same.
        if getattr(self._local, "key", None) != (sizes, language_models, pruning_keep):
            self._local.work = allocate(sizes, language_models, pruning_keep)
            self._local.key = (sizes, language_models, pruning_keep)
        return self._local.work


def _sizes(problem: Problem, rules: Rules, room: int) -> Sizes:
    stacks = max(int(problem.graph.depths[-1]) + 1, 64)
    return Sizes(
        hypotheses=_power_of_two(stacks * min(room, rules.beam)),
        gaps=_power_of_two(max(most_gaps(problem.graph), 8)),
        rings=_power_of_two(max(problem.spans["progress"].max(), 8)),
        stack=_power_of_two(128 * room),
        arcs=_power_of_two(stacks * room * 4),
    )


def _power_of_two(least: int) -> int:
    return 1 << (int(least) - 1).bit_length()
