"""A lazy `map` whose results are made a little ahead, on threads."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from neureo.resources import thread_budget

_MOST_THREADS = 4  # more would only wait for the one that takes their results

Item = TypeVar("Item")
Result = TypeVar("Result")


def helping_threads() -> int:
    return min(thread_budget(), _MOST_THREADS) if thread_budget() > 1 else 0


def map_ahead(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, each: int = 1
) -> Generator[Result, None, None]:
    """In order. `each` thread makes that many results ahead; with no threads, none is."""
    if not threads:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > each * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
