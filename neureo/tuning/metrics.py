"""The metrics that tuning maximises, BLEU (Papineni et al. 2002) and chrF (Popović 2015), on n-best lists.

A metric is a sum of statistics for each candidate, which begin with the lengths of the output and of the reference.
N-grams are matched over integer ids: sacreBLEU gives the same counts, but is slower than decoding.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
from sacrebleu.metrics import CHRF
from scipy.special import expit

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import helper, kernel, mix
from neureo.evaluation.ngrams import (
    BLEU_STATISTICS,
    MATCHES,
    MAX_ORDER,
    OUTPUT_LENGTH,
    REFERENCE_LENGTH,
    TOTALS,
    bleu_formula,
    chrf_formula,
)
from neureo.text.vocabulary import Vocabulary

_FREE = -1

Lists = Sequence[Sequence[Sequence[str]]]  # [sentence][candidate][word]

_SMOOTHING = 0.1  # added to every count, since a tiny dev set may have no match of the highest order


class _ReferenceNgrams(NamedTuple):
    """The reference n-grams of all sentences in one hash table. An n-gram's key is its prefix's slot and its last word.

    The empty prefix of sentence s is numbered `len(keys) + s`.
    """

    keys: np.ndarray  # [slot] int64
    allowed: np.ndarray  # [slot] the highest count in any one reference
    seen: np.ndarray  # [slot] the count in the text at hand
    seen_in: np.ndarray  # [slot] the text to which `seen` belongs


class ReferenceNgrams:
    """The n-grams of the dev set's references, of which `counts` says how many each sentence has."""

    def __init__(self, references: Ragged, counts: list[int], orders: int) -> None:
        self._orders, self._lengths = orders, Ragged(references.lengths, offsets_of(counts))
        slots = 1 << (2 * orders * len(references.values)).bit_length()
        self._trie = _ReferenceNgrams(np.full(slots, _FREE, np.int64), *np.zeros((3, slots), np.int32))
        self._count(references, counts, learn=True)

    def matches(self, texts: Ragged, counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest reference length and the clipped matches [text, order], for `counts` texts a sentence."""
        if len(counts) != self._lengths.row_count:
            raise ValueError(f"candidates for {len(counts)} sentences, but references for {self._lengths.row_count}")
        return self._count(texts, counts, learn=False)

    def _count(self, texts: Ragged, counts: list[int], learn: bool) -> tuple[np.ndarray, np.ndarray]:
        closest, matches = np.zeros(texts.row_count, np.int32), np.zeros((texts.row_count, self._orders), np.int32)
        self._trie.seen_in.fill(-1)
        _count(self._trie, texts, np.repeat(np.arange(len(counts)), counts), self._lengths, learn, closest, matches)
        return closest, matches


@kernel
def _count(
    trie: _ReferenceNgrams,
    texts: Ragged,
    sentence_of: np.ndarray,
    lengths: Ragged,
    learn: bool,
    closest: np.ndarray,
    matches: np.ndarray,
) -> None:
    """Count each text's n-grams against the trie. With `learn`, the texts are references and fill it."""
    for text in range(len(sentence_of)):
        start, end = texts.offsets[text], texts.offsets[text + 1]
        closest[text] = _closest_length(lengths, sentence_of[text], end - start)
        for first in range(start, end):
            slot = len(trie.keys) + sentence_of[text]
            for order in range(min(matches.shape[1], end - first)):
                key = slot << 32 | texts.values[first + order]
                slot = _find(trie.keys, key)
                if learn:
                    trie.keys[slot] = key
                elif trie.keys[slot] == _FREE:
                    break
                trie.seen[slot] = trie.seen[slot] + 1 if trie.seen_in[slot] == text else 1
                trie.seen_in[slot] = text
                if learn:
                    trie.allowed[slot] = max(trie.allowed[slot], trie.seen[slot])
                if trie.seen[slot] <= trie.allowed[slot]:
                    matches[text, order] += 1


@helper
def _find(keys: np.ndarray, key: int) -> int:
    """The key's slot, or the free one where it belongs."""
    slot = np.int64(mix(np.uint64(0), key) >> np.uint64(32)) & (len(keys) - 1)
    while keys[slot] != key and keys[slot] != _FREE:
        slot = (slot + 1) & (len(keys) - 1)
    return int(slot)


@helper
def _closest_length(lengths: Ragged, sentence: int, length: int) -> int:
    """The nearest reference length; on a tie, the shorter."""
    closest = lengths.values[lengths.offsets[sentence]]
    for reference in range(lengths.offsets[sentence] + 1, lengths.offsets[sentence + 1]):
        other = lengths.values[reference]
        if (abs(other - length), other) < (abs(closest - length), closest):
            closest = other
    return closest


class Metric(Protocol):
    """What tuning needs of a metric."""

    name: str
    width: int  # the number of statistics

    def __init__(self, references: Sequence[Sequence[str]]) -> None:
        """Index the references: for each sentence one string or more, of words between spaces."""

    def statistics(self, candidates: Lists) -> np.ndarray:
        """Return the sufficient statistics, as [candidate, statistic]."""

    def score(self, totals: np.ndarray) -> np.ndarray:
        """Return sacreBLEU's score from summed statistics [..., statistic]."""

    def merit(self, totals: np.ndarray) -> np.ndarray:
        """What MERT maximises: the score, less whatever keeps the length in place."""

    def smooth_log(self, totals: np.ndarray) -> tuple[float, np.ndarray]:
        """The log of the score with the length ratio held near 1, and its gradient by the statistics."""


class Bleu:
    name, width = "BLEU", BLEU_STATISTICS

    _LENGTH_DOUBT = 0.012  # the scale of the logistic distribution by which new text's log length ratio is not dev's
    _LENGTH_PULL = 2.0  # what the square of the log length ratio costs, in log BLEU

    def __init__(self, references: Sequence[Sequence[str]]) -> None:
        texts = [text.split() for text in chain.from_iterable(references)]
        self._vocabulary = Vocabulary(chain.from_iterable(texts))
        self._ngrams = ReferenceNgrams(self._vocabulary.encode_all(texts), list(map(len, references)), MAX_ORDER)

    def statistics(self, candidates: Lists) -> np.ndarray:
        ids = self._vocabulary.encode_all(list(chain.from_iterable(candidates)))
        closest, matches = self._ngrams.matches(ids, list(map(len, candidates)))
        return np.column_stack([ids.lengths, closest, matches, _ngram_counts(ids.lengths, MAX_ORDER)]).astype(np.int32)

    def score(self, totals: np.ndarray) -> np.ndarray:
        return bleu_formula(totals)

    merit = score

    def smooth_log(self, totals: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a smooth log BLEU and its gradient.

        The brevity penalty is the one expected on new text, whose ratio is never quite dev's, so it has no corner. BLEU
        is nearly flat just below a ratio of 1, and a pull towards 1 keeps tuning from drifting along there.
        """
        totals = np.maximum(totals, 0) + _SMOOTHING
        matches, ngrams = totals[MATCHES:TOTALS], totals[TOTALS:]
        shortfall = _shortfall(totals)
        penalty = self._LENGTH_DOUBT * np.logaddexp(0, shortfall / self._LENGTH_DOUBT)
        penalty += self._LENGTH_PULL * shortfall**2
        slope = expit(shortfall / self._LENGTH_DOUBT) + 2 * self._LENGTH_PULL * shortfall
        slopes = np.concatenate([_length_slopes(totals, slope), 1 / matches / MAX_ORDER, -1 / ngrams / MAX_ORDER])
        return float(np.log(matches / ngrams).mean() - penalty), slopes


class Chrf:
    """chrF, whose lengths count characters without spaces.

    After the lengths come, for each order, the n-grams of the output, those of the reference, and the matches.
    """

    name, width = "chrF", MATCHES + 3 * CHRF.CHAR_ORDER

    # Log chrF rises by about 0.3 of the log length, so this lets the output grow by about 2%.
    _LENGTH_PULL = 8.0

    def __init__(self, references: Sequence[Sequence[str]]) -> None:
        """Index the first references, the second and so on apart, since a candidate counts against its best alone."""
        columns = [
            [own[min(at, len(own) - 1)].split() for own in references] for at in range(max(map(len, references)))
        ]
        self._columns = [ReferenceNgrams(_characters(texts), [1] * len(texts), CHRF.CHAR_ORDER) for texts in columns]

    def statistics(self, candidates: Lists) -> np.ndarray:
        texts, counts = _characters(list(chain.from_iterable(candidates))), list(map(len, candidates))
        rows = np.stack([self._against(column, texts, counts) for column in self._columns])
        return rows[self.score(rows).argmax(axis=0), np.arange(texts.row_count)] if len(rows) > 1 else rows[0]

    def score(self, totals: np.ndarray) -> np.ndarray:
        return chrf_formula(totals[..., MATCHES:])

    def merit(self, totals: np.ndarray) -> np.ndarray:
        return self.score(totals) * np.exp(-self._LENGTH_PULL * _shortfall(totals + _SMOOTHING) ** 2)

    def smooth_log(self, totals: np.ndarray) -> tuple[float, np.ndarray]:
        totals = np.maximum(totals, 0) + _SMOOTHING
        output, reference, matches = totals[MATCHES:].reshape(-1, 3).T
        precision, recall = (matches / output).mean(), (matches / reference).mean()
        blend = CHRF.BETA**2 * precision + recall
        by_precision = (1 / precision - CHRF.BETA**2 / blend) / CHRF.CHAR_ORDER / output  # [order], for each match
        by_recall = (1 / recall - 1 / blend) / CHRF.CHAR_ORDER / reference
        by_count = [-by_precision * matches / output, -by_recall * matches / reference, by_precision + by_recall]
        shortfall = _shortfall(totals)
        value = np.log((1 + CHRF.BETA**2) * precision * recall / blend) - self._LENGTH_PULL * shortfall**2
        by_length = _length_slopes(totals, 2 * self._LENGTH_PULL * shortfall)
        return float(value), np.concatenate([by_length, np.column_stack(by_count).ravel()])

    @staticmethod
    def _against(references: ReferenceNgrams, texts: Ragged, counts: list[int]) -> np.ndarray:
        lengths, matches = references.matches(texts, counts)
        own, other = (_ngram_counts(side, CHRF.CHAR_ORDER) for side in (texts.lengths, lengths))
        by_order = np.stack([own * (other > 0), other, matches], axis=-1).reshape(len(lengths), -1)
        return np.column_stack([texts.lengths, lengths, by_order]).astype(np.int32)


METRICS: dict[str, type[Metric]] = {"bleu": Bleu, "chrf": Chrf}


def _characters(sentences: Sequence[Sequence[str]]) -> Ragged:
    texts = ["".join("".join(words).split()) for words in sentences]
    codes = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.int32)
    return Ragged(codes.copy(), offsets_of(list(map(len, texts))))


def _ngram_counts(lengths: np.ndarray, orders: int) -> np.ndarray:
    return np.maximum(lengths[:, None] - np.arange(orders), 0)


def _shortfall(totals: np.ndarray) -> np.ndarray:
    return np.log(totals[..., REFERENCE_LENGTH] / totals[..., OUTPUT_LENGTH])


def _length_slopes(totals: np.ndarray, slope: float | np.ndarray) -> np.ndarray:
    """The gradient by the two lengths, of a value that falls by `slope` with the shortfall."""
    return slope * np.array([1 / totals[OUTPUT_LENGTH], -1 / totals[REFERENCE_LENGTH]])
