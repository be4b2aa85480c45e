"""Learn a model's reader and encode its corpora, once for a job and all its processes."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import torch
from filelock import FileLock
from xxhash import xxh3_64

from neureo.core.console import status
from neureo.core.errors import NeureoError
from neureo.core.plugins import allowing_code
from neureo.core.ragged import Ragged
from neureo.core.resources import release_memory
from neureo.core.storage import PARTIAL_SUFFIX, atomic_path, read_json, remove, write_json
from neureo.waw.annotation import Annotator
from neureo.waw.kinds import reader_class
from neureo.waw.loading import load_reader
from neureo.waw.pretrained import PretrainedEmbedding, PretrainedPieces
from neureo.waw.readers import Encoded, Reader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.training.batches import TargetEncoder
from neureo.waw.training.batches_batches import write_corpus
from neureo.waw.training.examples import Examples
from neureo.waw.training.launch import own_device

PREPARED, READER = "prepared", "reader"
_JOB_FILE = "job.json"
_REST = ".not-held-out"


def prepare(
    train: Examples, dev: Examples | None, settings: WawSettings, folder: Path, seed: int, on_change: Callable[[], None]
) -> Reader:
    """Fill `folder/prepared`, unless an earlier run or another process has. Without `dev`, some of `train` is held out.

    If the folder holds other data, `on_change` is called before it is replaced.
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
                _encode(corpora, settings, prepared, seed, keyed_job or by_text)
            del corpora  # Windows removes no mapped file
            remove(folder / _REST)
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
            raise NeureoError(f"The {name} set for WaW holds no words. Give at least one sentence with links.")
    return corpora


def _encode(corpora: Mapping[str, Examples], settings: WawSettings, prepared: Path, seed: int, job: str | None) -> None:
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
        states_of = _frozen_encoder(reader, settings)
        for name, examples in corpora.items():
            write_corpus(partial / name, examples, encode, seed, states_of)
        write_json(partial / _JOB_FILE, job)
    release_memory()


def _frozen_encoder(reader: Reader, settings: WawSettings) -> Callable[[Ragged], Ragged] | None:
    splitter = getattr(reader, "splitter", None)
    if not (isinstance(splitter, PretrainedPieces) and settings.encoder.frozen):
        return None
    with torch.random.fork_rng(devices=[]):
        encoder = PretrainedEmbedding(splitter.config, settings.encoder.pretrained, size=1, frozen=True)
    return functools.partial(encoder.to(own_device(settings)).stored_states, splitter)


def _job_hash(settings: WawSettings, seed: int, text: Iterable[bytes]) -> str:
    """Hash all that a checkpoint depends on. The devices and epochs are left out, as a job may go on with others."""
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
