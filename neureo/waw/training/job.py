"""Trains a WaW model, as a stage of an experiment or for `neureo waw train`. A killed job resumes."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytorch_lightning as pl
import torch
from filelock import FileLock, Timeout
from pytorch_lightning.utilities import rank_zero_only

from neureo.core.console import notice, status
from neureo.core.errors import NeureoError
from neureo.core.folders import is_litter, work_folder
from neureo.core.resources import library_threads, limited_to, thread_budget, torch_threads
from neureo.core.storage import remove
from neureo.waw.loading import model_from
from neureo.waw.neural import weights_of
from neureo.waw.pairs import WawModel
from neureo.waw.settings import WawSettings
from neureo.waw.training.data import WawDataModule
from neureo.waw.training.examples import Examples, TextFiles
from neureo.waw.training.launch import drop_requeue_checkpoints, exit_code_of_stop, starts_own_processes
from neureo.waw.training.module import WawModule
from neureo.waw.training.tracking import LogRun
from neureo.waw.training.trainer import (
    BEST_CHECKPOINT,
    CURVES_FILE,
    LAST_CHECKPOINT,
    build_trainer,
    check_trainer,
    quiet_lightning,
)

_MARK_FILE, _LOCK_FILE = ".neureo-waw", ".job.lock"


def train_waw(
    corpus: Examples,
    dev: Examples | None,
    settings: WawSettings,
    work_folder: Path,
    seed: int,
    log: LogRun | None = None,
    encoder_cache: Path | None = None,
) -> WawModel:
    """Trains a model, and returns that of the epoch with the best dev loss. Every process of a job must call this."""
    work_folder = work_folder.absolute()
    with quiet_lightning(), ExitStack() as stack:
        trainer = build_trainer(settings, work_folder, corpus.word_count, log)
        stack.enter_context(_threads(settings, trainer))
        data = _JobData(corpus, dev, settings, folder=work_folder, seed=seed, encoder_cache=encoder_cache)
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
    """Drops the job's checkpoints if the data or the settings have changed."""

    def on_other_data(self) -> None:
        notice(f"The checkpoints in {self.folder} are for other data or settings, so WaW training starts afresh.")
        for name in (LAST_CHECKPOINT, BEST_CHECKPOINT, CURVES_FILE):
            remove(self.folder / name)


@contextmanager
def _threads(settings: WawSettings, trainer: pl.Trainer) -> Iterator[None]:
    """Divides the thread budget among the processes that Lightning starts.

    The logistic model learns faster than its batches are made, so PyTorch leaves the other cores to that.
    """
    sharers = trainer.num_devices if starts_own_processes(trainer) else 1
    for_torch = 1 if settings.model == "logistic" else max(1, library_threads() // sharers)
    with limited_to(threads=max(1, thread_budget() // sharers)), torch_threads(for_torch):
        yield


def train_into(
    out: Path, train: TextFiles, dev: TextFiles | None, settings: WawSettings, seed: int, encoding: str | None = None
) -> None:
    """Trains a model, and puts it at `out` once it is whole. The text, checkpoints and logs stay in `OUT.work`."""
    work = work_folder(out, "work")
    if work.is_file() or not (all(map(is_litter, work.glob("*"))) or (work / _MARK_FILE).exists()):
        raise NeureoError(f"{work} exists, and `neureo waw train` did not make it. Choose another --out.")
    check_trainer(settings)
    work.mkdir(parents=True, exist_ok=True)
    (work / _MARK_FILE).touch()
    # Processes that Lightning starts itself are told their node and their rank on it, but no global rank.
    is_first = getattr(rank_zero_only, "rank", 0) == 0 and all(
        os.environ.get(name, "0") == "0" for name in ("NODE_RANK", "LOCAL_RANK")
    )
    with ExitStack() as stack:
        try:
            if is_first:
                stack.enter_context(FileLock(work / _LOCK_FILE, timeout=0))
        except Timeout:
            raise NeureoError(f"Another job is training in {work}. Wait for it, or choose another --out.") from None
        corpus, held_out = train.stored(work / "train", encoding), dev and dev.stored(work / "dev", encoding)
        log = LogRun.of_network(work.absolute() / "logs", out.resolve().name, settings, seed)
        if is_first:
            log.clear()  # a resumed job writes its earlier steps again
        model = train_waw(corpus, held_out, settings, work, seed, log)
        if is_first:
            model.save(out)
            status(f"The model is in {out}. {work} holds the checkpoints and curves, and may be removed.")
