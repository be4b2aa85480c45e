"""Feed every WaW model through one LightningDataModule."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch.utils.data import DataLoader, DistributedSampler

from neureo.core.parallel import helping_threads
from neureo.data.config import merged, validated
from neureo.waw.settings import WawSettings
from neureo.waw.training.batches_batches import Batches, Pick
from neureo.waw.training.data import PREPARED, prepare
from neureo.waw.training.examples import Examples
from neureo.waw.training.loader import BatchLoader

_FEWEST_BATCHES = 100  # per epoch: a small corpus gets smaller batches, or it would get too few updates
_FEWEST_TOKENS = 64
_GPU_TOKENS, _FEWEST_GPU_BATCHES = 12_000, 400


class WawDataModule(pl.LightningDataModule):
    """This LightningDataModule serves batches of sentences of like length, sized by their tokens.

    They are drawn anew for each epoch, and shared among the processes of a job.
    """

    def __init__(
        self,
        train: Examples,
        dev: Examples | None = None,
        settings: Mapping[str, Any] | WawSettings | None = None,
        *,
        folder: str | PathLike[str] | None = None,
        seed: int = 1,
    ) -> None:
        """Learn the pieces or features from `train`, and encode both sets.

        `settings` are those of a config's `waw` section. Without `dev`, some of `train` is held out. The encoded text
        is kept in `folder` for the next run; without one, in a temporary folder.
        """
        super().__init__()
        if not isinstance(settings, WawSettings):
            settings = validated(WawSettings, merged({}, settings or {}))
        if folder is None:
            folder = tempfile.mkdtemp(prefix="neureo-waw-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.settings, self.seed, self.folder = settings, seed, Path(folder)
        self.reader = prepare(train, dev, settings, self.folder, seed, self.on_other_data)
        self._train, self._dev = (
            Batches(self.folder / PREPARED, name, self.reader, settings) for name in ("train", "dev")
        )

    @property
    def batch_growth(self) -> float:
        """Return the factor by which the default batch grows, which would otherwise leave a GPU idle.

        It grows only as far as an epoch keeps enough steps.
        """
        settings = self.settings
        if self.trainer is None or self._device.type != "cuda" or settings.batch_tokens or not settings.has_encoder:
            return 1.0
        tokens = min(_GPU_TOKENS, self._train.token_count / (_FEWEST_GPU_BATCHES * self.trainer.world_size))
        return max(tokens / settings.recipe.batch_tokens, 1.0)

    def on_other_data(self) -> None:
        """Let a subclass act before a folder that was prepared for other data or settings is replaced."""

    def train_dataloader(self) -> DataLoader:
        return self._loader(self._train, lambda epoch: np.random.default_rng([self.seed, epoch]))

    def val_dataloader(self) -> DataLoader:
        return self._loader(self._dev, lambda epoch: None)

    def _loader(self, batches: Batches, rng_of: Callable[[int], np.random.Generator | None]) -> DataLoader:
        trainer = self.trainer
        rank, world_size = (0, 1) if trainer is None else (trainer.global_rank, trainer.world_size)
        small_batch = max(self._train.token_count // _FEWEST_BATCHES, _FEWEST_TOKENS)
        tokens = min(round(self.settings.recipe.batch_tokens * self.batch_growth), small_batch)
        sampler = _Dealer(lambda epoch: batches.deal(tokens, rank, world_size, rng_of(epoch)), trainer)
        return BatchLoader(batches, sampler, self._loader_threads(), self._device)

    def _loader_threads(self) -> int:
        """Return how many threads make batches ahead.

        A batch of templates costs more to make than to learn from. An encoder on a CPU needs the cores itself.
        """
        if self._device.type == "cuda":
            return max(helping_threads(), 1)
        return 0 if self.settings.has_encoder else helping_threads()

    @property
    def _device(self) -> torch.device:
        return torch.device("cpu") if self.trainer is None else self.trainer.strategy.root_device


class _Dealer(DistributedSampler):
    """This sampler yields a process's batches. Its base class tells Lightning that they are shared out already."""

    def __init__(self, deal: Callable[[int], list[Pick]], trainer: pl.Trainer | None) -> None:
        self._deal, self._trainer, self._count, self.epoch = deal, trainer, len(deal(0)), 0

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Pick]:
        # After a resume, Lightning starts the loader before it calls `set_epoch`. A plain loop never calls it.
        epoch = self.epoch if self._trainer is None else self._trainer.current_epoch
        self.epoch += 1
        return iter(self._deal(epoch))
