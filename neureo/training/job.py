"""Train any WaW model. A job that was killed goes on from its last checkpoint."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from neureo.console import notice, status
from neureo.resources import thread_budget
from neureo.storage import remove
from neureo.training.data import WawDataModule
from neureo.training.examples import Examples
from neureo.training.launch import drop_requeue_checkpoints, exit_code_of_stop
from neureo.training.module import WawModule
from neureo.training.trainer import BEST_CHECKPOINT, CURVES_FILE, LAST_CHECKPOINT, build_trainer
from neureo.waw.interface import WawModel
from neureo.waw.loading import model_from
from neureo.waw.neural import weights_of
from neureo.waw.settings import WawSettings


def train_waw(corpus: Examples, dev: Examples | None, settings: WawSettings, work_folder: Path, seed: int) -> WawModel:
    """The model of the epoch with the best dev loss. In a distributed job, every process calls this and gets it."""
    work_folder = work_folder.absolute()
    with _quiet_lightning(), _threads(settings):
        trainer = build_trainer(settings, work_folder, corpus.word_count)
        data = _JobData(corpus, dev, settings, folder=work_folder, seed=seed)
        module = WawModule(data)
        last, best = work_folder / LAST_CHECKPOINT, work_folder / BEST_CHECKPOINT
        if last.exists() and trainer.is_global_zero:
            status(f"WaW training goes on from {last}.")
        drop_requeue_checkpoints(trainer, work_folder)
        with exit_code_of_stop(trainer):
            trainer.fit(module, datamodule=data, ckpt_path=last if last.exists() else None, weights_only=True)
    if best.exists():  # there is none if the Trainer's settings left out validation
        checkpoint = torch.load(best, map_location="cpu", weights_only=True)
        module.on_load_checkpoint(checkpoint)
        module.load_state_dict(checkpoint["state_dict"])
    return model_from(settings, data.reader, weights_of(module.network), str(trainer.strategy.root_device))


class _JobData(WawDataModule):
    def on_other_data(self) -> None:
        notice(f"The checkpoints in {self.folder} are for other data or settings, so WaW training starts afresh.")
        for name in (LAST_CHECKPOINT, BEST_CHECKPOINT, CURVES_FILE):
            remove(self.folder / name)


@contextmanager
def _threads(settings: WawSettings) -> Iterator[None]:
    """The logistic model learns faster than its batches are made, so it leaves the other cores to that."""
    before = torch.get_num_threads()
    torch.set_num_threads(1 if settings.model == "logistic" else min(before, thread_budget()))
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's advice, which is for the authors of a module, and let Ctrl-C be Ctrl-C again."""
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
