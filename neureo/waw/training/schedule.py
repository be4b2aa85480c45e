"""Raise and lower the learning rate over a job, and decide when a `measured` job ends."""

import math
from typing import Any

import pytorch_lightning as pl
import torch

from neureo.core.console import status
from neureo.core.errors import NeureoError

_WARMUP_SHARE = 0.03
_MOST_MEASURED_WARMUP = 100  # steps, as such a job may be far shorter than its limit
_COOLING_SHARE = 0.3  # of a measured job
_LEAST_GAIN = 0.01  # of the dev loss, in an epoch


class Schedule(pl.Callback):
    """This callback warms the learning rate up, and lowers it to 0 at the end of the job.

    A `fixed` schedule falls from the start. A `measured` one holds the rate while the dev loss falls, and ends the job
    soon after that stops.
    """

    def __init__(self, is_measured: bool) -> None:
        self._is_measured = is_measured
        self._total = self._epoch_steps = 1.0
        self._state: dict[str, Any] = {"best": math.inf, "cooling": None, "epoch_steps": None}

    def state_dict(self) -> dict[str, Any]:
        return self._state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._state = state_dict

    def scheduler(self, optimizer: torch.optim.Optimizer, trainer: pl.Trainer) -> torch.optim.lr_scheduler.LambdaLR:
        self._total = trainer.estimated_stepping_batches
        if not 0 < self._total < math.inf:
            raise NeureoError("The learning rate falls over the job, so give the Trainer `max_epochs` or `max_steps`.")
        return torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self.share_at(step))

    def share_at(self, step: int) -> float:
        """Return the learning rate at a step, as a share of the peak rate."""
        warmup, (start, end) = _WARMUP_SHARE * self._total, (0.0, self._total)
        if self._is_measured:
            warmup, start = min(warmup, _MOST_MEASURED_WARMUP), (1 - _COOLING_SHARE) * end
        if self._state["cooling"]:
            start, end = (epoch * self._epoch_steps for epoch in self._state["cooling"])
        return max(0.0, min((step + 1) / (warmup + 1), 1 - (step - start) / (end - start), 1.0))

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._epoch_steps = math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
        # With other devices an epoch has other steps, and the job must go on from the same share of its schedule.
        earlier, self._state["epoch_steps"] = self._state["epoch_steps"], self._epoch_steps
        if earlier not in (None, self._epoch_steps):
            scheduler = trainer.lr_scheduler_configs[0].scheduler
            scheduler.last_epoch = round(scheduler.last_epoch * self._epoch_steps / earlier)
        self._stop_if_cool(trainer, trainer.current_epoch)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        done, loss = trainer.current_epoch + 1, trainer.callback_metrics.get("dev_loss")
        end = math.ceil(done / (1 - _COOLING_SHARE))
        if self._is_measured and loss is not None and not self._state["cooling"]:
            if loss > (1 - _LEAST_GAIN) * self._state["best"] and end * self._epoch_steps < self._total:
                self._state["cooling"] = [done, end]
                if trainer.is_global_zero:
                    status(f"Training ends with epoch {end}, as the dev loss now falls by under {_LEAST_GAIN:.0%}.")
            self._state["best"] = min(float(loss), self._state["best"])
        self._stop_if_cool(trainer, done)

    def _stop_if_cool(self, trainer: pl.Trainer, epochs_done: int) -> None:
        if self._state["cooling"] and epochs_done >= self._state["cooling"][1]:
            trainer.should_stop = True
