"""The LightningDataModule of the WaW models: prepares examples once, and loads their batches."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from filelock import FileLock
from torch import Tensor
from torch.utils.data import DataLoader, DistributedSampler, Sampler
from xxhash import xxh3_64

from neureo.core.console import status
from neureo.core.errors import NeureoError
from neureo.core.parallel import helping_threads, map_ahead
from neureo.core.plugins import allowing_code
from neureo.core.resources import release_memory
from neureo.core.storage import PARTIAL_SUFFIX, atomic_path, read_json, remove, write_json
from neureo.data.config import merged, validated
from neureo.waw.loading import load_reader, reader_class
from neureo.waw.pieces import PieceReader
from neureo.waw.readers import Annotator, Encoded, Reader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.training.batches import Batches, Pick, TargetEncoder, write_corpus
from neureo.waw.training.examples import Examples
from neureo.waw.training.frozen import FrozenStates

PREPARED, READER = "prepared", "reader"
_JOB_FILE = "job.json"
_REST, _ENCODER_CACHE = ".not-held-out", ".encoder-states"

_FEWEST_BATCHES = 100  # per epoch: a small corpus gets smaller batches, or it would get too few updates
_FEWEST_TOKENS = 64
_GPU_TOKENS, _FEWEST_GPU_BATCHES = 12_000, 400


class WawDataModule(pl.LightningDataModule):
    """Serves batches of sentences of like length, sized by their tokens.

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
        encoder_cache: str | PathLike[str] | None = None,
    ) -> None:
        """Learns the pieces or features from `train`, and encodes both sets.

        `settings` are those of a config's `waw` section. Without `dev`, some of `train` is held out. The encoded text
        is kept in `folder` for the next run; without one, in a temporary folder. Jobs that name the same
        `encoder_cache` share a frozen encoder's reading of their text.
        """
        super().__init__()
        if not isinstance(settings, WawSettings):
            settings = validated(WawSettings, merged({}, settings or {}))
        if folder is None:
            folder = tempfile.mkdtemp(prefix="neureo-waw-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.settings, self.seed, self.folder = settings, seed, Path(folder)
        cache = self.folder / _ENCODER_CACHE if encoder_cache is None else Path(encoder_cache)
        self.reader = prepare(train, dev, settings, self.folder, seed, self.on_other_data, cache)
        self._train, self._dev = (
            Batches(self.folder / PREPARED, name, self.reader, settings) for name in ("train", "dev")
        )

    @property
    def batch_growth(self) -> float:
        """Returns the factor by which the default batch grows, which would otherwise leave a GPU idle.

        It grows only as far as an epoch keeps enough steps.
        """
        settings = self.settings
        if self.trainer is None or self._device.type != "cuda" or settings.batch_tokens or not settings.has_encoder:
            return 1.0
        tokens = min(_GPU_TOKENS, self._train.token_count / (_FEWEST_GPU_BATCHES * self.trainer.world_size))
        return max(tokens / settings.recipe.batch_tokens, 1.0)

    def on_other_data(self) -> None:
        """Lets a subclass act before a folder that was prepared for other data or settings is replaced."""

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
        """Returns how many threads make batches ahead.

        A batch of templates costs more to make than to learn from. An encoder on a CPU needs the cores itself.
        """
        if self._device.type == "cuda":
            return max(helping_threads(), 1)
        return 0 if self.settings.has_encoder else helping_threads()

    @property
    def _device(self) -> torch.device:
        return torch.device("cpu") if self.trainer is None else self.trainer.strategy.root_device


class _Dealer(DistributedSampler):
    """Yields a process's batches. Its base class tells Lightning that they are shared out already."""

    def __init__(self, deal: Callable[[int], list[Pick]], trainer: pl.Trainer | None) -> None:
        self._deal, self._trainer, self._count, self.epoch = deal, trainer, len(deal(0)), 0

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Pick]:
        # After a resume, Lightning starts the loader before it calls `set_epoch`. A plain loop never calls it.
        epoch = self.epoch if self._trainer is None else self._trainer.current_epoch
        self.epoch += 1
        return iter(self._deal(epoch))


class BatchLoader(DataLoader):
    """Makes batches ahead of their use on threads, and pins them for a GPU.

    Making a batch is NumPy and kernels that release the GIL. Worker processes would have to be started, signalled and
    sent their data, and receiving a batch's two dozen tensors costs more than making it.
    """

    def __init__(self, batches: Batches, picks: Sampler[Pick], threads: int, device: torch.device) -> None:
        """Sets up the loader. With 0 threads, each batch is made when it is asked for."""
        super().__init__(batches, batch_size=None, sampler=picks)  # type: ignore[arg-type]
        self._threads, self._device = threads, device

    def __iter__(self) -> Iterator[dict[str, Tensor]]:  # type: ignore[override]
        return map_ahead(self._batch, iter(self.sampler), self._threads)

    def _batch(self, pick: Any) -> dict[str, Tensor]:
        batch = {name: torch.as_tensor(array) for name, array in self.dataset[pick].items()}
        if self._device.type != "cuda":
            return batch
        with torch.cuda.device(self._device):  # a new thread would open GPU 0
            return {name: tensor.pin_memory() for name, tensor in batch.items()}


