"""Runs an encoder over a corpus or a sample of it, in parts that processes share and that outlast a kill."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xxhash

from neureo.align.settings import AlignSettings
from neureo.align.words import Text
from neureo.core.arrays import Ragged, offsets_of
from neureo.core.console import progress, status
from neureo.core.errors import MAX_SENTENCE_TOKENS, InputError
from neureo.core.sharding import sharded
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.layers import Layer

_PART_WORDS = 30_000


class Similarities(NamedTuple):
    sentences: np.ndarray  # [pair] the numbers of the pairs that the encoder has read, rising
    cells: Ragged  # [pair][cell] cosines, source word by source word

    def save(self, path: Path) -> None:
        save_arrays(path, {"sentences": self.sentences, **self.cells._asdict()})

    @classmethod
    def load(cls, path: Path) -> "Similarities":
        arrays, _ = load_arrays(path)
        return cls(arrays["sentences"], Ragged(arrays["values"], arrays["offsets"]))


def compare_words(
    source: Text,
    target: Text,
    settings: AlignSettings,
    sample: bool,
    device: str = "cpu",
    work: Path | None = None,
    shared: bool = False,
    commit: str | None = None,
) -> Similarities:
    """Returns the encoder's similarities of the words in each pair, and keeps finished parts in `work`.

    If the work is `shared`, every rank of torchrun must call this.
    """
    from neureo.align.encoder import AlignmentEncoder  # imports PyTorch

    encoder = AlignmentEncoder(settings.encoder or "", settings.encoder_layer, device, commit)
    hashes = np.fromiter((_hash(*pair) for pair in zip(source, target, strict=True)), np.uint64)
    lengths = np.stack([Layer.of(side).lengths for side in (source, target)])
    words = lengths.sum(axis=0)
    # Each distinct pair is read once. The order of the hashes is random, whatever the order of the corpus.
    _, distinct, copy_of = np.unique(hashes, return_index=True, return_inverse=True)
    fits = (lengths.min(axis=0) > 0) & (lengths.max(axis=0) <= MAX_SENTENCE_TOKENS)
    usable = distinct[fits[distinct]]
    chosen = usable
    if sample and settings.encoder_words is not None:
        chosen = usable[np.cumsum(words[usable]) - words[usable] < settings.encoder_words]
    if not len(chosen):
        return Similarities(chosen, Ragged.from_rows([], np.float16))
    if len(chosen) < len(usable):
        status(f"The encoder reads {len(chosen):,} of {len(usable):,} distinct pairs; encoder_words=null reads all")
    chosen = chosen[np.argsort(words[chosen], kind="stable")]
    parts = np.split(chosen, np.flatnonzero(np.diff(np.cumsum(words[chosen]) // _PART_WORDS)) + 1)

    def read(part: np.ndarray) -> np.ndarray:
        return encoder.similarities([source[pair] for pair in part], [target[pair] for pair in part])

    def read_all(share: Sequence[np.ndarray]) -> list[np.ndarray]:
        found = []
        with progress("Running the encoder", sum(int(words[part].sum()) for part in share), "word") as advance:
            for part in share:
                name = xxhash.xxh3_128_hexdigest(encoder.identity + hashes[part].tobytes())
                found.append(_kept(work / name, read, part) if work else read(part))
                advance(int(words[part].sum()))
        return found

    values = np.concatenate(sharded(read_all, parts) if shared else read_all(parts))
    row_of = np.full(len(hashes), -1)
    row_of[chosen] = np.arange(len(chosen))
    rows = row_of[distinct[copy_of]]
    sentences = np.flatnonzero(rows >= 0)
    return Similarities(sentences, Ragged(values, offsets_of(lengths.prod(axis=0)[chosen])).select(rows[sentences]))


def _hash(source: Sequence[str], target: Sequence[str]) -> int:
    return xxhash.xxh3_64_intdigest(f"{' '.join(source)}\n{' '.join(target)}".encode(errors="replace"))


def _kept(path: Path, read: Callable[[np.ndarray], np.ndarray], part: np.ndarray) -> np.ndarray:
    with suppress(InputError):  # missing or damaged
        return load_arrays(path)[0]["cells"].copy()
    cells = read(part)
    save_arrays(path, {"cells": cells})
    return cells
