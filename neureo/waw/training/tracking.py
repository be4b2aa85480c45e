"""Writes curves to Lightning's loggers as named runs, with their hyperparameters.

Training keeps its own history, whatever the loggers. So a run can be written while a network trains, or from that
history afterwards, and a change of logger trains nothing again. Lightning is imported only if there is a logger.
"""

import inspect
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from neureo.core.plugins import ClassSpec, instantiated
from neureo.core.settings import Settings
from neureo.core.storage import read_json, remove, write_json
from neureo.data.config import flattened
from neureo.waw.settings import WawSettings

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger

Row = dict[str, float]  # a `step`, from 0, and the figures at that step

HISTORY_FILE = "history.json"
_RECORD = "neureo-log.json"
_LOGGERS = ("csv", "tensorboard", "wandb")


class LogRun(Settings):
    """One run in the loggers. Its files lie in `root / name`."""

    root: Path
    name: str
    hyperparameters: dict[str, Any]
    origin: str = ""  # names the figures and the loggers, so that the same run is not written twice

    @classmethod
    def of_network(cls, root: Path, name: str, settings: WawSettings, seed: int) -> Self:
        values = settings.written_out() | {"trainer": settings.without_logging.trainer}
        return cls(root=root, name=name, hyperparameters={"waw": values, "seed": seed})

    @property
    def folder(self) -> Path:
        return self.root / self.name

    @property
    def is_written(self) -> bool:
        return (self.folder / _RECORD).exists() and read_json(self.folder / _RECORD) == self._record

    def clear(self) -> None:
        """Removes what an earlier job wrote under this name."""
        remove(self.folder)

    def loggers(self, setting: Any) -> list["Logger"]:
        """Builds the loggers that `trainer.logger` names."""
        return [self._logger(each) for each in (setting if isinstance(setting, list) else [setting]) if each]

    def start(self, loggers: Iterable["Logger"], rows: list[Row]) -> None:
        """Writes the hyperparameters, and the rows so far."""
        for logger in loggers:
            logger.log_hyperparams(self._flat_hyperparameters)
            for row in rows:
                log_row(logger, row)

    def finish(self, loggers: Iterable["Logger"], outcome: Mapping[str, float]) -> None:
        """Closes the run. `outcome` has the figures by which TensorBoard's table of hyperparameters compares runs."""
        from pytorch_lightning.loggers import TensorBoardLogger, WandbLogger

        for logger in loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.log_hyperparams(self._flat_hyperparameters, {f"best/{key}": its for key, its in outcome.items()})
            logger.finalize("success")
            if isinstance(logger, WandbLogger):
                logger.experiment.finish()  # or the next run of this process would continue it
        write_json(self.folder / _RECORD, self._record)

    def write(self, setting: Any, rows: list[Row], outcome: Mapping[str, float]) -> None:
        """Writes a whole run from its history, unless it is there already."""
        if self.is_written:
            return
        self.clear()
        loggers = self.loggers(setting)
        self.start(loggers, rows)
        self.finish(loggers, outcome)

    @property
    def _flat_hyperparameters(self) -> dict[str, Any]:
        values = flattened(self.hyperparameters).items()
        return {key: value if isinstance(value, int | float) else str(value) for key, value in values}

    @property
    def _record(self) -> dict[str, Any]:
        return {"origin": self.origin, "hyperparameters": self._flat_hyperparameters}

    def _logger(self, value: Any) -> "Logger":
        from pytorch_lightning import loggers

        if isinstance(value, dict) and "class_path" in value:
            takes = inspect.signature(ClassSpec(class_path=value["class_path"]).resolve()).parameters
            ours = {"save_dir": str(self.root), "name": self.name, "run_name": self.name}
            arguments = {key: its for key, its in ours.items() if key in takes} | value.get("init_args", {})
            value = instantiated(value | {"init_args": arguments})
        if isinstance(value, loggers.Logger):
            return value
        if value is True or value == "csv":
            return loggers.CSVLogger(self.root, self.name, version="")
        if value == "tensorboard":
            return loggers.TensorBoardLogger(self.root, self.name, version="", default_hp_metric=False)
        if value == "wandb":
            return loggers.WandbLogger(self.name, self.folder)
        raise ValueError(f"a logger is one of {', '.join(_LOGGERS)}, or a `class_path` with `init_args`")


def log_row(logger: "Logger", row: Row) -> None:
    logger.log_metrics({name: value for name, value in row.items() if name != "step"}, int(row["step"]))


def best_epoch(rows: Iterable[Row]) -> Row:
    """Returns the dev figures of the epoch that training keeps."""
    best = min((row for row in rows if "dev_loss" in row), key=lambda row: row["dev_loss"], default={})
    return {name: value for name, value in best.items() if name.startswith("dev_")}
