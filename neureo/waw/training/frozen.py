"""Runs a frozen pretrained encoder over a training text once, so that no epoch has to.

The states are saved a part at a time, in files named by a hash of the encoder and the part's text. So a killed job goes
on where it was, and jobs that share the folder, such as the points of a grid, share the work.
"""

from pathlib import Path

import numpy as np
import torch
from xxhash import xxh3_128

from neureo.core.arrays import Ragged
from neureo.core.console import progress, status
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus
from neureo.waw.pieces import PieceReader
from neureo.waw.pretrained import PretrainedEmbedding, PretrainedPieces
from neureo.waw.settings import WawSettings
from neureo.waw.training.launch import own_device

_PART_WORDS = 2**13  # the most work that a kill loses


class FrozenStates:
    """The encoder's states of every sentence of a corpus, on disk."""

    def __init__(self, corpus: Corpus, reader: PieceReader, settings: WawSettings, folder: Path) -> None:
        """Encodes the parts that the folder lacks."""
        splitter, parts = reader.splitter, corpus.shards(_PART_WORDS)
        assert isinstance(splitter, PretrainedPieces)
        with torch.random.fork_rng(devices=[]):
            encoder = PretrainedEmbedding(splitter.config, settings.encoder.pretrained, size=1, frozen=True)
        encoder.to(own_device(settings))
        self._starts = np.array([rows.start for rows in parts])
        self._files: list[Path] = []
        status(f"The frozen encoder reads {corpus.words.token_count:,} words. What it has read is kept in {folder}.")
        with progress("Frozen encoder", corpus.words.token_count, "word") as advance:
            for part in map(corpus.part, parts):
                pieces = reader.encode(list(part.source))["pieces"]
                text = pieces.values.tobytes() + pieces.offsets.tobytes()
                key = xxh3_128(f"{encoder.digest} {reader.window} ".encode() + text).hexdigest()
                self._files.append(file := folder / f"{key}.safetensors")
                if not file.exists():
                    save_arrays(file, encoder.stored_states(splitter, pieces)._asdict())
                advance(part.words.token_count)

    def select(self, indices: np.ndarray) -> Ragged:
        """Returns the states of these sentences, in this order."""
        by_place = np.argsort(indices)
        wanted = np.split(indices[by_place], np.searchsorted(indices[by_place], self._starts[1:]))
        parts = [
            Ragged(**load_arrays(file)[0]).select(rows - start)
            for file, start, rows in zip(self._files, self._starts, wanted, strict=True)
            if len(rows)
        ]
        return Ragged.concatenated(parts).select(np.argsort(by_place))
