"""What tuning can aim at. Each metric's statistics begin with the lengths of the output and of the reference."""

from collections.abc import Sequence
from itertools import chain
from typing import Protocol

import numpy as np
from sacrebleu.metrics import CHRF
from scipy.special import expit

from neureo.core.ragged import Ragged, offsets_of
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
from neureo.tuning.statistics import ReferenceNgrams

Lists = Sequence[Sequence[Sequence[str]]]  # [sentence][candidate][word]

_SMOOTHING = 0.1  # added to every count, since a tiny dev set may have no match of the highest order


class Metric(Protocol):
    name: str
    width: int  # the number of statistics

    def __init__(self, references: Sequence[Sequence[str]]) -> None:
        """For each sentence one string or more, of words between spaces."""

    def statistics(self, candidates: Lists) -> np.ndarray:
        """[candidate, statistic]"""

    def score(self, totals: np.ndarray) -> np.ndarray:
        """As sacreBLEU gives it, from summed statistics [..., statistic]."""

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
        """The brevity penalty is that expected on new text, whose ratio is never quite dev's; so it has no corner.
        BLEU is nearly flat just below a ratio of 1, and a pull towards 1 keeps tuning from drifting along there.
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
    """Popović 2015. Lengths count characters without spaces. After them come, for each order, the n-grams of the
    output, those of the reference, and the matches.
    """

    name, width = "chrF", MATCHES + 3 * CHRF.CHAR_ORDER

    # Log chrF rises by about 0.3 of the log length, so this lets the output grow by about 2%.
    _LENGTH_PULL = 8.0

    def __init__(self, references: Sequence[Sequence[str]]) -> None:
        """A candidate counts against its best reference alone, so the first, the second and so on are kept apart."""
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
