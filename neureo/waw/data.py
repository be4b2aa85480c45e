"""Training data. Samples outweigh their corpus a hundredfold, so each batch is made from a mapped file when due."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
from torch import Generator, Tensor
from torch.utils.data import DataLoader, Dataset

from neureo.console import tracked
from neureo.ragged import Ragged, offsets_of
from neureo.storage import load_arrays, save_arrays
from neureo.text.sentence import Sentence
from neureo.waw.neural import as_tensors
from neureo.waw.pairs import length_batches, runs_within, simulate_decoding
from neureo.waw.readers import Encoded, Reader
from neureo.waw.settings import WawSettings

_SHARD_TOKENS = 2**22  # the most that is encoded in memory at once
_FEWEST_BATCHES = 100  # per epoch: a small corpus gets smaller batches, or it would get too few updates
_FEWEST_TOKENS = 64
_GPU_WORKERS = 2


def write_corpus(folder: Path, reader: Reader, sentences: Sequence[Sentence], orders: Ragged, seed: int) -> None:
    """Encode the sentences into shards. A batch comes from one shard, so the shards are drawn at random."""
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(orders.lengths))
    runs = list(runs_within(orders.lengths[shuffled], _SHARD_TOKENS))
    for number, (start, end) in enumerate(tracked(runs, "Encoding", unit="shard")):
        chosen = shuffled[start:end]
        parts = reader.encode([sentences[index] for index in chosen]) | {"orders": orders.select(chosen)}
        arrays = {name: part.values for name, part in parts.items()}
        lengths = {f"{name}.lengths": part.lengths for name, part in parts.items()}
        save_arrays(folder / f"{number:06}.safetensors", arrays | lengths, list(parts))


class Batches(Dataset[dict[str, Tensor]]):
    """One process's batches of one epoch."""

    def __init__(self, folder: Path, reader: Reader, window: int, transposed: bool) -> None:
        self._shards = [_map_shard(file) for file in sorted(folder.glob("*.safetensors"))]
        self._reader, self._window, self._transposed = reader, window, transposed
        self._plan: list[tuple[int, np.ndarray]] = []

    @property
    def token_count(self) -> int:
        return sum(len(shard["orders"].values) for shard in self._shards)

    def deal(self, tokens: int, rank: int, world_size: int, rng: np.random.Generator | None) -> "Batches":
        """Plan the epoch. Every process draws the same plan, and takes its share of it."""
        plan = [
            (number, batch)
            for number, shard in enumerate(self._shards)
            for batch in length_batches(shard["orders"].lengths, tokens, rng)
        ]
        order = np.arange(len(plan)) if rng is None else rng.permutation(len(plan))
        # Processes wait for each other at every step, so a few batches come twice to give all the same number.
        self._plan = [plan[index] for index in np.resize(order, len(plan) + -len(plan) % world_size)[rank::world_size]]
        return self

    def __len__(self) -> int:
        return len(self._plan)

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        shard, rows = self._plan[index]
        encoded = {name: part.select(rows) for name, part in self._shards[shard].items()}
        samples = simulate_decoding(encoded.pop("orders"), self._window)
        inputs = self._reader.inputs(encoded, samples.pairs, self._transposed)
        return as_tensors(inputs | {"steps": samples.steps, "positives": samples.positives})


class WawData(pl.LightningDataModule):
    """Batches by token count, from the folders `train` and `dev`. Lightning asks for new loaders every epoch."""

    def __init__(self, folder: Path, reader: Reader, settings: WawSettings, seed: int) -> None:
        super().__init__()
        recipe = settings.recipe
        self._train = Batches(folder / "train", reader, recipe.window, transposed=settings.model == "embedding")
        self._dev = Batches(folder / "dev", reader, recipe.window, transposed=False)
        self._tokens = min(recipe.batch_tokens, max(self._train.token_count // _FEWEST_BATCHES, _FEWEST_TOKENS))
        self._seed = seed

    def train_dataloader(self) -> DataLoader:
        assert self.trainer is not None
        return self._loader(self._train, np.random.default_rng([self._seed, self.trainer.current_epoch]))

    def val_dataloader(self) -> DataLoader:
        return self._loader(self._dev, None)

    def _loader(self, batches: Batches, rng: np.random.Generator | None) -> DataLoader:
        assert self.trainer is not None
        batches.deal(self._tokens, self.trainer.global_rank, self.trainer.world_size, rng)
        on_gpu = self.trainer.strategy.root_device.type == "cuda"
        workers = _GPU_WORKERS if on_gpu else 0
        # Without a generator of its own, a loader draws from dropout's, and at another time after a resume.
        return DataLoader(batches, batch_size=None, num_workers=workers, pin_memory=on_gpu, generator=Generator())


def _map_shard(file: Path) -> Encoded:
    arrays, names = load_arrays(file)
    return {name: Ragged(arrays[name], offsets_of(arrays[f"{name}.lengths"])) for name in names}
