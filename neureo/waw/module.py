"""The LightningModule that trains every WaW network."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn import functional

from neureo.waw.settings import Loss, Recipe
from neureo.waw.template_network import TemplateNetwork

# A softmax leaves each step's log-odds free to shift, but the decoder knows no coverage and needs a probability
# for each pair alone. A little of the binary loss fixes the shift.
_CALIBRATION_WEIGHT = 0.1
_WARMUP_SHARE = 0.03
_WEIGHT_DECAY = 0.05
_FINE_TUNING_SHARE = 0.02  # of the learning rate, for pretrained weights
_ADAGRAD_START = 1e-6  # keeps the first update of a rare feature from being a full step


def step_loss(logits: Tensor, steps: Tensor, positives: Tensor, loss: Loss) -> Tensor:
    """The mean loss per step. `steps` gives each pair's step, and `positives` each step's right pair."""
    labels = torch.zeros_like(logits).index_fill_(0, positives, 1)
    binary = functional.binary_cross_entropy_with_logits(logits, labels, reduction="sum") / len(positives)
    if loss == "binary":
        return binary
    shifted = logits - _best_of_steps(logits.detach(), steps, positives)[steps]
    totals = logits.new_zeros(len(positives)).index_add(0, steps, shifted.exp())
    return (totals.log() - shifted[positives]).mean() + _CALIBRATION_WEIGHT * binary


class WawModule(pl.LightningModule):
    def __init__(self, network: nn.Module, recipe: Recipe, seed: int) -> None:
        super().__init__()
        self.network, self._recipe, self._seed = network, recipe, seed

    def setup(self, stage: str) -> None:
        if isinstance(self.network, TemplateNetwork) and self.network.deep is not None:
            # NCCL cannot reduce sparse gradients, and Lightning cannot clip them. Adagrad's update is the same.
            on_cpu = self.trainer.strategy.root_device.type == "cpu"
            self.network.table.sparse = on_cpu and not self.trainer.gradient_clip_val

    def on_train_epoch_start(self) -> None:
        # Checkpoints hold no random state. This gives a resumed job the dropout of an unbroken one.
        torch.manual_seed(hash((self._seed, self.current_epoch, self.global_rank)))

    def training_step(self, batch: Mapping[str, Tensor], index: int) -> Tensor:
        loss = step_loss(self.network(batch).float(), batch["steps"], batch["positives"], self._recipe.loss)
        self._log_mean("train_loss", loss, batch)
        return loss

    def validation_step(self, batch: Mapping[str, Tensor], index: int) -> None:
        logits, steps, positives = self.network(batch).float(), batch["steps"], batch["positives"]
        self._log_mean("dev_loss", step_loss(logits, steps, positives, self._recipe.loss), batch)
        is_first = logits[positives] >= _best_of_steps(logits, steps, positives)
        self._log_mean("dev_top1", 100 * is_first.float().mean(), batch)

    def configure_optimizers(self) -> Any:
        rate = self._recipe.learning_rate
        fused = not self.trainer.gradient_clip_val  # in mixed precision, Lightning cannot clip for a fused optimiser
        if isinstance(self.network, TemplateNetwork):
            fused &= self.device.type == "cpu" and not self.network.table.sparse
            return torch.optim.Adagrad(self.parameters(), rate, initial_accumulator_value=_ADAGRAD_START, fused=fused)
        trained = {name: weights for name, weights in self.named_parameters() if weights.requires_grad}
        pretrained = [trained.pop(name) for name in list(trained) if ".pretrained." in name]
        groups: list[dict[str, Any]] = [{"params": list(trained.values())}]
        if pretrained:
            groups.append({"params": pretrained, "lr": rate * _FINE_TUNING_SHARE})
        optimizer = torch.optim.AdamW(groups, rate, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY, fused=fused)
        schedule = partial(_rise_and_fall, total=self.trainer.estimated_stepping_batches)
        return [optimizer], [{"scheduler": torch.optim.lr_scheduler.LambdaLR(optimizer, schedule), "interval": "step"}]

    def _log_mean(self, name: str, value: Tensor, batch: Mapping[str, Tensor]) -> None:
        self.log(name, value, on_step=False, on_epoch=True, sync_dist=True, batch_size=len(batch["positives"]))


def _best_of_steps(logits: Tensor, steps: Tensor, positives: Tensor) -> Tensor:
    return logits[positives].scatter_reduce(0, steps, logits, "amax")


def _rise_and_fall(step: int, total: float) -> float:
    return max(0.0, min((step + 1) / (_WARMUP_SHARE * total + 1), 1 - step / total))
