"""Builds Lightning's Trainer, with the user's settings passed through, and checkpoints that survive a kill."""

import difflib
import inspect
import logging
import math
import os
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Callback, EarlyStopping, ModelCheckpoint
from pytorch_lightning.plugins.environments import ClusterEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from neureo.core.console import progress, status
from neureo.core.devices import has_bfloat16
from neureo.core.errors import NeureoError
from neureo.core.plugins import instantiated
from neureo.core.storage import atomic_path, write_json
from neureo.waw.settings import WawSettings
from neureo.waw.training.launch import StopTogether, accelerator_of, check_process_count, cluster_environment
from neureo.waw.training.tracking import HISTORY_FILE, LogRun, Row, best_epoch, log_row

BEST_CHECKPOINT, LAST_CHECKPOINT, CURVES_FILE = "best.ckpt", "last.ckpt", "curves.json"

# The data module deals out the batches itself, anew for every epoch, and resuming needs the checkpoints.
_FIXED = {"use_distributed_sampler": False, "reload_dataloaders_every_n_epochs": 1, "enable_checkpointing": True}


def build_trainer(settings: WawSettings, folder: Path, words: int = 0, log: LogRun | None = None) -> pl.Trainer:
    """Builds the Trainer of a job that works in `folder`, on a training text of that many `words`.

    Its loggers write the run `log`, or else a nameless one in the folder.
    """
    _check_names(settings.trainer)
    log = log or LogRun(root=folder, name="logs", hyperparameters={})
    local_size = int(os.environ.get("LOCAL_WORLD_SIZE", 1))  # torchrun has started the processes already
    accelerator = accelerator_of(settings)
    defaults = {
        "devices": local_size,
        "num_nodes": int(os.environ.get("WORLD_SIZE", 1)) // local_size if "LOCAL_WORLD_SIZE" in os.environ else 1,
        **_length(settings, words),
        "precision": _default_precision(settings, accelerator),
        "default_root_dir": folder,
        "enable_progress_bar": False,  # Lightning's writes to standard output
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
    }
    shared: dict[str, Any] = {"dirpath": folder, "enable_version_counter": False, "save_on_train_epoch_end": True}
    callbacks = [
        StopTogether(),
        _Curves(folder / CURVES_FILE),
        _History(folder / HISTORY_FILE, log),
        _ResumableStopping("dev_loss", patience=settings.patience, strict=False, check_on_train_epoch_end=True),
        ModelCheckpoint(filename=Path(BEST_CHECKPOINT).stem, monitor="dev_loss", save_weights_only=True, **shared),
        ModelCheckpoint(filename=Path(LAST_CHECKPOINT).stem, **shared),
    ]
    try:
        given = {name: instantiated(value) for name, value in settings.trainer.items() if name != "logger"}
        options: dict[str, Any] = defaults | given | _FIXED | {"accelerator": instantiated(accelerator)}
        options["logger"] = log.loggers(settings.trainer.get("logger")) or False
        options["callbacks"] = callbacks + _as_list(options.get("callbacks"))
        plugins = _as_list(options.get("plugins"))
        if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
            plugins = [*plugins, cluster_environment()]
        options["plugins"] = [_AtomicCheckpoints(), *plugins]
        trainer = pl.Trainer(**options)
        check_process_count(trainer, next(plugin for plugin in plugins if isinstance(plugin, ClusterEnvironment)))
    except (MisconfigurationException, ValueError, TypeError, ImportError, AttributeError, RuntimeError) as error:
        raise NeureoError(f"Lightning refuses the settings in `trainer`, or this launch: {error}") from None
    return trainer


def check_trainer(settings: WawSettings) -> None:
    """Raises now the error that a job with these settings, launched as this process was, would raise later."""
    with quiet_lightning(), TemporaryDirectory() as folder:
        build_trainer(settings, Path(folder))


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Holds back Lightning's advice, which is for the authors of a module, and lets Ctrl-C be Ctrl-C again."""
    logs = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [log.level for log in logs]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric)\.")
        warnings.filterwarnings("ignore", "Sparse invariant checks")
        for log in logs:
            log.setLevel(logging.WARNING)
        try:
            yield
        except SystemExit as stop:
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        finally:
            for log, level in zip(logs, levels, strict=True):
                log.setLevel(level)


def _length(settings: WawSettings, words: int) -> dict[str, Any]:
    """Returns the arguments that set the job's length. Under a word budget, an epoch is a random share of batches."""
    words = min(words, settings.most_words or words)
    if settings.word_budget is None or words * settings.recipe.epochs <= settings.word_budget:
        return {"max_epochs": settings.recipe.epochs}
    passes = settings.word_budget / words
    return {"max_epochs": math.ceil(passes), "limit_train_batches": passes / math.ceil(passes)}


