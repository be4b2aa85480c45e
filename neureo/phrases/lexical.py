"""Word translation probabilities from a word alignment, and the lexical weights of phrases (Koehn et al. 2003)."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import group
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus

_NULL = 0  # words count from 1 here
_MERGED_AT_ONCE = 2**22


class LinkCounts(NamedTuple):
    """How often two words are aligned to each other. An unaligned word counts as aligned to NULL."""

    keys: np.ndarray  # [pair] source word << 32 | target word, sorted
    counts: np.ndarray  # [pair]

    @classmethod
    def of(cls, corpus: Corpus) -> "LinkCounts":
        return cls(*np.unique(_Links.of(corpus).keys, return_counts=True))

    @classmethod
    def summed(cls, parts: Iterable["LinkCounts"]) -> "LinkCounts":
        waiting = [cls(np.empty(0, np.int64), np.empty(0, np.int64))]
        for part in parts:
            waiting.append(part)
            if sum(len(other.keys) for other in waiting[1:]) > max(len(waiting[0].keys), _MERGED_AT_ONCE):
                waiting = [_merged(waiting)]
        return _merged(waiting)


def save_probabilities(path: Path, links: LinkCounts) -> None:
    """Stores the probabilities of each source word given a target word, and the other way round."""
    givens = links.keys & 0xFFFFFFFF, links.keys >> 32
    chances = [_as_moses_stores(links.counts / np.bincount(given, links.counts)[given]) for given in givens]
    save_arrays(path, {"keys": links.keys, "chances": np.stack(chances)})


def lexical_sums(corpus: Corpus, probabilities: Path) -> list[np.ndarray]:
    """Returns for each side the running sum of the logs of its words' factors in a lexical weight.

    A factor is the word's mean probability given those it is aligned to. A consistent phrase holds all the links of its
    words, so that is the same in every phrase.
    """
    table, links = load_arrays(probabilities)[0], _Links.of(corpus)
    examples, pairs, _ = group(links.keys)
    rows = np.searchsorted(table["keys"], links.keys[examples])
    sums = []
    for positions, chances in zip(links.positions, table["chances"], strict=True):
        factors = np.bincount(positions, chances[rows][pairs])[1:] / np.bincount(positions)[1:]
        sums.append(np.append(0, np.cumsum(np.log(factors))))
    return sums


class _Links(NamedTuple):
    """The alignment links of a corpus, with a link to NULL for each unaligned word."""

    positions: tuple[np.ndarray, np.ndarray]  # [side][link], from 1 and through all the sentences
    keys: np.ndarray  # [link]

    @classmethod
    def of(cls, corpus: Corpus) -> "_Links":
        links, sides = corpus.known_links, (corpus.words.ids, corpus.target.ids)
        ends = [np.repeat(text.offsets[:-1], links.lengths) + links.values[:, at] for at, text in enumerate(sides)]
        source_alone, target_alone = (
            np.flatnonzero(np.bincount(linked, minlength=len(text.values)) == 0)
            for linked, text in zip(ends, sides, strict=True)
        )
        positions = (
            np.concatenate([ends[0] + 1, source_alone + 1, np.full_like(target_alone, _NULL)]),
            np.concatenate([ends[1] + 1, np.full_like(source_alone, _NULL), target_alone + 1]),
        )
        source, target = (np.append(_NULL, text.values + 1)[at] for text, at in zip(sides, positions, strict=True))
        return cls(positions, source.astype(np.int64) << 32 | target)


def _merged(parts: list[LinkCounts]) -> LinkCounts:
    keys, counts = map(np.concatenate, zip(*parts, strict=True))
    examples, pairs, _ = group(keys)
    return LinkCounts(keys[examples], np.bincount(pairs, counts).astype(np.int64))


def _as_moses_stores(probabilities: np.ndarray) -> np.ndarray:
    """Rounds to Moses' 7 decimals, which equal scores need. Unlike there, nothing is rounded to 0."""
    rounded = probabilities.round(7)
    return np.where(rounded > 0, rounded, probabilities)
