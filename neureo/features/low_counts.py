"""Indicators for phrase pairs that were seen only a few times, whose probabilities are too high."""

from pathlib import Path

import numpy as np
from pydantic import Field

from neureo.core.errors import InputError
from neureo.features.kinds import FeatureRecipe, Host, OptionScore, Scorer
from neureo.features.options import Options


class LowCounts(FeatureRecipe):
    up_to: int = Field(3, ge=1, le=20, description="One indicator for each count from 1 to this.")

    def scorers(self) -> dict[str, Scorer]:
        return {"LowCounts0": _Indicators(self.up_to)}


class _Indicators(OptionScore):
    def __init__(self, up_to: int) -> None:
        self.start_weights = (0.0,) * up_to

    def load(self, folder: Path, host: Host) -> None:
        if host.table.counts is None:
            raise InputError(folder, None, "needs a phrase table with counts", "Train the model again")
        self._counts = host.table.counts

    def score(self, options: Options) -> np.ndarray:
        counts, known = np.zeros(len(options), np.uint8), options.pair >= 0
        counts[known] = self._counts[options.pair[known]]
        return counts[:, None] == np.arange(1, len(self.start_weights) + 1, dtype=np.uint8)
