"""Work for the host's threads, a bounded way ahead of whoever takes the results."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class HostThreads:
    def __init__(self, threads: int) -> None:
        self._threads, self._local = threads, threading.local()
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since a forked one has none of the threads

    @property
    def available(self) -> int:
        """The threads that `map` would use. A worker does its own work's parts itself."""
        return 1 if hasattr(self._local, "is_worker") else self._threads

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """In order. Items are taken only a little sooner than a thread is free for them."""
        if self.available == 1:
            return map(function, items)
        if (process := os.getpid()) not in self._pools:
            pool = ThreadPoolExecutor(self._threads, initializer=setattr, initargs=(self._local, "is_worker", True))
            self._pools.setdefault(process, pool)
        return results((self._pools[process].submit(function, item) for item in items), 2 * self._threads)


def results(futures: Iterable[Future[Result]], ahead: int) -> Iterator[Result]:
    """In order, with this many more already submitted."""
    pending: deque[Future[Result]] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
