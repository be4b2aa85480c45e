"""Train every WaW network through one LightningModule."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from neureo.core.errors import InputError, NeureoError
from neureo.core.folders import require_replaceable
from neureo.core.plugins import allowing_code
from neureo.waw.kinds import neural_class
from neureo.waw.loading import load_reader
from neureo.waw.networks.contextual import ContextualNetwork
from neureo.waw.networks.losses import best_of_steps, step_loss
from neureo.waw.networks.templates import TemplateNetwork
from neureo.waw.neural import weights_of
from neureo.waw.readers import Reader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.tensors import Tags, pair_tensors, sentences_of
from neureo.waw.training.averaging import WeightAverage
from neureo.waw.training.data import PREPARED, READER
from neureo.waw.training.data_data import WawDataModule
from neureo.waw.training.schedule import Schedule

_RATE_BY_BATCH = 0.25  # the power by which the default rate follows a larger batch
_WEIGHT_DECAY = 0.05
_FINE_TUNING_PACE = 0.02
_PRETRAINED = "network.pieces.pretrained."
_ADAGRAD_START = 1e-6  # keeps the first update of a rare feature from being a full step


class WawModule(pl.LightningModule):
    """This LightningModule trains the network of any WaW model.

    It logs `train_loss`, `dev_loss` and `dev_top1`, and with several heads also each head's `dev_HEAD_loss`.
    """

    def __init__(self, data: WawDataModule | Mapping[str, Any]) -> None:
        """Build the network that the data module's settings describe. `load_from_checkpoint` gives a mapping."""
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
        """Load a module from a checkpoint. One that names a user's encoder loads only with `allow_code`."""
        with allowing_code(allow_code):
            kwargs.setdefault("weights_only", True)
            return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a WaW folder, for `neureo.load_waw` or a config's `waw.folder`. In a job, only rank 0 writes."""
        if self.global_rank == 0:
            save_folder(require_replaceable(Path(folder)), self.settings, self.reader, weights_of(self.network))

    def pair_scores(self, sentences: Sequence[str], tags: Tags | None = None) -> list[Tensor]:
        """Score word pairs as a model from `neureo.load_waw` does, with the network as it is now."""
        return pair_tensors(self.network, self.reader, sentences_of(sentences, tags))

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        """Return the log-odds of each word pair of a batch."""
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
        """Return the log-odds of a batch's word pairs, and each head's loss."""
        network, losses = self.network, {}
        if isinstance(network, ContextualNetwork):
            states = network.encode(batch)
            logits = network.score_pairs(states, batch)[: len(batch["steps"])].float()
            losses = network.further_losses(states, batch)
        else:
            logits = self.forward(batch)
        return logits, {"waw": step_loss(logits, batch["steps"], batch["positives"], self._recipe.loss)} | losses

    def _pace(self, name: str) -> float:
        """Return a weight's learning rate, as a multiple of the setting."""
        if name.startswith(_PRETRAINED):
            return _FINE_TUNING_PACE
        return getattr(self.network, "paces", {}).get(name.removeprefix("network."), 1.0)

    def _frozen_encoder(self) -> dict[str, Tensor]:
        weights = self.state_dict() if self.settings.encoder.frozen else {}
        return {name: tensor for name, tensor in weights.items() if name.startswith(_PRETRAINED)}

    def _log_mean(self, name: str, value: Tensor, batch: Mapping[str, Tensor]) -> None:
        self.log(name, value, on_step=False, on_epoch=True, sync_dist=True, batch_size=len(batch["positives"]))


def _keep_own_kernels(optimizer: torch.optim.Optimizer, state: dict[str, Any]) -> None:
    """Keep a checkpoint from restoring `fused`, which suited the device and the clipping of the job that wrote it."""
    state["param_groups"] = [group | {"fused": optimizer.defaults["fused"]} for group in state["param_groups"]]


def _blueprint_of(data: WawDataModule) -> dict[str, Any]:
    """Collect all that the module is made from, in the types that `torch.load` reads without running code."""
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
