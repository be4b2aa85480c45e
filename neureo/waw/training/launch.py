"""Starts and stops the processes of a training job: alone, by Lightning, under `torchrun` or under SLURM."""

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
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.utilities.exceptions import SIGTERMException

from neureo.core.errors import NeureoError
from neureo.core.storage import remove
from neureo.waw.settings import WawSettings

_STOPPED = 128 + signal.SIGTERM
_STEPS_BETWEEN_POLLS = 32  # a poll waits for every process, and for its GPU
_REQUEUE_CHECKPOINTS = "hpc_ckpt_*.ckpt"


def on_device(settings: WawSettings, name: str | None) -> WawSettings:
    """Returns settings that train on the named device, unless `trainer` names another kind or other numbers."""
    if name is None:
        return settings
    device, trainer = torch.device(name), dict(settings.trainer)
    if trainer.get("accelerator", "auto") == "auto":
        trainer["accelerator"] = device.type
    is_numbered_gpu = device.type == "cuda" and device.index is not None and trainer["accelerator"] in ("cuda", "gpu")
    if is_numbered_gpu and os.environ.get("LOCAL_WORLD_SIZE", "1") == "1":
        trainer.setdefault("devices", [device.index])
    return settings.model_copy(update={"trainer": trainer})


def accelerator_of(settings: WawSettings) -> Any:
    """Chooses CUDA if there is a GPU, and else the CPU. Lightning would also take Apple's MPS, which is untested."""
    accelerator = settings.trainer.get("accelerator", "auto")
    return accelerator if accelerator != "auto" else "cuda" if torch.cuda.is_available() else "cpu"


def own_device(settings: WawSettings) -> torch.device:
    """Returns the device that this process will train on, for work that comes before the Trainer has started."""
    if accelerator_of(settings) not in ("cuda", "gpu") or not torch.cuda.is_available():
        return torch.device("cpu")
    devices = settings.trainer.get("devices", "auto")
    gpus = CUDAAccelerator.parse_devices(-1 if devices == "auto" else devices) or [0]
    return torch.device("cuda", gpus[int(os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID", 0))) % len(gpus)])


def cluster_environment() -> ClusterEnvironment:
    """Tells Lightning who starts the processes: `torchrun`, `srun`, or else Lightning itself.

    Its own guess starts MPI wherever `mpi4py` is installed, and takes the one process of `sbatch -n 16` for 16.
    """
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    # A batch script inherits the job's count of tasks, but only `srun` sets that of a step.
    is_one_of_many = os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1" or os.environ.get("SLURM_PROCID", "0") != "0"
    return SLURMEnvironment() if is_one_of_many else LightningEnvironment()


def check_process_count(trainer: pl.Trainer, environment: ClusterEnvironment) -> None:
    """Refuses a launch with other processes than the settings ask for, which would hang or train silently amiss."""
    wanted = trainer.num_devices * trainer.num_nodes
    if isinstance(environment, LightningEnvironment):  # it starts those of one node
        started = wanted if trainer.num_nodes == 1 or "NODE_RANK" in os.environ else 1
    elif isinstance(environment, TorchElasticEnvironment) and wanted == 1:
        return  # each process of a run then trains for itself
    else:
        started = environment.world_size()
    if started != wanted:
        raise NeureoError(
            f"`trainer.devices` and `trainer.num_nodes` ask for {wanted} training processes, but the job has "
            f"{started}. Start one task for each device, as with SLURM's --ntasks-per-node, or change the settings."
        )
    environment.validate_settings(trainer.num_devices, trainer.num_nodes)


def starts_own_processes(trainer: pl.Trainer) -> bool:
    """Tells whether the job has several processes that Lightning starts itself."""
    return isinstance(getattr(trainer.strategy, "cluster_environment", None), LightningEnvironment)


def drop_requeue_checkpoints(trainer: pl.Trainer, folder: Path) -> None:
    """Removes SLURM's requeue checkpoints, from which Lightning resumes unasked, whatever data they are for."""
    for file in folder.glob(_REQUEUE_CHECKPOINTS):
        remove(file)
    foreign = next(Path(trainer.default_root_dir).glob(_REQUEUE_CHECKPOINTS), None)
    if foreign is not None and SLURMEnvironment.detect():
        raise NeureoError(f"Lightning would resume from {foreign}. Remove it, or `trainer.default_root_dir`.")


class StopTogether(pl.Callback):
    """Makes all processes leave before the same step when any of them gets SIGTERM.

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
    """Turns a stop by SIGTERM into exit code 143."""
    try:
        yield
    except SIGTERMException:
        # If a process that Lightning started fails, Lightning kills the first, whose code is the one that counts.
        is_child = starts_own_processes(trainer) and trainer.local_rank > 0
        raise SystemExit(0 if is_child else _STOPPED) from None