def _default_precision(settings: WawSettings, accelerator: Any) -> str:
    """Chooses bfloat16 for an encoder on a CPU that has it: it is a third faster there, but far slower without."""
    return "bf16-mixed" if settings.has_encoder and accelerator == "cpu" and has_bfloat16() else "32-true"


def _check_names(options: Mapping[str, Any]) -> None:
    known = inspect.signature(pl.Trainer).parameters
    for name, value in options.items():
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
            raise NeureoError(f"Lightning's Trainer has no setting `{name}`. Did you mean `trainer.{nearest}`?")
        if _FIXED.get(name, value) != value:
            raise NeureoError(f"WaW training needs `trainer.{name}` to be {_FIXED[name]}. Remove the setting.")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


class _AtomicCheckpoints(TorchCheckpointIO):
    """Writes each checkpoint whole or not at all."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic_path(Path(path)) as partial, partial.open("wb") as file:
            try:
                torch.save(checkpoint, file)
            except RuntimeError as error:
                raise NeureoError(f"{path}: cannot be written ({error}). Check that the disk has room.") from None


class _ResumableStopping(EarlyStopping):
    """Stops early even if the job was killed right after deciding to. Lightning's would run one more epoch."""

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        trainer.should_stop |= self.wait_count >= self.patience


class _Curves(Callback):
    """Shows the progress of each epoch, and keeps the losses in a file."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._rows: list[dict[str, float]] = []
        self._bar = ExitStack()

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self._rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._rows = state_dict["rows"]

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            bar = progress(f"WaW epoch {trainer.current_epoch + 1}", int(trainer.num_training_batches), "batch")
            self._advance = self._bar.enter_context(bar)

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any, **__: Any) -> None:
        if trainer.is_global_zero:
            self._advance(1)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._bar.close()
        figures = {name: float(value) for name, value in trainer.callback_metrics.items()}
        if not torch.isfinite(trainer.callback_metrics["train_loss"]):
            raise NeureoError("WaW training has diverged. Lower `learning_rate`, or raise `trainer.precision`.")
        self._rows.append({"epoch": trainer.current_epoch + 1, "step": trainer.global_step, **figures})
        if trainer.is_global_zero:
            write_json(self._file, self._rows)
            summary = ", ".join(f"{name.replace('_', ' ')} {value:.4g}" for name, value in figures.items())
            status(f"WaW epoch {trainer.current_epoch + 1}: {summary}")

    def on_exception(self, *_: Any, **__: Any) -> None:
        self._bar.close()


class _History(Callback):
    """Records the loss, the learning rate and the speed by step, and each epoch's figures, and hands them to loggers.

    Steps count from 0, as Lightning's own do. The loss is the first process's mean since the last row.
    """

    def __init__(self, file: Path, log: LogRun) -> None:
        self._file, self._log = file, log
        self._rows: list[Row] = []
        self._loss: Any = 0.0
        self._words, self._since = 0, 0.0

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self._rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._rows = state_dict["rows"]

    def on_fit_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            self._log.start(trainer.loggers, self._rows)

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._restart()

    def on_train_batch_start(self, trainer: pl.Trainer, *_: Any, **__: Any) -> None:
        self._step, self._rate = trainer.global_step, trainer.optimizers[0].param_groups[0]["lr"]

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        words = len(batch["positives"])
        self._words += words
        # Lightning has divided the loss by the batches of a step. It stays on its device, so no step waits for it.
        self._loss = self._loss + outputs["loss"].detach() * (words * trainer.accumulate_grad_batches)
        every = getattr(trainer, "log_every_n_steps", 0)
        is_due = every and trainer.global_step > self._step and trainer.global_step % every == 0
        if trainer.is_global_zero and (is_due or index + 1 == trainer.num_training_batches):
            loss = float(self._loss) / self._words
            speed = self._words * trainer.world_size / (time.perf_counter() - self._since)
            self._rows.append(
                {"step": self._step, "loss": loss, "learning_rate": self._rate, "words_per_second": speed}
            )
            for logger in trainer.loggers:
                log_row(logger, self._rows[-1])
            self._restart()

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        figures = {name: float(value) for name, value in trainer.callback_metrics.items()}  # Lightning logs these
        self._rows.append({"step": trainer.global_step - 1, "epoch": trainer.current_epoch, **figures})

    def on_fit_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            write_json(self._file, self._rows)
            if trainer.loggers:
                self._log.finish(trainer.loggers, best_epoch(self._rows))

    def _restart(self) -> None:
        self._loss, self._words, self._since = 0.0, 0, time.perf_counter()
