"""Store an encoded corpus in shards, and make training batches from them.

The samples outweigh their corpus a hundredfold, so each batch is made from a mapped file when it is due.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.console import tracked
from neureo.core.ragged import Ragged, offsets_of
from neureo.core.storage import load_arrays, release_pages, save_arrays
from neureo.waw.pairs import length_batches, runs_within, simulate_decoding
from neureo.waw.readers import Encoded, Inputs, Reader, padded
from neureo.waw.settings import WawSettings
from neureo.waw.training.batches import TargetBatches
from neureo.waw.training.examples import Examples

_SHARD_TOKENS = 2**22  # the most that is held in memory at once
_BLOCK_TOKENS = 2**17  # and the most as strings
_SHARD_TOKENS_WITH_STATES = 2**17
_PAIR_STEP = 2048


def write_corpus(
    folder: Path,
    examples: Examples,
    encode: Callable[[Examples], Encoded],
    seed: int,
    states_of: Callable[[Ragged], Ragged] | None = None,
) -> None:
    """Encode the sentences into shards. A batch comes from one shard, so the shards are drawn at random.

    `states_of` runs a frozen encoder over pieces, so that no epoch has to.
    """
    lengths = examples.corpus.words.lengths
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(lengths))
    runs = list(runs_within(lengths[shuffled], _SHARD_TOKENS if states_of is None else _SHARD_TOKENS_WITH_STATES))
    for number, (start, end) in enumerate(tracked(runs, "Encoding", unit="shard")):
        shard = examples.select(shuffled[start:end]).corpus
        examples.corpus.release_pages()
        blocks = [encode(Examples.of(shard.part(rows))) for rows in shard.shards(_BLOCK_TOKENS)]
        parts = {name: Ragged.concatenated([block.pop(name) for block in blocks]) for name in list(blocks[0])}
        if states_of is not None:
            parts["piece_states"] = states_of(parts["pieces"])
        arrays = {name: part.values for name, part in parts.items()}
        part_lengths = {f"{name}.lengths": part.lengths for name, part in parts.items()}
        save_arrays(folder / f"{number:06}.safetensors", arrays | part_lengths, list(parts))


class Pick(NamedTuple):
    """A pick names the sentences of one batch, and the seed of its random draws."""

    shard: int
    rows: np.ndarray
    seed: int


class Batches:
    """This makes the batches of the `train` or the `dev` set of a prepared folder."""

    def __init__(self, folder: Path, name: str, reader: Reader, settings: WawSettings) -> None:
        self._shards = [_map_shard(file) for file in sorted((folder / name).glob("*.safetensors"))]
        self._reader, self._settings, self._is_training = reader, settings, name == "train"
        self._targets = TargetBatches(folder) if settings.reads_target else None

    @property
    def token_count(self) -> int:
        return sum(len(shard["orders"].values) for shard in self._shards)

    def deal(self, tokens: int, rank: int, world_size: int, rng: np.random.Generator | None) -> list[Pick]:
        """Plan an epoch. Every process draws the same plan, and takes its share of it."""
        plan = [
            (number, batch)
            for number, shard in enumerate(self._shards)
            for batch in length_batches(_longer_sides(shard), tokens, rng)
        ]
        order = np.arange(len(plan)) if rng is None else rng.permutation(len(plan))
        first_seed = 0 if rng is None else int(rng.integers(2**62))
        # Processes wait for each other at every step, so a few batches come twice to give all the same number.
        share = np.resize(order, len(plan) + -len(plan) % world_size)[rank::world_size]
        return [Pick(plan[index][0], plan[index][1], first_seed + index) for index in share.tolist()]

    def __getitem__(self, pick: Pick) -> Inputs:
        encoded = {name: part.select(pick.rows) for name, part in self._shards[pick.shard].items()}
        if len(self._shards) > 1:
            release_pages(self._shards[pick.shard]["orders"].values)
        samples = simulate_decoding(encoded["orders"], self._settings.recipe.window)
        transposed = self._is_training and self._settings.model == "embedding"
        inputs = self._reader.inputs(encoded, samples.pairs, transposed)
        if self._settings.has_encoder:
            inputs |= {name: padded(inputs[name], _PAIR_STEP) for name in ("i", "j")}
            inputs["slot_cells"] = padded(inputs["slot_cells"])
        if self._targets is not None:
            rng = np.random.default_rng(pick.seed)
            inputs |= self._targets.inputs(encoded["source"], encoded["target"], rng, self._is_training)
        return inputs | {"steps": samples.steps, "positives": samples.positives}


def _longer_sides(shard: Encoded) -> np.ndarray:
    return np.maximum(shard["orders"].lengths, shard.get("target", shard["orders"]).lengths)


def _map_shard(file: Path) -> Encoded:
    arrays, names = load_arrays(file)
    return {name: Ragged(arrays[name], offsets_of(arrays[f"{name}.lengths"])) for name in names}
