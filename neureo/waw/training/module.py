"""The LightningModule of the WaW models, with its learning-rate schedule and weight averaging."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from neureo.core.console import status
from neureo.core.errors import InputError, NeureoError
from neureo.core.folders import require_replaceable
from neureo.core.plugins import allowing_code
from neureo.waw.loading import load_reader, neural_class
from neureo.waw.networks.contextual import ContextualNetwork, best_of_steps, step_loss
from neureo.waw.networks.templates import TemplateNetwork
from neureo.waw.neural import weights_of
from neureo.waw.public import pair_tensors
from neureo.waw.readers import Lines, Reader, Tags, sentences_of
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.training.data import PREPARED, READER, WawDataModule

_AVERAGE_EVERY = 8  # steps; neighbouring weights differ too little to be worth a pass over all of them

_WARMUP_SHARE = 0.03
_MOST_MEASURED_WARMUP = 100  # steps, as such a job may be far shorter than its limit
_COOLING_SHARE = 0.3  # of a measured job
_LEAST_GAIN = 0.01  # of the dev loss, in an epoch

_RATE_BY_BATCH = 0.25  # the power by which the default rate follows a larger batch
_WEIGHT_DECAY = 0.05
_FINE_TUNING_PACE = 0.02
_PRETRAINED = "network.pieces.pretrained."
_ADAGRAD_START = 1e-6  # keeps the first update of a rare feature from being a full step


class WawModule(pl.LightningModule):
    """Trains the network of any WaW model.

    It logs `train_loss`, `dev_loss` and `dev_top1`, and with several heads also each head's `dev_HEAD_loss`.
    """

    def __init__(self, data: WawDataModule | Mapping[str, Any]) -> None:
        """Builds the network that the data module's settings describe. `load_from_checkpoint` gives a mapping."""
        super().__init__()
        if isinstance(data, WawDataModule):
            self.settings, self.reader, self._blueprint = data.settings, data.reader, _blueprint_of(data)
        else:
            (self.settings, self.reader), self._blueprint = _unpack(data), dict(data)
        self._recipe = self.settings.recipe
        self._schedule = Schedule(self.settings.schedule == "measured")
        # A checkpoint holds the encoder's weights only if they are trained.
        needs_source = isinstance(data, WawDataModule) or self.settings.encoder.frozen
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self._blueprint["seed"])
            source = self._blueprint["pretrained"] if needs_source else None
            self.network = neural_class(self.settings).build_network(self.settings, self.reader, source)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, allow_code: bool = False, **kwargs: Any) -> Self:
        """Loads a module from a checkpoint. One that names a user's encoder loads only with `allow_code`."""
        with allowing_code(allow_code):
            kwargs.setdefault("weights_only", True)
            return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)

    def save(self, folder: str | PathLike[str]) -> None:
        """Writes a WaW folder, for `neureo.load_waw` or a config's `waw.folder`. In a job, only rank 0 writes."""
        if self.global_rank == 0:
            save_folder(require_replaceable(Path(folder)), self.settings, self.reader, weights_of(self.network))

    def pair_scores(self, sentences: Lines, tags: Tags | None = None) -> list[Tensor]:
        """Scores word pairs as a model from `neureo.load_waw` does, with the network as it is now."""
        return pair_tensors(self.network, self.reader, sentences_of(sentences, tags))

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        """Returns the log-odds of each word pair of a batch."""
        return self.network(batch)[: len(batch["steps"])].float()

    def training_step(self, batch: Mapping[str, Tensor], index: int) -> Tensor:
        loss = torch.stack(list(self.losses(batch)[1].values())).sum()
        self._log_mean("train_loss", loss, batch)
        return loss

    def validation_step(self, batch: Mapping[str, Tensor], index: int) -> None:
        logits, losses = self.losses(batch)
        self._log_mean("dev_loss", torch.stack(list(losses.values())).sum(), batch)
        is_first = logits[batch["positives"]] >= best_of_steps(logits, batch["steps"], batch["positives"])
        self._log_mean("dev_top1", 100 * is_first.float().mean(), batch)
        for head, loss in losses.items() if len(losses) > 1 else ():
            self._log_mean(f"dev_{head}_loss", loss, batch)

    def setup(self, stage: str) -> None:
        if isinstance(self.network, TemplateNetwork) and self.network.deep is not None:
            # NCCL cannot reduce sparse gradients, and Lightning cannot clip them. Adagrad's update is the same.
            on_cpu = self.trainer.strategy.root_device.type == "cpu"
            self.network.table.sparse = on_cpu and not self.trainer.gradient_clip_val

    def on_train_epoch_start(self) -> None:
        # Checkpoints hold no random state. This gives a resumed job the dropout of an unbroken one.
        torch.manual_seed(hash((self._blueprint["seed"], self.current_epoch, self.global_rank)))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.setdefault(self.CHECKPOINT_HYPER_PARAMS_KEY, {})["data"] = self._blueprint
        for name in self._frozen_encoder():
            del checkpoint["state_dict"][name]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["state_dict"] = self._frozen_encoder() | checkpoint["state_dict"]

    def configure_callbacks(self) -> list[pl.Callback]:
        averaging: list[pl.Callback] = [WeightAverage(self._recipe.averaging)] if self._recipe.averaging else []
        return [*averaging, self._schedule] if self.settings.has_encoder else averaging

    def configure_optimizers(self) -> Any:
        rate = self._recipe.learning_rate
        fused = not self.trainer.gradient_clip_val  # in mixed precision, Lightning cannot clip for a fused optimiser
        if isinstance(self.network, TemplateNetwork):
            fused &= self.device.type == "cpu" and not self.network.table.sparse
            adagrad = torch.optim.Adagrad(
                self.parameters(), rate, initial_accumulator_value=_ADAGRAD_START, fused=fused
            )
            adagrad.register_load_state_dict_pre_hook(_keep_own_kernels)
            return adagrad
        if self.settings.learning_rate is None:
            rate *= getattr(getattr(self.trainer, "datamodule", None), "batch_growth", 1.0) ** _RATE_BY_BATCH
        groups: dict[float, dict[str, Any]] = {1.0: {"params": []}}
        for name, weights in self.named_parameters():
            if weights.requires_grad:
                pace = self._pace(name)
                decay = _WEIGHT_DECAY / max(pace, 1)  # it is multiplied by the rate
                group = groups.setdefault(pace, {"params": [], "lr": rate * pace, "weight_decay": decay})
                group["params"].append(weights)
        optimizer = torch.optim.AdamW(
            list(groups.values()), rate, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY, fused=fused
        )
        optimizer.register_load_state_dict_pre_hook(_keep_own_kernels)
        return [optimizer], [{"scheduler": self._schedule.scheduler(optimizer, self.trainer), "interval": "step"}]

    def losses(self, batch: Mapping[str, Tensor]) -> tuple[Tensor, dict[str, Tensor]]:
        """Returns the log-odds of a batch's word pairs, and each head's loss."""
        network, losses = self.network, {}
        if isinstance(network, ContextualNetwork):
            states = network.encode(batch)
            logits = network.score_pairs(states, batch)[: len(batch["steps"])].float()
            losses = network.further_losses(states, batch)
        else:
            logits = self.forward(batch)
        return logits, {"waw": step_loss(logits, batch["steps"], batch["positives"], self._recipe.loss)} | losses

    def _pace(self, name: str) -> float:
        """Returns a weight's learning rate, as a multiple of the setting."""
        if name.startswith(_PRETRAINED):
            return _FINE_TUNING_PACE
        return getattr(self.network, "paces", {}).get(name.removeprefix("network."), 1.0)

    def _frozen_encoder(self) -> dict[str, Tensor]:
        weights = self.state_dict() if self.settings.encoder.frozen else {}
        return {name: tensor for name, tensor in weights.items() if name.startswith(_PRETRAINED)}

    def _log_mean(self, name: str, value: Tensor, batch: Mapping[str, Tensor]) -> None:
        self.log(name, value, on_step=False, on_epoch=True, sync_dist=True, batch_size=len(batch["positives"]))


