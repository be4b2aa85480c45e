"""How the processes of a training job start and stop: alone, by Lightning, under torchrun or under SLURM."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.accelerators import CUDAAccelerator
from pytorch_lightning.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException

from neureo.errors import NeureoError
from neureo.storage import remove
from neureo.waw.settings import WawSettings

_STOPPED = 128 + signal.SIGTERM
_STEPS_BETWEEN_POLLS = 32  # a poll waits for every process, and for its GPU
_REQUEUE_CHECKPOINTS = "hpc_ckpt_*.ckpt"


def accelerator_of(settings: WawSettings) -> Any:
    """Lightning's own choice would include Apple's MPS, which nothing here is tested on."""
    accelerator = settings.trainer.get("accelerator", "auto")
    return accelerator if accelerator != "auto" else "cuda" if torch.cuda.is_available() else "cpu"


def own_device(settings: WawSettings) -> torch.device:
    """The one that this process will train on, for work that comes before the Trainer has started."""
    if accelerator_of(settings) not in ("cuda", "gpu") or not torch.cuda.is_available():
        return torch.device("cpu")
    devices = settings.trainer.get("devices", "auto")
    gpus = CUDAAccelerator.parse_devices(-1 if devices == "auto" else devices) or [0]
    return torch.device("cuda", gpus[int(os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID", 0))) % len(gpus)])


def cluster_plugins(settings: WawSettings) -> list[Any]:
    """Lightning leaves it to SLURM to start the processes, even if that starts only one."""
    is_lone_task = SLURMEnvironment.detect() and os.environ["SLURM_NTASKS"] == "1"
    wants_more = settings.is_distributed and settings.trainer.get("num_nodes", 1) == 1
    return [LightningEnvironment()] if is_lone_task and wants_more and not TorchElasticEnvironment.detect() else []


def check_process_count(trainer: pl.Trainer) -> None:
    """Refuse a launch with other processes than the settings ask for, which would train silently amiss."""
    wanted = trainer.num_devices * trainer.num_nodes
    if wanted > 1:
        started = trainer.world_size
    elif TorchElasticEnvironment.detect():
        return  # each process of a run then trains for itself
    else:  # a batch script is told of the job's tasks too, but is one process
        is_further_task = SLURMEnvironment.detect() and os.environ.get("SLURM_PROCID", "0") != "0"
        started = int(os.environ["SLURM_NTASKS"]) if is_further_task else 1
    if started != wanted:
        raise NeureoError(
            f"`trainer.devices` and `trainer.num_nodes` ask for {wanted} training processes, but the job has "
            f"{started}. Start one task for each device, as with SLURM's --ntasks-per-node, or change the settings."
        )


def drop_requeue_checkpoints(trainer: pl.Trainer, folder: Path) -> None:
    """Under SLURM, Lightning resumes from these unasked, whatever data and settings they are for."""
    for file in folder.glob(_REQUEUE_CHECKPOINTS):
        remove(file)
    foreign = next(Path(trainer.default_root_dir).glob(_REQUEUE_CHECKPOINTS), None)
    if foreign is not None and SLURMEnvironment.detect():
        raise NeureoError(f"Lightning would resume from {foreign}. Remove it, or `trainer.default_root_dir`.")


class StopTogether(pl.Callback):
    """After SIGTERM to any process, all leave before the same step.

    Lightning's own handler exits with 0, and starts a broadcast that the other processes do not expect.
    """

    def __init__(self) -> None:
        self._is_asked = False

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        # Lightning polls for its own handler at every step, and has no setting against that.
        trainer.fit_loop.epoch_loop._broadcast_sigterm_tensor = lambda: None  # type: ignore[method-assign]
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._note)  # Lightning restores the earlier handler

    def on_train_batch_start(self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int) -> None:
        if trainer.world_size == 1 or index % _STEPS_BETWEEN_POLLS == 0:
            self._leave_if_asked(trainer)

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._leave_if_asked(trainer)

    def _note(self, *_: Any) -> None:
        self._is_asked = True

    def _leave_if_asked(self, trainer: pl.Trainer) -> None:
        is_asked = self._is_asked or trainer.received_sigterm
        if trainer.strategy.reduce_boolean_decision(is_asked, all=False) if trainer.world_size > 1 else is_asked:
            raise SIGTERMException


@contextmanager
def exit_code_of_stop(trainer: pl.Trainer) -> Iterator[None]:
    try:
        yield
    except SIGTERMException:
        # If a process that Lightning started fails, Lightning kills the first, whose code is the one that counts.
        environment = getattr(trainer.strategy, "cluster_environment", None)
        is_child = isinstance(environment, LightningEnvironment) and trainer.local_rank > 0
        raise SystemExit(0 if is_child else _STOPPED) from None
