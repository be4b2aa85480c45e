"""From the occurrences of phrase pairs to the distinct pairs, with their scores, links and orientation counts."""

from functools import cache
from typing import NamedTuple

import numpy as np

from neureo.grouping import Groups, group, row_keys, starts_run
from neureo.phrases.corpus import Side, TokenArrays
from neureo.phrases.smoothing import KneserNey
from neureo.phrases.table import LOG_FLOOR
from neureo.ragged import Ragged
from neureo.text.ngram_ids import number_ngrams

_ORIENTATION_SMOOTHING = 0.5


class Spans(NamedTuple):
    """Occurrences of phrase pairs in the corpus."""

    source_starts: np.ndarray
    source_lengths: np.ndarray
    target_starts: np.ndarray
    target_lengths: np.ndarray

    @classmethod
    def of(cls, occurrences: np.ndarray) -> "Spans":
        fields = ("source_start", "source_length", "target_start", "target_length")
        return cls(*(occurrences[field].astype(np.intp) for field in fields))

    def select(self, rows: np.ndarray) -> "Spans":
        return Spans(*(column[rows] for column in self))

    def swapped(self) -> "Spans":
        return Spans(*self[2:], *self[:2])

    def links(self, source: Side) -> np.ndarray:
        return source.phrase_links(self.source_starts, self.source_lengths, self.target_starts)


class Pairs(NamedTuple):
    """Distinct pairs, in the order of their source phrases' nodes."""

    examples: np.ndarray  # [pair]: an occurrence that has the pair's most frequent links
    link_keys: np.ndarray  # [pair] uint64: a hash of those links and of the source's length
    scores: np.ndarray  # [pair, 4] float32: logs of p(f|e), lex(f|e), p(e|f), lex(e|f)
    counts: np.ndarray  # [pair]
    orientation_counts: np.ndarray  # [pair, 6]


class PhraseIds:
    """A number for each distinct phrase of one side."""

    def __init__(self, words: Ragged, max_length: int) -> None:
        self._ids = np.empty((len(words.values), max_length), np.int32)  # [token, length - 1]
        self._firsts = np.zeros(max_length + 1, np.int64)  # [length - 1]: the number of shorter phrases
        for index, ngrams in enumerate(number_ngrams(words, max_length)):
            self._ids[:, index] = ngrams.ids
            self._firsts[index + 1] = self._firsts[index] + len(ngrams.offsets) - 1

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def at(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        index = lengths - 1
        return self._firsts[index] + self._ids.ravel()[starts * self._ids.shape[1] + index]


def group_pairs(nodes: np.ndarray, targets: np.ndarray) -> Groups:
    return group(nodes * (int(targets.max()) + 1) + targets)


def score_pairs(
    corpus: TokenArrays,
    occurrences: np.ndarray,
    nodes: np.ndarray,
    targets: np.ndarray,
    target_counts: np.ndarray,
    smoothing: KneserNey | None,
) -> Pairs:
    """`occurrences` holds all those of its source phrases. `nodes` and `targets` number the phrases of each."""
    spans = Spans.of(occurrences)
    link_keys = row_keys(spans.links(corpus.source), spans.source_lengths)
    first, pairs, counts = group_pairs(nodes, targets)
    tied = _most_frequent_links(pairs, first, link_keys)
    # Moses scores the two directions apart, and each breaks a tie between links in its own way.
    examples = _break_ties(first, tied, pairs, corpus.target, spans.select(tied).swapped())
    inverse_examples = _break_ties(first, tied, pairs, corpus.source, spans.select(tied))
    scores = np.empty((len(first), 4), np.float32)
    if smoothing is None:
        inverse, direct = counts / target_counts[targets[first]], counts / np.bincount(nodes)[nodes[first]]
    else:
        inverse, direct = smoothing.probabilities(nodes[first], targets[first], counts)
    scores[:, 0] = np.log(inverse)
    scores[:, 1] = corpus.source.lexical_weights(*spans.select(inverse_examples)[:2])
    scores[:, 2] = np.log(direct)
    scores[:, 3] = corpus.target.lexical_weights(*spans.select(examples)[2:])
    cells = np.concatenate([pairs * 6 + occurrences["previous"], pairs * 6 + 3 + occurrences["next"]])
    orientation_counts = np.bincount(cells, minlength=6 * len(first)).reshape(-1, 6)
    return Pairs(examples, link_keys[examples], scores.clip(LOG_FLOOR, 0), counts, orientation_counts)


def orientation_scores(counts: np.ndarray) -> np.ndarray:
    smoothed = counts.reshape(-1, 2, 3) + _ORIENTATION_SMOOTHING
    return np.log(smoothed / smoothed.sum(axis=2, keepdims=True)).reshape(-1, 6).astype(np.float32)


def _most_frequent_links(pairs: np.ndarray, first: np.ndarray, link_keys: np.ndarray) -> np.ndarray:
    """For the pairs whose links vary, an occurrence of each of their most frequent links."""
    varies = np.zeros(len(first), bool)
    varies[pairs[link_keys != link_keys[first][pairs]]] = True
    rows = np.flatnonzero(varies[pairs])
    variants, _, frequencies = group(pairs[rows] << 32 | group(link_keys[rows]).ids)
    candidates = rows[variants]
    highest = np.zeros(len(first), np.intp)
    np.maximum.at(highest, pairs[candidates], frequencies)
    return candidates[frequencies == highest[pairs[candidates]]]


def _break_ties(first: np.ndarray, tied: np.ndarray, pairs: np.ndarray, side: Side, spans: Spans) -> np.ndarray:
    """An occurrence of each pair. Of tied links, those win that sort last as lists of each word's partners."""
    masks = spans.links(side)
    ranks = _mask_ranks(int(masks.max(initial=0)).bit_length())[masks]
    order = tied[np.lexsort([*-ranks[::-1], pairs[tied]])]
    winners = order[starts_run(pairs[order])]
    chosen = first.copy()
    chosen[pairs[winners]] = winners
    return chosen


@cache
def _mask_ranks(bits: int) -> np.ndarray:
    return np.argsort(sorted(range(2**bits), key=lambda mask: [bit for bit in range(bits) if mask >> bit & 1]))
