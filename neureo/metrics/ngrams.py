"""BLEU and chrF. The statistics and signatures are sacreBLEU's; its formulas are restated for whole arrays."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.metrics.base import Metric

from neureo.metrics.measurement import Formula, Measurement, ratio

# The columns of BLEU's statistics.
MAX_ORDER = 4
OUTPUT_LENGTH, REFERENCE_LENGTH, MATCHES, TOTALS, BLEU_STATISTICS = 0, 1, 2, 2 + MAX_ORDER, 2 + 2 * MAX_ORDER


class NgramMetrics:
    """Scores any number of outputs against one set of references: for each sentence, one string or more."""

    def __init__(self, references: Sequence[Sequence[str]], tokenize: str = "none", lowercase: bool = False) -> None:
        streams = [list(stream) for stream in zip_longest(*references)]
        self._bleu = BLEU(lowercase=lowercase, force=True, tokenize=tokenize, references=streams)
        self._chrf = CHRF(lowercase=lowercase, references=streams)

    def bleu(self, outputs: Sequence[str]) -> Measurement:
        return _measure(self._bleu, outputs, bleu_formula)

    def chrf(self, outputs: Sequence[str]) -> Measurement:
        return _measure(self._chrf, outputs, chrf_formula)

    def tokens(self, line: str) -> list[str]:
        """The words that BLEU sees."""
        return self._bleu.tokenizer(line.rstrip()).split()


def bleu_formula(totals: np.ndarray, effective_order: bool = False) -> np.ndarray:
    """BLEU with exponential smoothing. `effective_order` skips the orders that a short sentence does not have."""
    matches, ngrams = totals[..., MATCHES:TOTALS], totals[..., TOTALS:]
    unmatched, present = matches == 0, ngrams > 0
    precisions = np.where(unmatched, 0.5 ** np.cumsum(unmatched, axis=-1), matches) / np.maximum(ngrams, 1)
    log_precision = ratio((np.log(precisions) * present).sum(axis=-1), present.sum(axis=-1))
    log_penalty = np.minimum(0, 1 - ratio(totals[..., REFERENCE_LENGTH], totals[..., OUTPUT_LENGTH]))
    defined = ~unmatched[..., 0] & (effective_order | present[..., -1])
    return 100 * np.exp(log_precision + log_penalty) * defined


def sentence_bleu(statistics: np.ndarray) -> np.ndarray:
    return bleu_formula(statistics, effective_order=True)


def length_ratio(totals: np.ndarray) -> float:
    """Output length over reference length, from summed BLEU statistics."""
    return float(ratio(totals[OUTPUT_LENGTH], totals[REFERENCE_LENGTH]))


def chrf_formula(totals: np.ndarray) -> np.ndarray:
    output, reference, matches = totals[..., 0::3], totals[..., 1::3], totals[..., 2::3]  # [..., order]
    orders = ((output > 0) & (reference > 0)).sum(axis=-1)
    precision, recall = (ratio(ratio(matches, side).sum(axis=-1), orders) for side in (output, reference))
    return 100 * ratio((1 + CHRF.BETA**2) * precision * recall, CHRF.BETA**2 * precision + recall)


def _measure(metric: Metric, outputs: Sequence[str], formula: Formula) -> Measurement:
    # sacreBLEU has no public way to its per-sentence statistics; its own significance tests call this method.
    statistics = np.array(metric._extract_corpus_statistics(outputs, None), np.float64)
    return Measurement(statistics, formula, str(metric.get_signature()))
