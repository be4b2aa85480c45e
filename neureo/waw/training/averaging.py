"""Keep a running average of a network's weights, which is what gets validated and saved."""

from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

_EVERY = 8  # steps; neighbouring weights differ too little to be worth a pass over all of them


class WeightAverage(pl.Callback):
    """This callback averages the weights over about the last `share` of the steps so far.

    A share needs no tuning to the corpus size. Lightning's own callback copies frozen weights too, and leaves the
    average out of weights-only checkpoints.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self._spare: dict[str, Tensor] = {}  # the averages; or, while those are in the network, the trained weights
        self._is_swapped = False
        self._last_step = 0

    def state_dict(self) -> dict[str, Any]:
        return {"spare": self._spare, "is_swapped": self._is_swapped, "last_step": self._last_step}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._spare, self._is_swapped = state_dict["spare"], state_dict["is_swapped"]
        self._last_step = state_dict["last_step"]

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._spare = {name: spare.to(module.device) for name, spare in self._spare.items()}  # loaded on the CPU

    def on_train_batch_start(self, trainer: pl.Trainer, module: pl.LightningModule, *_: Any) -> None:
        self._put_in(module, averages=False)

    def on_train_batch_end(self, trainer: pl.Trainer, module: pl.LightningModule, *_: Any) -> None:
        if trainer.global_step >= self._last_step + _EVERY or trainer.is_last_batch:
            self._update(module, trainer.global_step)

    def on_validation_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._put_in(module, averages=True)  # they stay until the next step, so the epoch's checkpoints get them

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._put_in(module, averages=True)

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._put_in(module, averages=True)

    def _update(self, module: pl.LightningModule, step: int) -> None:
        weight = min(1.0, (step - self._last_step) / (self._share * max(step, 1)))
        self._last_step = step
        for name, weights in module.named_parameters():
            if name in self._spare:
                self._spare[name].lerp_(weights.detach(), weight)
            elif weights.requires_grad:
                self._spare[name] = weights.detach().clone()

    def _put_in(self, module: pl.LightningModule, averages: bool) -> None:
        if averages == self._is_swapped:
            return
        self._is_swapped = averages
        with torch.inference_mode(False), torch.no_grad():
            for name, spare in self._spare.items():
                weights = module.get_parameter(name)
                self._spare[name] = weights.detach().clone()
                weights.copy_(spare)
