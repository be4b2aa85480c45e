"""Train any WaW model. A job that was killed goes on from its last checkpoint."""

import json
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import torch
from filelock import FileLock
from xxhash import xxh3_64

from neureo.align.order import reference_orders
from neureo.console import notice, status
from neureo.errors import NeureoError
from neureo.ragged import Ragged
from neureo.storage import PARTIAL_SUFFIX, atomic_path, read_json, remove, write_json
from neureo.text.sentence import Sentence
from neureo.waw.annotation import Annotator
from neureo.waw.data import WawData, write_corpus
from neureo.waw.interface import WawModel
from neureo.waw.loading import model_from
from neureo.waw.module import WawModule
from neureo.waw.neural import build_network
from neureo.waw.pieces import PieceReader
from neureo.waw.readers import Reader, TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import load_reader, save_folder
from neureo.waw.trainer import BEST_CHECKPOINT, CURVES_FILE, LAST_CHECKPOINT, build_trainer

_PREPARED, _JOB_FILE = "prepared", "job.json"


def train_waw(
    sentences: Sequence[Sentence],
    links: Ragged,
    dev_sentences: Sequence[Sentence],
    dev_links: Ragged,
    settings: WawSettings,
    work_folder: Path,
    seed: int,
) -> WawModel:
    """The model of the epoch with the best dev loss. In a distributed job, every process calls this and gets it."""
    corpora = {
        name: (text, reference_orders(its_links, [len(sentence) for sentence in text]))
        for name, text, its_links in (("train", sentences, links), ("dev", dev_sentences, dev_links))
    }
    for name, (_, orders) in corpora.items():
        if not len(orders.values):
            raise NeureoError(f"The {name} set for WaW holds no words. Give at least one sentence with links.")
    work_folder = work_folder.absolute()
    with _quiet_lightning():
        trainer = build_trainer(settings, work_folder)
        reader = _prepare(corpora, settings, work_folder, seed)
        torch.manual_seed(seed)
        module = WawModule(build_network(settings, reader, pretrained_weights=True), settings.recipe, seed)
        last, best = work_folder / LAST_CHECKPOINT, work_folder / BEST_CHECKPOINT
        if last.exists() and trainer.is_global_zero:
            status(f"WaW training goes on from {last}.")
        data = WawData(work_folder / _PREPARED, reader, settings, seed)
        trainer.fit(module, datamodule=data, ckpt_path=last if last.exists() else None, weights_only=True)
    if best.exists():  # there is none if the Trainer's settings left out validation
        module.load_state_dict(torch.load(best, map_location="cpu", weights_only=True)["state_dict"])
    weights = {name: tensor.cpu().float().numpy() for name, tensor in module.network.state_dict().items()}
    return model_from(settings, reader, weights, str(trainer.strategy.root_device))


def _prepare(
    corpora: dict[str, tuple[Sequence[Sentence], Ragged]], settings: WawSettings, folder: Path, seed: int
) -> Reader:
    """Learn the reader and encode the corpora, unless an earlier run or another process has."""
    prepared, job = folder / _PREPARED, _job_hash(corpora, settings, seed)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".prepare.lock"):
        if prepared.exists() and read_json(prepared / _JOB_FILE) != job:
            notice(f"The checkpoints in {folder} are for other data or settings, so WaW training starts afresh.")
            for name in (LAST_CHECKPOINT, BEST_CHECKPOINT, CURVES_FILE, _PREPARED):
                remove(folder / name)
        if not prepared.exists():
            for leftover in folder.glob(f".{_PREPARED}.*{PARTIAL_SUFFIX}"):
                remove(leftover)
            reader = _learn_reader(*corpora["train"], settings)
            with atomic_path(prepared) as partial:
                save_folder(partial / "reader", settings, reader, weights=None)
                for name, (sentences, orders) in corpora.items():
                    write_corpus(partial / name, reader, sentences, orders, seed)
                write_json(partial / _JOB_FILE, job)
    return load_reader(prepared / "reader")[1]


def _learn_reader(sentences: Sequence[Sentence], orders: Ragged, settings: WawSettings) -> Reader:
    annotator = Annotator.learn(sentences, settings)
    if settings.model == "contextual":
        return PieceReader.learn(sentences, annotator, settings.encoder)
    return TemplateReader.learn(sentences, orders, annotator, settings)


def _job_hash(corpora: dict[str, tuple[Sequence[Sentence], Ragged]], settings: WawSettings, seed: int) -> str:
    """What a checkpoint depends on. A job may go on with other devices or for more epochs."""
    values = settings.model_dump(exclude={"trainer", "patience"}) | settings.recipe._asdict() | {"epochs": None}
    digest = xxh3_64(json.dumps([values, seed]).encode())
    for sentences, orders in corpora.values():
        digest.update(orders.values.tobytes())
        for sentence in sentences:
            layers = (sentence.words, sentence.tags, sentence.chunks, map(str, sentence.heads or ()))
            digest.update("\n".join(" ".join(layer or ()) for layer in layers).encode())
    return digest.hexdigest()


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's advice, which is for the authors of a module, and let Ctrl-C be Ctrl-C again."""
    logs = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [log.level for log in logs]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric)\.")
        warnings.filterwarnings("ignore", "Sparse invariant checks")
        for log in logs:
            log.setLevel(logging.WARNING)
        try:
            yield
        except SystemExit as stop:
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        finally:
            for log, level in zip(logs, levels, strict=True):
                log.setLevel(level)
