"""The target side of the joint model: its vocabulary, and the source word that each target word is tied to.

A *tie* is the affiliation of Devlin et al. (2014): exactly one source word for each target word.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from zlib import crc32

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.storage import load_arrays, save_arrays
from neureo.text.vocabulary import MARKERS, Vocabulary

_FILE = "target-words.safetensors"
_PREFIXES, _SUFFIXES = (1, 2, 4, 6), (1, 2, 3, 4)
_FEWEST_FOR_OWN_ROW = 3
_BANDS = 8  # words without a row of their own share one by the log of their count
_MOST_BUCKETS, _BUCKETS_PER_WORD = 2**14, 4
_UNSEEN_COUNT = 0.25
_CACHED_WORDS = 2**15


def tie_words(
    links: Ragged, source_lengths: Sequence[int] | np.ndarray, target_lengths: Sequence[int] | np.ndarray
) -> tuple[Ragged, np.ndarray]:
    """Returns each target word's source position, and whether it is aligned, for sentences or phrase pairs.

    A word takes its middle link, the lower of two. An unaligned word takes that of the next aligned word, or else of
    the previous one. Without any links, ties follow the diagonal.
    """
    offsets = offsets_of(target_lengths)
    row = np.repeat(np.arange(links.row_count), target_lengths)
    words = np.arange(offsets[-1])
    word_of_link = np.repeat(offsets[:-1], links.lengths) + links.values[:, 1]
    counts = np.bincount(word_of_link, minlength=len(words))
    linked = counts > 0
    sources = links.values[np.lexsort((links.values[:, 0], word_of_link)), 0]
    tied = (words - offsets[row]) * np.asarray(source_lengths, np.int64)[row] // np.diff(offsets)[row]
    tied[linked] = sources[(offsets_of(counts)[:-1] + (counts - 1) // 2)[linked]]
    following = np.minimum.accumulate(np.where(linked, words, len(words))[::-1])[::-1]
    previous = previous_linked(linked, offsets)
    lender = np.where(following < offsets[row + 1], following, np.where(previous >= 0, previous, words))
    return Ragged(tied[lender].astype(np.int32), offsets), linked


def previous_linked(linked: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Returns for each word the nearest aligned one of its row that is not to its right, or else -1."""
    previous = np.maximum.accumulate(np.where(linked, np.arange(len(linked)), -1))
    return np.where(previous >= np.repeat(offsets[:-1], np.diff(offsets)), previous, -1)


class TargetWords:
    """Knows a target word by its spelling and its frequency, so that any string has a score.

    The words of the training text are held most frequent first. The rows of the network's table are the frequency
    bands, the first `own_rows` words, and hashed affixes.
    """

    def __init__(self, words: Sequence[str], counts: np.ndarray, own_rows: int, buckets: int) -> None:
        if len(words) != len(counts) or (counts < 1).any() or not 0 <= own_rows <= len(words) or buckets < 1:
            raise ValueError(f"{_FILE} contradicts itself")
        self._vocabulary, self._counts, self._own_rows, self._buckets = Vocabulary(words), counts, own_rows, buckets
        self._total = max(int(counts.sum()), 1)

    @classmethod
    def learn(cls, sentences: Iterable[Sequence[str]], most_own_rows: int) -> "TargetWords":
        ranked = Counter(chain.from_iterable(sentences)).most_common()
        counts = np.array([count for _, count in ranked], np.int64)
        own_rows = min(most_own_rows, int((counts >= _FEWEST_FOR_OWN_ROW).sum()))
        buckets = min(_MOST_BUCKETS, _BUCKETS_PER_WORD * len(ranked) + 1)
        return cls([word for word, _ in ranked], counts, own_rows, buckets)

    @property
    def feature_count(self) -> int:
        return _BANDS + self._own_rows + self._buckets

    def spell(self, words: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Returns each word's rows [word, feature], and its log frequency."""
        ranks = self._vocabulary.encode(words).astype(np.int64) - len(MARKERS)
        counts = np.full(len(words), _UNSEEN_COUNT)
        counts[ranks >= 0] = self._counts[ranks[ranks >= 0]]
        bands = np.log2(counts).clip(0, _BANDS - 1).astype(np.int64)
        own = np.where((ranks >= 0) & (ranks < self._own_rows), _BANDS + ranks, bands)
        hashes = np.fromiter(chain.from_iterable(map(_affix_hashes, words)), np.int64)
        affixes = hashes.reshape(-1, len(_PREFIXES) + len(_SUFFIXES)) % self._buckets + _BANDS + self._own_rows
        # The own row counts twice, so that eight affixes do not drown it.
        return np.column_stack([own, own, affixes]), np.log(counts / self._total).astype(np.float32)

    def save(self, folder: Path) -> None:
        arrays = {"words": self._vocabulary.to_array(), "counts": self._counts}
        save_arrays(folder / _FILE, arrays, {"own_rows": self._own_rows, "buckets": self._buckets})

    @classmethod
    def load(cls, folder: Path) -> "TargetWords":
        arrays, sizes = load_arrays(folder / _FILE)
        return cls(Vocabulary.from_array(arrays["words"]).words[len(MARKERS) :], arrays["counts"], **sizes)


@lru_cache(_CACHED_WORDS)
def _affix_hashes(word: str) -> tuple[int, ...]:
    affixes = [f"{size}<{word[:size]}" for size in _PREFIXES] + [f"{size}>{word[-size:]}" for size in _SUFFIXES]
    return tuple(crc32(affix.encode(errors="surrogatepass")) for affix in affixes)
