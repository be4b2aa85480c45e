"""Transliteration, mined from aligned words without supervision (Sajjad et al. 2012; Durrani et al. 2014)."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from heapq import nlargest
from typing import NamedTuple

import numpy as np

_SHORTEST, _LONGEST = 3, 12
_MOST_PAIRS, _LEAST_PAIRS = 20_000, 20
_ITERATIONS = 15
_LEAST_POSTERIOR = 0.9
_BEAM = 30


class Transliterator(NamedTuple):
    """Spells a word in the target's script, letter by letter."""

    counts: dict[str, dict[str, int]]  # for a letter with none, one or both of its neighbours: what it was written as
    capitalizes: bool

    def spellings(self, word: str) -> list[tuple[float, str]]:
        """List spellings with their log probabilities, the likeliest first. An unknown letter leaves none."""
        beam = [(0.0, "")]
        for contexts in _contexts(word.lower()):
            longer: defaultdict[str, float] = defaultdict(float)
            for letters, probability in self._written(contexts).items():
                for log_prob, text in beam:
                    longer[text + letters] += math.exp(log_prob) * probability
            beam = nlargest(_BEAM, ((math.log(total), text) for text, total in longer.items() if total))
        return [(log_prob, text.capitalize() if self.capitalizes else text) for log_prob, text in beam if text]

    def _written(self, contexts: Sequence[str]) -> dict[str, float]:
        """Estimate how a letter is written, by Witten-Bell smoothing from the shortest context up."""
        probabilities: dict[str, float] = {}
        for counts in filter(None, map(self.counts.get, contexts)):
            total, spare = sum(counts.values()), len(counts) * bool(probabilities)
            probabilities = {
                letters: (counts.get(letters, 0) + spare * probabilities.get(letters, 0)) / (total + spare)
                for letters in probabilities or counts
            }
        return dict(Counter(probabilities).most_common(_BEAM // 5))


def learn_transliterator(pairs: Sequence[tuple[str, str]]) -> tuple[Transliterator | None, set[str]]:
    """Learn from words and their translations, if the scripts differ. Also return the transliterated words."""
    fitting = [pair for pair in pairs if all(_SHORTEST <= len(side) <= _LONGEST and " " not in side for side in pair)]
    source_letters, target_letters = (Counter("".join(pair[side] for pair in fitting).lower()) for side in range(2))
    if 2 * (source_letters & target_letters).total() >= min(source_letters.total(), target_letters.total()):
        return None, set()  # one script
    foreign = [(word, other) for word, other in fitting if set(word.lower()).isdisjoint(other.lower())][-_MOST_PAIRS:]
    lowered = [(word.lower()[:_LONGEST], other.lower()[:_LONGEST]) for word, other in foreign]
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    mined = dict(_mined(lowered)) if lowered else {}
    for index, written in mined.items():
        for contexts, letters in zip(_contexts(lowered[index][0]), written, strict=True):
            for context in contexts:
                counts[context][letters] += 1
    if len(mined) < _LEAST_PAIRS:
        return None, set()
    capitalizes = 2 * sum(foreign[index][1][0].isupper() for index in mined) > len(mined)
    return Transliterator(dict(counts), capitalizes), {foreign[index][0] for index in mined}


def _contexts(word: str) -> Iterator[tuple[str, str, str]]:
    padded = f" {word} "
    return ((padded[at], padded[at : at + 2], padded[at - 1 : at + 2]) for at in range(1, len(word) + 1))


def _mined(pairs: Sequence[tuple[str, str]]) -> Iterator[tuple[int, list[str]]]:
    """Find the pairs that are transliterations, and what each of their source letters is written as.

    EM fits a mixture. One part makes a pair by steps: a letter of each side, or of just one. The other makes the two
    words apart. Letters count from 1, and arrays are [source position, target position, pair].
    """
    (source, source_lengths), (target, target_lengths) = (_letters([pair[side] for pair in pairs]) for side in range(2))
    shares = [
        np.bincount(side.ravel()) * (np.arange(side.max() + 1) > 0) / np.count_nonzero(side)
        for side in (source, target)
    ]
    apart = np.where(source, shares[0][source], 1).prod(axis=0) * np.where(target, shares[1][target], 1).prod(axis=0)
    steps, prior = np.outer(shares[0], shares[1]) * 0.7, 0.5
    steps[:, 0], steps[0] = 0.15 * shares[0], 0.15 * shares[1]
    ends = source_lengths, target_lengths, np.arange(len(pairs))
    kinds = {
        (1, 1): source[:, None] * steps.shape[1] + target,
        (1, 0): source[:, None] * steps.shape[1],
        (0, 1): target[None],
    }
    for _ in range(_ITERATIONS):
        taken = {move: steps.take(kind) for move, kind in kinds.items()}
        before = _forward(taken, np.add)
        posteriors = prior * before[ends] / (prior * before[ends] + (1 - prior) * apart)
        after, counts = np.zeros_like(before), np.full(steps.size, 1e-6)
        after[ends] = posteriors / before[ends]
        for i, j in reversed(list(np.ndindex(after.shape[:2]))):
            for (di, dj), probabilities in taken.items():
                if i >= di and j >= dj:
                    after[i - di, j - dj] += after[i, j] * probabilities[(i - 1) * di, (j - 1) * dj]
        for (di, dj), kind in kinds.items():
            used = before[: len(before) - di, : before.shape[1] - dj] * taken[di, dj] * after[di:, dj:]
            counts += np.bincount(np.broadcast_to(kind, used.shape).ravel(), used.ravel(), steps.size)
        steps, prior = (counts / counts.sum()).reshape(steps.shape), posteriors.mean()

    best = _forward(taken, np.maximum)
    for index in np.flatnonzero(posteriors > _LEAST_POSTERIOR).tolist():
        i, j = source_lengths[index], target_lengths[index]
        written = [""] * i
        while i or j:
            ways = [(di, dj) for di, dj in taken if i >= di and j >= dj]
            di, dj = max(
                ways, key=lambda m: best[i - m[0], j - m[1], index] * taken[m][(i - 1) * m[0], (j - 1) * m[1], index]
            )
            written[max(i - 1, 0)] = pairs[index][1][j - dj : j] + written[max(i - 1, 0)]
            i, j = i - di, j - dj
        yield index, written


def _forward(taken: dict[tuple[int, int], np.ndarray], combine: Callable[..., np.ndarray]) -> np.ndarray:
    totals = np.zeros((_LONGEST + 1, _LONGEST + 1, taken[1, 1].shape[2]))
    totals[0, 0] = 1
    for i, j in np.ndindex(totals.shape[:2]):
        for (di, dj), probabilities in taken.items():
            if i >= di and j >= dj:
                combine(
                    totals[i, j], totals[i - di, j - dj] * probabilities[(i - 1) * di, (j - 1) * dj], out=totals[i, j]
                )
    return totals


def _letters(words: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Number the letters, as [position, word] padded with 0. Also return the lengths."""
    numbers: dict[str, int] = {"\0": 0}
    rows = [[numbers.setdefault(letter, len(numbers)) for letter in word.ljust(_LONGEST, "\0")] for word in words]
    return np.array(rows).T, np.array(list(map(len, words)))
