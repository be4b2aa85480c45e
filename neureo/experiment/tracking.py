"""Gives the loggers of `waw.trainer.logger` a named run for each network and each tuning of a system."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from xxhash import xxh3_64_hexdigest

from neureo.core.storage import read_json
from neureo.data.cache import Stage, on_first_rank
from neureo.experiment.plan import SystemPlan
from neureo.experiment.settings import SystemSettings
from neureo.experiment.stages.translating import TUNING
from neureo.features.kinds import NetworkJob
from neureo.waw.training.tracking import HISTORY_FILE, LogRun, best_epoch

_LONGEST_NAME = 200  # in bytes, which leaves room under the limit of file systems


class Tracker(NamedTuple):
    """Logs one system, grid point and seed. Its runs are `NAME/PART`, as in `neural,waw.epochs=2/waw`."""

    root: Path
    system: str
    values: Mapping[str, Any]  # of the grid point, and the seed if there are several

    def train_networks(self, plan: SystemPlan) -> None:
        """Train the networks that have a logger. Those that are trained already are logged from their history."""
        parts = {stage.path: part for part, stage in plan.parts.items()}
        for number, (job, stage) in enumerate({stage.path: (job, stage) for job, stage in plan.networks}.values(), 1):
            if job.settings.trainer.get("logger") and job.settings.folder is None:
                self._train(job, stage, parts.get(stage.path, f"network{number}"))

    def log_tuning(self, plan: SystemPlan, stage: Stage, seed: int) -> None:
        """Log the score of each decode of the dev set."""
        if not (loggers := plan.settings.waw.trainer.get("logger")):
            return
        settings = plan.settings.model_dump(mode="json", include=SystemSettings.model_fields.keys() - {"grid"})
        run = LogRun(root=self.root, name="tuning", hyperparameters=settings | {"seed": seed})
        run = self._named(run, stage, loggers)
        tuning = read_json(stage.folder() / TUNING)
        rows = [
            {"step": step, **{f"tuning_{key}": trial[key] for key in tuning["dev"] if key in trial}}
            for step, trial in enumerate(tuning["history"])
        ]
        outcome = {f"tuning_{key}": value for key, value in tuning["dev"].items() if isinstance(value, float)}
        on_first_rank(partial(run.write, loggers, rows, outcome))

    def _train(self, job: NetworkJob, stage: Stage, part: str) -> None:
        loggers = job.settings.trainer["logger"]
        run = self._named(LogRun.of_network(self.root, part, *job), stage, loggers)
        if on_first_rank(lambda: run.is_written):
            return
        on_first_rank(run.clear)
        *arguments, launch = stage.arguments
        logged = launch.model_copy(update={"log": run})
        rows = read_json(replace(stage, arguments=(*arguments, logged)).folder() / HISTORY_FILE)
        on_first_rank(partial(run.write, loggers, rows, best_epoch(rows)))

    def _named(self, run: LogRun, stage: Stage, loggers: Any) -> LogRun:
        name = ",".join([self.system, *(f"{key}={value}" for key, value in self.values.items())])
        name = re.sub(r"[^\w+=,@.-]+", "_", name).rstrip(".")
        if len(encoded := name.encode()) > _LONGEST_NAME:
            name = encoded[: _LONGEST_NAME - 17].decode(errors="ignore") + "-" + xxh3_64_hexdigest(encoded)
        return LogRun(
            root=self.root.absolute(),
            name=f"{name}/{run.name}",
            hyperparameters=json.loads(json.dumps({**self.values, **run.hyperparameters}, default=str)),
            origin=json.dumps([stage.path.name, loggers], sort_keys=True),
        )
