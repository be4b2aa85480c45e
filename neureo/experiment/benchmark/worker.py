"""Runs the benchmark's jobs in another process, and replaces that process after every failure.

One fault on a GPU can leave CUDA unusable for the rest of its process, or crash or hang it. All later checks would then
fail for that one cause, and hide their own.
"""

import faulthandler
import gc
import multiprocessing
import signal
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import TypeVar

from neureo.core.errors import NeureoError
from neureo.core.plugins import allowing_code
from neureo.core.resources import limited_to

Result = TypeVar("Result")

_EXIT_SECONDS = 10


class Worker:
    """A process that runs one job at a time. It starts with the first job, and `close` ends it."""

    def __init__(self, threads: int | None = None, allow_code: bool = False) -> None:
        self._options = threads, allow_code
        self._running: tuple[BaseProcess, Connection] | None = None

    def run(self, job: Callable[[], Result], seconds: float | None = None) -> Result:
        """Return the job's result. Any error, a crash, or running for more than `seconds` is a NeureoError."""
        process, connection = self._running = self._running or self._started()
        start = time.monotonic()
        try:
            connection.send((job, seconds))
            outcome = connection.recv()
        except (EOFError, ConnectionError):
            process.join()
            has_hung = seconds is not None and time.monotonic() - start >= seconds
            outcome = NeureoError(f"It hung for {seconds} s." if has_hung else f"It crashed ({process.exitcode}).")
        except BaseException:
            process.kill()
            raise
        if isinstance(outcome, NeureoError):
            self.close()
            raise outcome
        return outcome

    def close(self) -> None:
        if self._running is not None:
            (process, connection), self._running = self._running, None
            connection.close()
            process.join(_EXIT_SECONDS)
            process.kill()

    def _started(self) -> tuple[BaseProcess, Connection]:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, *self._options))
        with theirs:
            process.start()
        return process, ours


def _serve(connection: Connection, threads: int | None, allow_code: bool) -> None:
    """Answer jobs until the connection closes. The stack of an error, a crash or a hang goes to standard error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    faulthandler.enable()
    with limited_to(threads=threads), allowing_code(allow_code), suppress(EOFError, ConnectionError):
        while True:
            job, seconds = connection.recv()
            if seconds is not None:
                faulthandler.dump_traceback_later(seconds, exit=True)
            outcome = _outcome(job)
            gc.collect()  # or a later job's forked workers would free this one's CUDA tensors, which kills them
            faulthandler.cancel_dump_traceback_later()
            connection.send(outcome)


def _outcome(job: Callable[[], object]) -> object:
    try:
        return job()
    except NeureoError as error:
        return NeureoError(str(error))
    except Exception as error:
        traceback.print_exc()
        place, cause = traceback.extract_tb(error.__traceback__)[-1], str(error).strip().partition("\n")[0]
        return NeureoError(f"{type(error).__name__}: {cause} ({Path(place.filename).name}:{place.lineno})")
