"""Dropping the sentence pairs that training cannot use, with an account of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from neureo.text.settings import CleanSettings


@dataclass(frozen=True)
class Cleaning:
    keep: np.ndarray  # [pair] bool
    dropped: dict[str, np.ndarray]  # pairs by the first reason that applies
    settings: CleanSettings

    @property
    def counts(self) -> dict[str, int]:
        return {reason: len(pairs) for reason, pairs in self.dropped.items()}

    def without(self, **more: np.ndarray) -> "Cleaning":
        """Also without these pairs, which it has kept so far."""
        keep = self.keep.copy()
        keep[np.concatenate(list(more.values()))] = False
        found = {reason: pairs for reason, pairs in more.items() if len(pairs)}
        return Cleaning(keep, self.dropped | found, self.settings)

    def summary(self, place: Callable[[int], object], held_out: int = 0, copies: int = 0) -> str:
        """Of all the user's pairs, so also of those that were `held_out` before, and their `copies`."""
        wordings = {
            "empty": "with an empty side",
            "too_long": f"longer than {self.settings.max_length} tokens",
            "ratio": f"with a length ratio over {self.settings.max_ratio:g}",
            "copied": "with the same text on both sides",
            "mismatched": "that are not translations",
        }
        dropped = [f"{copies:,} that repeat a sentence of the dev set"] if copies else []
        dropped += [
            f"{len(pairs):,} {wordings[reason]} (the first is {place(pairs[0])})"
            for reason, pairs in self.dropped.items()
            if len(pairs)
        ]
        clauses = [f"Kept {self.keep.sum():,} of {len(self.keep) + held_out + copies:,} sentence pairs"]
        clauses += [f"held out {held_out:,} as the dev set"] if held_out else []
        clauses += [f"dropped {', '.join(dropped)}"] if dropped else []
        return f"{'; '.join(clauses)}."


def clean(source_lengths: np.ndarray, target_lengths: np.ndarray, settings: CleanSettings) -> Cleaning:
    """Judge tokenised pairs by their lengths."""
    shorter, longer = np.minimum(source_lengths, target_lengths), np.maximum(source_lengths, target_lengths)
    faults = {
        "empty": shorter == 0,
        "too_long": longer > settings.max_length,
        "ratio": longer > settings.max_ratio * shorter,
    }
    keep, dropped = np.ones(len(shorter), bool), {}
    for reason, applies in faults.items():
        dropped[reason] = np.flatnonzero(keep & applies)
        keep &= ~applies
    return Cleaning(keep, dropped, settings)
