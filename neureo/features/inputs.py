"""What the features and the WaW model make of each input, once, before search."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from neureo.core.errors import NeureoError
from neureo.features.kinds import Scorer, WawSource
from neureo.lattice.graph import Lattice
from neureo.waw.interface import WawModel


class EncodedInput(NamedTuple):
    pair_scores: np.ndarray | None  # None for a lattice without a sentence, or a model without WaW
    encoding: dict[int, Any]  # read by `Scorer.encodings_of`


def encode_inputs(
    inputs: Sequence[Lattice], scorers: Mapping[str, Scorer], waw: WawModel | None, reach: int
) -> list[EncodedInput]:
    """The WaW scores are the mean of those that features offer, or else those of `waw`."""
    encodings: list[dict[int, Any]] = [{} for _ in inputs]
    offered = []
    for name, scorer in scorers.items() if inputs else ():
        made: Sequence[Any] | None
        if isinstance(scorer, WawSource):
            made, matrices = scorer.encode_with_waw(inputs, reach)
            offered.append(matrices)
        elif (made := scorer.encode_inputs(inputs)) is None:
            continue
        if len(made) != len(inputs):
            raise NeureoError(f"The feature {name} encoded {len(made)} of {len(inputs)} inputs. Give one for each.")
        for encoding, item in zip(encodings, made, strict=True):
            encoding[id(scorer)] = item
    if not offered and waw is not None:
        offered.append(waw.pair_scores([each.sentence for each in inputs if each.sentence is not None], reach))
    means = (sum(its[1:], its[0]) / len(its) for its in zip(*offered, strict=True))
    return [
        EncodedInput(next(means) if offered and lattice.sentence is not None else None, encoding)
        for lattice, encoding in zip(inputs, encodings, strict=True)
    ]
