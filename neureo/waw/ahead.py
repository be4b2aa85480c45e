"""A lazy `map` whose results are made a little ahead, on threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from neureo.resources import thread_budget

_MOST_THREADS = 4  # more would only wait for the one that takes their results

Item = TypeVar("Item")
Result = TypeVar("Result")


def helping_threads() -> int:
    return min(thread_budget(), _MOST_THREADS) if thread_budget() > 1 else 0


def map_ahead(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """In order. One result for each thread is made ahead; with no threads, none."""
    if not threads:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
