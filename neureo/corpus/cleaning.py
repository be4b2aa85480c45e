"""Dropping the sentence pairs that training cannot use, with an account of them."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass

import numpy as np

from neureo.text.settings import CleanSettings


@dataclass(frozen=True)
class Cleaning:
    kept: np.ndarray  # indices of the pairs that stay
    dropped: dict[str, int]  # pairs by the first reason that applies: empty, too_long, ratio
    summary: str


def clean(source: Sequence[Sized], target: Sequence[Sized], settings: CleanSettings) -> Cleaning:
    """Judge tokenised pairs by their lengths."""
    lengths = np.array([(len(left), len(right)) for left, right in zip(source, target, strict=True)]).reshape(-1, 2)
    shorter, longer = lengths.min(axis=1), lengths.max(axis=1)
    faults = {
        "empty": (shorter == 0, "with an empty side"),
        "too_long": (longer > settings.max_length, f"longer than {settings.max_length} tokens"),
        "ratio": (longer > settings.max_ratio * shorter, f"with a length ratio over {settings.max_ratio:g}"),
    }
    keep = np.ones(len(lengths), bool)
    dropped, accounts = {}, []
    for reason, (applies, wording) in faults.items():
        indices = np.flatnonzero(keep & applies)
        keep[indices] = False
        dropped[reason] = len(indices)
        if len(indices):
            accounts.append(f"{len(indices):,} {wording} (the first is pair {indices[0] + 1})")
    summary = f"Kept {keep.sum():,} of {len(keep):,} sentence pairs"
    return Cleaning(
        np.flatnonzero(keep), dropped, f"{summary}; dropped {', '.join(accounts)}." if accounts else f"{summary}."
    )
