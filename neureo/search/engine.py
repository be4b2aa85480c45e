"""The interface of the search engines, and the threads that prepare their work."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from neureo.core.parallel import usable_threads
from neureo.search.nbest import read_graphs
from neureo.search.problem.arrays import Scoring, SearchRules
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import SearchInput, Task
from neureo.search.results import NBest
from neureo.search.weights import Features

Item = TypeVar("Item")
Result = TypeVar("Result")


class HostThreads:
    """Runs work on the host's threads, a bounded way ahead of whoever takes the results."""

    def __init__(self, threads: int) -> None:
        self._threads, self._local = threads, threading.local()
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since a forked one has none of the threads

    @property
    def available(self) -> int:
        """The threads that `map` would use. A worker does its own work's parts itself."""
        return 1 if hasattr(self._local, "is_worker") else usable_threads(self._threads)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Apply a function, keeping the order. Items are taken only a little sooner than a thread is free for them."""
        if self.available == 1:
            return map(function, items)
        if (process := os.getpid()) not in self._pools:
            pool = ThreadPoolExecutor(self._threads, initializer=setattr, initargs=(self._local, "is_worker", True))
            self._pools.setdefault(process, pool)
        return results((self._pools[process].submit(function, item) for item in items), 2 * self._threads)


def results(futures: Iterable[Future[Result]], ahead: int) -> Iterator[Result]:
    """Yield the futures' results in order, with `ahead` more already submitted."""
    pending: deque[Future[Result]] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class Request(NamedTuple):
    """What one call asks for, with the host's work before and after search, which is the same for every engine."""

    builder: ProblemBuilder
    features: Features
    scoring: Scoring
    rules: SearchRules
    nbest: int
    distinct: bool

    def build(self, inputs: list[SearchInput]) -> Task:
        """Collect and score the translation options of inputs that will be searched together."""
        return self.builder.build(inputs, self.features, self.rules)

    def read(self, task: Task, graphs: Sequence[np.ndarray], neural_values: np.ndarray | None = None) -> list[NBest]:
        """Read an n-best list from the arcs of each input's search graph."""
        return read_graphs(task, self.scoring, self.rules, graphs, self.nbest, self.distinct, neural_values)


class SearchEngine(Protocol):
    """Groups inputs into tasks as suits its hardware, and searches them. A decoder has one, chosen at load."""

    def decode(self, inputs: Sequence[SearchInput], request: Request) -> list[NBest]:
        """Return an n-best list for each input, in order. No list depends on the other inputs, up to rounding."""

    def sentences_wanted(self, rules: SearchRules) -> int:
        """Return how many inputs of usual length a call of `decode` needs to keep the hardware busy."""