def prepare(
    train: Examples,
    dev: Examples | None,
    settings: WawSettings,
    folder: Path,
    seed: int,
    on_change: Callable[[], None],
    cache: Path,
) -> Reader:
    """Learns a model's reader and encodes its corpora into `folder/prepared`, once for a job and all its processes.

    Without `dev`, some of `train` is held out. If the folder holds other data, `on_change` is called before it is
    replaced.
    """
    given = [train] if dev is None else [train, dev]
    if settings.reads_target and any(each.targets is None for each in given):
        raise NeureoError("This model also learns from the target text. Give it, for the dev set too.")
    keys, prepared = [each.key for each in given], folder / PREPARED
    keyed_job = _job_hash(settings, seed, [json.dumps([keys, settings.most_words]).encode()]) if all(keys) else None
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".prepare.lock"):
        stored_job = read_json(prepared / _JOB_FILE) if prepared.exists() else None
        if keyed_job is None or stored_job != keyed_job:
            remove(folder / _REST)
            corpora = _corpora(train, dev, settings, seed, folder / _REST)
            # A job that was begun without keys is known by its text.
            by_text = _job_hash(settings, seed, _contents(corpora, settings)) if stored_job or not keyed_job else None
            if stored_job not in (None, by_text):
                on_change()
                remove(prepared)
            if not prepared.exists():
                _encode(corpora, settings, prepared, seed, keyed_job or by_text, cache)
            del corpora  # Windows removes no mapped file
            remove(folder / _REST)
            remove(folder / _ENCODER_CACHE)
    with allowing_code():  # the settings are the caller's own
        return load_reader(prepared / READER)[1]


def _corpora(
    train: Examples, dev: Examples | None, settings: WawSettings, seed: int, rest: Path
) -> dict[str, Examples]:
    words, sample = train.word_count, train.sample(settings.most_words, seed)
    if sample.word_count < words:
        status(f"WaW learns from a sample of {sample.word_count:,} of the {words:,} source words.")
    corpora = dict(zip(("train", "dev"), sample.hold_out(seed, rest) if dev is None else (sample, dev), strict=True))
    for name, examples in corpora.items():
        if not examples.word_count:
            raise NeureoError(f"The {name} set for WaW holds no words. Give at least one word-aligned sentence.")
    return corpora


def _encode(
    corpora: Mapping[str, Examples], settings: WawSettings, prepared: Path, seed: int, job: str | None, cache: Path
) -> None:
    for leftover in prepared.parent.glob(f".{PREPARED}.*{PARTIAL_SUFFIX}"):
        remove(leftover)
    train = corpora["train"].corpus
    reader = reader_class(settings).learn(train, Annotator.learn(train.source, settings), settings)
    targets = TargetEncoder(train, corpora["dev"].corpus) if settings.reads_target else None

    def encode(block: Examples) -> Encoded:
        encoded = reader.encode(list(block.sentences)) | {"orders": block.orders}
        return encoded if targets is None else encoded | targets.encode(block.corpus)

    with atomic_path(prepared) as partial:
        save_folder(partial / READER, settings, reader, weights=None)
        if targets is not None:
            targets.save(reader, partial)
        for name, examples in corpora.items():
            states_of = None
            if isinstance(reader, PieceReader) and settings.encoder.pretrained and settings.encoder.frozen:
                states_of = FrozenStates(examples.corpus, reader, settings, cache).select
            write_corpus(partial / name, examples, encode, seed, states_of)
        write_json(partial / _JOB_FILE, job)
    release_memory()


def _job_hash(settings: WawSettings, seed: int, text: Iterable[bytes]) -> str:
    """Hashes all that a checkpoint depends on. The devices and epochs are left out, as a job may go on with others."""
    values = settings.written_out() | {"epochs": None}
    del values["patience"]
    digest = xxh3_64(json.dumps([values, seed]).encode())
    for part in text:
        digest.update(part)
    return digest.hexdigest()


def _contents(corpora: Mapping[str, Examples], settings: WawSettings) -> Iterator[bytes]:
    for examples in corpora.values():
        yield from (Examples.of(part).orders.values.tobytes() for part in examples.corpus.parts())
        for sentence in examples.sentences:
            layers = (sentence.words, sentence.tags, sentence.chunks, map(str, sentence.heads or ()))
            yield "\n".join(" ".join(layer or ()) for layer in layers).encode()
        if settings.reads_target:
            yield from (part.known_links.values.tobytes() for part in examples.corpus.parts())
            yield examples.links.offsets.tobytes()
            for number, words in enumerate(examples.corpus.target):
                yield ("\n" * bool(number) + " ".join(words)).encode()