class WeightAverage(pl.Callback):
    """Averages the weights over about the last `share` of the steps. The average is what is validated and saved.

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
        if trainer.global_step >= self._last_step + _AVERAGE_EVERY or trainer.is_last_batch:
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


class Schedule(pl.Callback):
    """Warms the learning rate up, and lowers it to 0 at the end of the job.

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
        """Returns the learning rate at a step, as a share of the peak rate."""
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


def _keep_own_kernels(optimizer: torch.optim.Optimizer, state: dict[str, Any]) -> None:
    """Keeps a checkpoint from restoring `fused`, which suited the device and the clipping of the job that wrote it."""
    state["param_groups"] = [group | {"fused": optimizer.defaults["fused"]} for group in state["param_groups"]]


def _blueprint_of(data: WawDataModule) -> dict[str, Any]:
    """Collects all that the module is made from, in the types that `torch.load` reads without running code."""
    files = (data.folder / PREPARED / READER).iterdir()
    contents = {file.name: torch.from_numpy(np.fromfile(file, np.uint8)) for file in files}
    return {"files": contents, "seed": data.seed, "pretrained": data.settings.encoder.pretrained}


def _unpack(blueprint: Mapping[str, Any]) -> tuple[WawSettings, Reader]:
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, content in blueprint["files"].items():
            (Path(folder) / Path(name).name).write_bytes(content.cpu().numpy().tobytes())
        try:
            return load_reader(Path(folder))
        except InputError as error:
            raise NeureoError(f"The checkpoint {error.cause}. {error.remedy}.") from None
