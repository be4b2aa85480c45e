"""All that the decoder, the pruner, the preorderer and the lattice builder know about a WaW model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from neureo.text.sentence import Sentence

LOG_FLOOR = -30.0


class WawModel(Protocol):
    def pair_scores(self, sentences: Sequence[Sentence], reach: int) -> list[np.ndarray]:
        """Per sentence of J words, a float32 matrix [J + 1, J] with log P(j right after i) at [i + 1, j].

        Row 0 is the sentence start. Pairs with a distortion |j - i - 1| up to `reach` are scored; the rest, and
        i = j, hold `LOG_FLOOR`, below which no score falls. A sentence without tags gets the model's own guesses.
        Several threads may call this at once.
        """
        ...

    def save(self, folder: Path) -> None:
        """Write the model into a folder that does not exist yet."""
        ...
