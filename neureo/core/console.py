"""Notices and progress bars. Both go to standard error, so standard output holds results only."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

logger = logging.getLogger("neureo")


def notice(message: str) -> None:
    """Say something that the user should know even when using Neureo as a library."""
    logger.warning(message)


def status(message: str) -> None:
    """Say how the work is going. The command line shows it; a library user opts in through `logging`."""
    logger.info(message)


@contextmanager
def progress(description: str, total: int | None = None, unit: str = "it") -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar. Quick work shows none, and a log file gets an update a minute."""
    live = sys.stderr.isatty()
    with tqdm(
        desc=description,
        total=total,
        unit=unit,
        leave=False,
        delay=1 if live else 60,
        mininterval=0.2 if live else 60,
        maxinterval=60,
        disable=not logger.isEnabledFor(logging.INFO),
    ) as bar:
        yield bar.update


def tracked(items: Iterable[Item], description: str, total: int | None = None, unit: str = "it") -> Iterator[Item]:
    """Iterate under a progress bar."""
    with progress(description, len(items) if isinstance(items, Sized) else total, unit) as advance:
        for item in items:
            yield item
            advance(1)
