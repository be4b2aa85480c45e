"""Learn a model's reader and encode its corpora, once for a job and all its processes."""

import functools
import json
from collections.abc import Callable, Mapping
from pathlib import Path

import torch
from filelock import FileLock
from xxhash import xxh3_64

from neureo.errors import NeureoError
from neureo.plugins import allowing_code
from neureo.ragged import Ragged
from neureo.storage import PARTIAL_SUFFIX, atomic_path, read_json, remove, write_json
from neureo.training.batches import write_corpus
from neureo.training.examples import Examples
from neureo.training.target_batches import encode_targets
from neureo.waw.annotation import Annotator
from neureo.waw.pieces import JointReader, PieceReader
from neureo.waw.pretrained import PretrainedEmbedding, PretrainedPieces
from neureo.waw.readers import Encoded, Reader, TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import load_reader, save_folder
from neureo.waw.target_words import TargetWords

PREPARED, READER = "prepared", "reader"
_JOB_FILE = "job.json"


def prepare(
    corpora: Mapping[str, Examples], settings: WawSettings, folder: Path, seed: int, on_change: Callable[[], None]
) -> Reader:
    """Fill `folder/prepared` from `train` and `dev`, unless an earlier run or another process has.

    If it holds other data, `on_change` is called before it is replaced.
    """
    for name, corpus in corpora.items():
        if not len(corpus.orders.values):
            raise NeureoError(f"The {name} set for WaW holds no words. Give at least one sentence with links.")
    prepared, job = folder / PREPARED, _job_hash(corpora, settings, seed)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".prepare.lock"):
        if prepared.exists() and read_json(prepared / _JOB_FILE) != job:
            on_change()
            remove(prepared)
        if not prepared.exists():
            for leftover in folder.glob(f".{PREPARED}.*{PARTIAL_SUFFIX}"):
                remove(leftover)
            reader = _learn_reader(corpora["train"], settings)
            with atomic_path(prepared) as partial:
                save_folder(partial / READER, settings, reader, weights=None)
                targets: dict[str, Encoded] = {}
                if isinstance(reader, JointReader):
                    targets = encode_targets(corpora, reader.target_words, partial)
                states_of = _frozen_encoder(reader, settings)
                for name, corpus in corpora.items():
                    answers = {"orders": corpus.orders, **targets.get(name, {})}
                    write_corpus(partial / name, reader, corpus.sentences, answers, seed, states_of)
                write_json(partial / _JOB_FILE, job)
    with allowing_code():  # the settings are the caller's own
        return load_reader(prepared / READER)[1]


def _learn_reader(corpus: Examples, settings: WawSettings) -> Reader:
    annotator = Annotator.learn(corpus.sentences, settings)
    if not settings.has_encoder:
        return TemplateReader.learn(corpus.sentences, corpus.orders, annotator, settings)
    reader = PieceReader.learn(corpus.sentences, annotator, settings.encoder)
    if settings.model == "joint":
        return JointReader(reader, TargetWords.learn(corpus.known_targets, settings.joint.words))
    return reader


def _frozen_encoder(reader: Reader, settings: WawSettings) -> Callable[[Ragged], Ragged] | None:
    splitter = getattr(reader, "splitter", None)
    if not (isinstance(splitter, PretrainedPieces) and settings.encoder.frozen):
        return None
    on_gpu = settings.trainer.get("accelerator") != "cpu" and torch.cuda.is_available()
    with torch.random.fork_rng(devices=[]):
        encoder = PretrainedEmbedding(splitter.config, settings.encoder.pretrained, size=1, frozen=True)
    return functools.partial(encoder.to("cuda" if on_gpu else "cpu").stored_states, splitter)


def _job_hash(corpora: Mapping[str, Examples], settings: WawSettings, seed: int) -> str:
    """What a checkpoint depends on. A job may go on with other devices or for more epochs."""
    values = settings.written_out() | {"epochs": None}
    del values["patience"]
    digest = xxh3_64(json.dumps([values, seed]).encode())
    for corpus in corpora.values():
        digest.update(corpus.orders.values.tobytes())
        for sentence in corpus.sentences:
            layers = (sentence.words, sentence.tags, sentence.chunks, map(str, sentence.heads or ()))
            digest.update("\n".join(" ".join(layer or ()) for layer in layers).encode())
        if settings.model == "joint":
            digest.update(corpus.links.values.tobytes() + corpus.links.offsets.tobytes())
            digest.update("\n".join(map(" ".join, corpus.known_targets)).encode())
    return digest.hexdigest()
