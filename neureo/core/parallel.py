"""Parallel maps that keep the order: one on threads for kernels, and one in forked processes for Python code.

A forked worker starts in milliseconds, and inherits the mapped model, the compiled kernels and the user's classes. It
lives for one call, so it never holds stale state. Like a worker of PyTorch's `DataLoader`, it must not use a GPU.
"""

import gc
import logging
import math
import mmap
import os
import pickle
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain
from logging.handlers import BufferingHandler
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from neureo.core.console import logger
from neureo.core.errors import NeureoError
from neureo.core.resources import thread_budget

_MOST_THREADS = 4  # more would only wait for the one that takes their results
_ITEMS_PER_WORKER = 48  # with fewer sentences than this, a worker costs more than it gains
_SMALLEST_PART = 8
_YOUNG_OBJECTS = 1_000_000  # more than a batch of sentences has at once

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()
_busy: list[int] = []  # the threads that are within `fork_guard`
_fork_lock = threading.Lock()


def helping_threads() -> int:
    """Return how many threads should work ahead of a consumer that is busy itself."""
    return min(thread_budget(), _MOST_THREADS) if thread_budget() > 1 else 0


def usable_threads(count: int) -> int:
    """Return `count`, or 1 within a worker, whose siblings have the other cores."""
    return 1 if hasattr(_local, "is_worker") else count


def map_ahead(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, each: int = 1
) -> Generator[Result, None, None]:
    """Map lazily on threads, each of which keeps `each` results ahead. With 0 threads the caller does the work."""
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


def map_threads(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Map on up to that many threads. A single item starts none."""
    threads = min(usable_threads(threads), len(items))
    return list(map_ahead(function, items, threads if threads > 1 else 0, each=len(items)))


def shared_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Allocate an array that forked workers share with their parent, so that a cache in it outlives them."""
    count = math.prod(shape)
    return np.frombuffer(mmap.mmap(-1, max(count * np.dtype(dtype).itemsize, 1)), dtype, count).reshape(shape)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Keep the garbage collector from walking a batch's many short-lived objects, and then the whole model.

    The setting is global. Of several threads, the one that changed it puts it back.
    """
    before = gc.get_threshold()
    if is_ours := 0 < before[0] < _YOUNG_OBJECTS:
        gc.set_threshold(_YOUNG_OBJECTS)
    try:
        yield
    finally:
        if is_ours:
            gc.set_threshold(*before)


@contextmanager
def fork_guard() -> Iterator[None]:
    """Keep other threads from forking workers, which would wait for ever for a lock that this thread holds."""
    with _fork_lock:
        _busy.append(threading.get_ident())
    try:
        yield
    finally:
        _busy.remove(threading.get_ident())


def _reset_after_fork() -> None:
    global _fork_lock
    _fork_lock = threading.Lock()
    _busy[:] = [thread for thread in _busy if thread == threading.get_ident()]


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_reset_after_fork)


class Workers:
    """Up to `count` processes that apply the given functions, each from a list to a list, to parts of many items.

    They are forked once there is enough work, and end with the `with` block. Only items and results are pickled. Where
    forking is unsafe, which is outside Linux or while another thread is within `fork_guard`, threads do their work.
    """

    def __init__(self, count: int, part_size: int, *functions: Callable[[Any], list[Any]]) -> None:
        self.count, self._part_size, self._functions = usable_threads(count), part_size, functions
        self._processes: dict[Connection, int] = {}
        self._idle: SimpleQueue[Connection] = SimpleQueue()
        self._pool: ThreadPoolExecutor | None = None  # each thread waits for one process
        self._noticed: dict[str, logging.LogRecord] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def map(self, function: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> Iterator[Result]:
        """Start on all the items, and return an iterator over their results. The caller does a few items itself."""
        wanted, first = min(self.count, len(items) // _ITEMS_PER_WORKER), []
        if not self._processes:
            if wanted < 2:
                return iter(function(items))
            # The kernels and indices that the first items load are then inherited, and not loaded by each worker.
            first, items = function(items[:_SMALLEST_PART]), items[_SMALLEST_PART:]
        self._fork(wanted - len(self._processes))
        self._pool = self._pool or ThreadPoolExecutor(
            self.count, initializer=setattr, initargs=(_local, "is_worker", True)
        )
        apply = (lambda part: self._call(self._functions.index(function), part)) if self._processes else function
        return chain(first, chain.from_iterable(self._pool.map(apply, self._parts(items))))

    def stop(self) -> None:
        """End the workers at once. A later `map` forks new ones, which see what has changed since."""
        for process in self._processes.values():
            with suppress(ProcessLookupError, ChildProcessError):  # a program that ignores SIGCHLD has no zombies
                os.kill(process, signal.SIGKILL)
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        for connection, process in self._processes.items():
            connection.close()
            with suppress(ChildProcessError):
                os.waitpid(process, 0)
        self._processes, self._idle, self._pool = {}, SimpleQueue(), None

    def _parts(self, items: Sequence[Item]) -> Iterator[Sequence[Item]]:
        """Cut the items into parts that shrink towards the end, so that the workers finish together."""
        start = 0
        while start < len(items):
            size = min(max((len(items) - start) // (2 * self.count), _SMALLEST_PART), self._part_size)
            yield items[start : start + size]
            start += size

    def _fork(self, count: int) -> None:
        from numba.core.compiler_lock import global_compiler_lock

        # If the system refuses a process, those that there are do the work, or else threads.
        with global_compiler_lock, _fork_lock, suppress(OSError):
            if sys.platform != "linux" or set(_busy) - {threading.get_ident()}:
                return
            for _ in range(count):
                ours, theirs = Pipe()
                _flush_output()
                with theirs:
                    if not (process := os.fork()):
                        self._serve(theirs, [ours, *self._processes])
                    self._processes[ours] = process
                self._idle.put(ours)

    def _call(self, function: int, part: Sequence[Any]) -> list[Any]:
        connection = self._idle.get()
        try:
            connection.send((function, part))
            results, error, notices = connection.recv()
        except (EOFError, OSError):
            remedy = "If memory ran out, allow more, or use fewer threads"
            raise NeureoError(f"A worker process was killed or crashed. {remedy}.") from None
        finally:
            self._idle.put(connection)
        for record in notices:
            if self._noticed.setdefault(record.getMessage(), record) is record:
                logger.handle(record)
        if error is not None:
            raise error
        return results

    def _serve(self, connection: Connection, parents_ends: list[Connection]) -> NoReturn:
        """Answer the parent until it is gone. The worker never returns into its caller's code, or cleans up for it."""
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent deals with it
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            gc.freeze()  # collecting would copy the parent's pages, and could free its tensors on a GPU
            for end in parents_ends:
                end.close()
            _local.is_worker, notices = True, BufferingHandler(sys.maxsize)
            logger.handlers, logger.propagate = [notices], False
            while True:
                request = connection.recv_bytes()
                try:
                    function, part = pickle.loads(request)
                    reply = pickle.dumps((self._functions[function](part), None, notices.buffer))
                except Exception as error:
                    reply = pickle.dumps(([], _portable(error), notices.buffer))
                notices.flush()
                _flush_output()
                connection.send_bytes(reply)
        finally:
            os._exit(0)


def _flush_output() -> None:
    """Write out what was printed, which a fork would copy and a killed worker would lose."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError, OSError):
            stream.flush()


def _portable(error: Exception) -> Exception:
    """Return an error that survives pickling, with the worker's traceback as a note unless it is a user's error."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, NeureoError):
        error.add_note(f"In a worker process:\n{trace}")
    return error
