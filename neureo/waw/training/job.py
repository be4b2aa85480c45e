"""Train any WaW model. A job that was killed goes on from its last checkpoint."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytorch_lightning as pl
import torch

from neureo.core.console import notice, status
from neureo.core.resources import library_threads, limited_to, thread_budget, torch_threads
from neureo.core.storage import remove
from neureo.waw.interface import WawModel
from neureo.waw.loading import model_from
from neureo.waw.neural import weights_of
from neureo.waw.settings import WawSettings
from neureo.waw.training.data_data import WawDataModule
from neureo.waw.training.examples import Examples
from neureo.waw.training.launch import drop_requeue_checkpoints, exit_code_of_stop, starts_own_processes
from neureo.waw.training.module import WawModule
from neureo.waw.training.trainer import BEST_CHECKPOINT, CURVES_FILE, LAST_CHECKPOINT, build_trainer, quiet_lightning


def train_waw(corpus: Examples, dev: Examples | None, settings: WawSettings, work_folder: Path, seed: int) -> WawModel:
    """Train a model, and return that of the epoch with the best dev loss. Every process of a job must call this."""
    work_folder = work_folder.absolute()
    with quiet_lightning(), ExitStack() as stack:
        trainer = build_trainer(settings, work_folder, corpus.word_count)
        stack.enter_context(_threads(settings, trainer))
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
    """This data module drops the job's checkpoints if the data or the settings have changed."""

    def on_other_data(self) -> None:
        notice(f"The checkpoints in {self.folder} are for other data or settings, so WaW training starts afresh.")
        for name in (LAST_CHECKPOINT, BEST_CHECKPOINT, CURVES_FILE):
            remove(self.folder / name)


@contextmanager
def _threads(settings: WawSettings, trainer: pl.Trainer) -> Iterator[None]:
    """Divide the thread budget among the processes that Lightning starts.

    The logistic model learns faster than its batches are made, so PyTorch leaves the other cores to that.
    """
    sharers = trainer.num_devices if starts_own_processes(trainer) else 1
    for_torch = 1 if settings.model == "logistic" else max(1, library_threads() // sharers)
    with limited_to(threads=max(1, thread_budget() // sharers)), torch_threads(for_torch):
        yield
