"""Drops the sentence pairs that would harm training, and holds out a dev set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neureo.core.errors import NeureoError
from neureo.data.corpus import Corpus
from neureo.text.settings import CleanSettings

WordCounter = Callable[[Corpus], tuple[np.ndarray, np.ndarray]]

# Pairs that make a good dev set: long enough to have an order, short enough to decode many times.
_DEV_PAIRS = CleanSettings(max_length=50, max_ratio=3)
_LONG_DEV_PAIRS = CleanSettings()
_MOST_HELD_OUT = 0.1
_DEV_CANDIDATES = 10  # for each pair held out, where counting words takes time


@dataclass(frozen=True)
class Cleaning:
    """Records which sentence pairs are kept, and why the others are dropped."""

    keep: np.ndarray  # [pair] bool
    dropped: dict[str, np.ndarray]  # pairs by the first reason that applies
    settings: CleanSettings

    @property
    def counts(self) -> dict[str, int]:
        return {reason: len(pairs) for reason, pairs in self.dropped.items()}

    def without(self, **more: np.ndarray) -> "Cleaning":
        """Drops more of the pairs that were kept so far, each array for the reason that names it."""
        keep = self.keep.copy()
        keep[np.concatenate(list(more.values()))] = False
        found = {reason: pairs for reason, pairs in more.items() if len(pairs)}
        return Cleaning(keep, self.dropped | found, self.settings)

    def summary(self, place: Callable[[int], object], held_out: int = 0, copies: int = 0) -> str:
        """Accounts for all the user's pairs in a sentence, with those that were `held_out` and their `copies`."""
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
    """Drops the tokenised pairs that are empty, too long, or too unequal in length."""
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


class HeldOut(NamedTuple):
    dev: np.ndarray  # sorted numbers of pairs
    copies: np.ndarray  # the other pairs with one of their source sentences, which training must not see either


def choose_dev(corpus: Corpus, size: int, seed: int, count_words: WordCounter | None = None) -> HeldOut:
    """Draws a dev set, which with its copies takes at most a tenth of the corpus. Raw text needs `count_words`."""
    random, allowance = np.random.default_rng(seed), int(_MOST_HELD_OUT * len(corpus))
    count, candidates = min(size, allowance), np.arange(len(corpus))
    if count_words and len(corpus) > _DEV_CANDIDATES * size:
        candidates = np.sort(random.choice(candidates, _DEV_CANDIDATES * size, replace=False))
    lengths = count_words(corpus.select(candidates)) if count_words else (corpus.words.lengths, corpus.target.lengths)
    suitable = candidates[clean(*lengths, _DEV_PAIRS).keep]
    if len(suitable) < count:  # the few short pairs of such a corpus would be no fair sample of it
        suitable = candidates[clean(*lengths, _LONG_DEV_PAIRS).keep]
    drawn = random.choice(suitable, min(count, len(suitable)), replace=False)
    order = np.concatenate([drawn, random.permutation(np.setdiff1d(suitable, drawn))])

    # A repeated sentence costs training all its copies, so the rarest come first.
    _, sentence_of, repeats = np.unique(corpus.words.row_hashes(), return_inverse=True, return_counts=True)
    order = order[np.sort(np.unique(sentence_of[order], return_index=True)[1])]
    order = order[np.argsort(repeats[sentence_of[order]], kind="stable")][:count]
    affordable = np.cumsum(repeats[sentence_of[order]]) <= allowance
    if not affordable.any():
        raise NeureoError(
            f"No dev set can be held out from {len(corpus)} sentence pairs. Give a larger corpus (500 different pairs "
            f"or more, with sentences of up to {_LONG_DEV_PAIRS.max_length} words), or a dev set as data.dev."
        )
    dev = np.sort(order[affordable])
    return HeldOut(dev, np.setdiff1d(np.flatnonzero(np.isin(sentence_of, sentence_of[dev])), dev))
