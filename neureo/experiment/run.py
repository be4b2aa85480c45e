"""A whole run: check, build every system, score, and report."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from neureo.core.console import logger
from neureo.core.errors import NeureoError
from neureo.core.plugins import ClassSpec, allowing_code
from neureo.core.resources import limited_to
from neureo.core.settings import Settings
from neureo.core.sharding import rank
from neureo.data.stages import Store, on_first_rank
from neureo.experiment.checks import check_plans
from neureo.experiment.config import Experiment
from neureo.experiment.folder import claimed
from neureo.experiment.plan import SystemPlan
from neureo.experiment.results import write_results
from neureo.experiment.settings import Hardware
from neureo.experiment.systems import Grid, System, trained_system
from neureo.search.hardware import choose_device


@dataclass(frozen=True)
class RunOptions:
    """What the command line gives besides the config."""

    cache: Path | None = None
    hardware: Hardware = field(default_factory=Hardware)
    encoding: str | None = None
    systems: Sequence[str] = ()  # all, if none is named


def run_experiment(experiment: Experiment, folder: Path, options: RunOptions, title: str) -> dict[str, Any] | None:
    """The content of results.json; None on the ranks that do not write."""
    if options.systems:
        experiment = experiment.only(options.systems)
    for name, points in experiment.systems.items():
        if any(point.settings.data.test is None for point in points):
            raise NeureoError(f"The system `{name}` has no test set. Give `data.test`, or use `neureo train`.")
    with planned(experiment, folder, options) as grids:
        systems: dict[str, System] = {}
        for name, grid in grids.items():
            systems[name] = trained_system(name, grid, systems)
            systems[name].test()
            systems[name].publish(folder, name)
        return write_results(folder, experiment, systems, title)


@contextmanager
def planned(experiment: Experiment, folder: Path, options: RunOptions) -> Iterator[dict[str, Grid]]:
    """Hold the folder, and yield every system's plans once all their inputs have been read and checked."""
    with planning(experiment, folder, options) as plan_of:
        grids: dict[str, Grid] = {
            name: [(values, plan_of(settings)) for values, settings in points]
            for name, points in experiment.systems.items()
        }
        check_plans([plan for grid in grids.values() for _, plan in grid], experiment.subsets, options.encoding)
        yield grids


@contextmanager
def planning(experiment: Experiment, folder: Path, options: RunOptions) -> Iterator[Callable[..., SystemPlan]]:
    """Hold the folder, and yield a function that plans a system there."""
    hardware = _settled(options.hardware)
    if rank() != 0:
        logger.setLevel(logging.ERROR)  # it would only repeat what rank 0 says
    store = Store(options.cache or folder / "stages")
    # A config that names a class has asked for outside code, so the models that it makes may load.
    names_class = any(_names_class(point.settings) for points in experiment.systems.values() for point in points)
    with allowing_code(names_class), ExitStack() as stack:
        stack.enter_context(limited_to(hardware.memory, hardware.threads))
        on_first_rank(lambda: stack.enter_context(claimed(folder, experiment.systems)))
        yield partial(SystemPlan, store, hardware=hardware, encoding=options.encoding)


def _names_class(value: Any) -> bool:
    return isinstance(value, ClassSpec) or (isinstance(value, Settings) and any(_names_class(own) for _, own in value))


def _settled(hardware: Hardware) -> Hardware:
    """The device decides the engine, so keys must hold the one that is used. They leave out each rank's own number."""
    device = choose_device(hardware.device)
    return hardware.model_copy(update={"device": hardware.device or device.partition(":")[0]})
