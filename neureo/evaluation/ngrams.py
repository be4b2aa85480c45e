"""BLEU (Papineni et al. 2002) and chrF (Popović 2015) as sacreBLEU defines them, with its tokenisers and signatures.

sacreBLEU has no public way to statistics for each sentence, so they are counted here, and its formulas are restated for
whole arrays. Its tokenisers for Japanese and Korean need MeCab, and are not used.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import zip_longest
from operator import or_

import numpy as np
import regex
from sacrebleu.metrics import BLEU, CHRF

from neureo.evaluation.measurement import Measurement, ratio
from neureo.text.characters import UNSPACED, is_unspaced, lacks_spaces

TOKENIZER_OF_LANGUAGE = {"zh": "zh", **dict.fromkeys(("ja", "th", "lo", "km", "my", "bo", "dz"), "char")}

_HAN, _UNSPACED = regex.compile(r"\p{Han}"), regex.compile(UNSPACED, regex.V1)
_SPACED_WORD = regex.compile(rf"[[\p{{L}}\p{{M}}]--{UNSPACED}]+", regex.V1)
_STOPS, _COMMAS = ".。！？", ",،，、"
_SPACED_BY_SOME = "!?؟।"  # French puts a space before the first two, and many writers one before the others
_LONGEST_MEAN_WORD = 10  # characters; in a script without spaces, longer runs are phrases

# The columns of BLEU's statistics.
MAX_ORDER = 4
OUTPUT_LENGTH, REFERENCE_LENGTH, MATCHES, TOTALS, BLEU_STATISTICS = 0, 1, 2, 2 + MAX_ORDER, 2 + 2 * MAX_ORDER


def tokenizer_for(lines: Sequence[str]) -> str:
    """Choose sacreBLEU's tokeniser by the script of most of the text, so that a few foreign names decide nothing."""
    text = "\n".join(lines)
    han, unspaced = len(_HAN.findall(text)), len(_UNSPACED.findall(text))
    if unspaced <= len(_SPACED_WORD.findall(text)):
        return "13a"
    return "char" if unspaced - han > han / 10 else "zh"


def looks_tokenized(lines: Sequence[str]) -> bool:
    """Whether most commas and final stops stand alone. Other signs count only in a text without those or capitals."""
    sentences = list(filter(None, map(str.split, lines)))
    if lacks_spaces(lines):
        runs = [len(word) for words in sentences for word in words if is_unspaced(word)]
        if sum(runs) > _LONGEST_MEAN_WORD * len(runs):
            return False
    marked = [words[-1] for words in sentences if words[-1][-1] in _STOPS]
    marked += [word for words in sentences for word in words if word[-1] in _COMMAS]
    if not marked and all(line == line.lower() for line in lines):
        marked = [words[-1] for words in sentences if words[-1][-1] in _SPACED_BY_SOME]
    return sum(len(word) == 1 for word in marked) > len(marked) / 2


class NgramMetrics:
    """Scores any number of outputs against one set of references: for each sentence, one string or more."""

    def __init__(self, references: Sequence[Sequence[str]], tokenize: str = "none", lowercase: bool = False) -> None:
        self._references, self._lowercase = references, lowercase
        # A signature needs only the numbers of references.
        streams = list(zip_longest(*([""] * count for count in set(map(len, references)))))
        self._bleu = BLEU(lowercase=lowercase, force=True, tokenize=tokenize, references=streams)
        self._chrf = CHRF(lowercase=lowercase, references=streams)

    def bleu(self, outputs: Sequence[str]) -> Measurement:
        rows = [
            _bleu_statistics(self._words(output), *references)
            for output, references in zip(outputs, self._reference_words, strict=True)
        ]
        return Measurement(np.array(rows, np.float64), bleu_formula, str(self._bleu.get_signature()))

    def chrf(self, outputs: Sequence[str]) -> Measurement:
        rows = [
            _chrf_statistics(self._character_ngrams(output), references)
            for output, references in zip(outputs, self._reference_characters, strict=True)
        ]
        return Measurement(np.array(rows, np.float64), chrf_formula, str(self._chrf.get_signature()))

    def tokens(self, line: str) -> list[str]:
        """The words that BLEU sees."""
        return self._bleu.tokenizer(line.rstrip()).split()

    def _words(self, line: str) -> tuple[str, ...]:
        return tuple(self.tokens(line.lower() if self._lowercase else line))

    def _character_ngrams(self, line: str) -> list[Counter]:
        return _ngrams("".join((line.lower() if self._lowercase else line).split()), CHRF.CHAR_ORDER)

    @cached_property
    def _reference_words(self) -> list[tuple[list[int], list[Counter]]]:
        """For each sentence, its references' lengths, and by order each n-gram's highest count in any of them."""
        rows = [list(map(self._words, alternatives)) for alternatives in self._references]
        by_order = [zip(*(_ngrams(words, MAX_ORDER) for words in row), strict=True) for row in rows]
        return [
            (list(map(len, row)), [reduce(or_, counts) for counts in orders])
            for row, orders in zip(rows, by_order, strict=True)
        ]

    @cached_property
    def _reference_characters(self) -> list[list[list[Counter]]]:
        return [list(map(self._character_ngrams, alternatives)) for alternatives in self._references]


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


def _ngrams(items: str | tuple[str, ...], max_order: int) -> list[Counter]:
    orders = range(1, max_order + 1)
    return [Counter([items[start : start + order] for start in range(len(items) - order + 1)]) for order in orders]


def _matches(output: Counter, reference: Counter) -> int:
    return sum(min(output[ngram], reference[ngram]) for ngram in output.keys() & reference.keys())


def _bleu_statistics(words: tuple[str, ...], lengths: list[int], reference: list[Counter]) -> list[int]:
    closest = min(lengths, key=lambda length: (abs(length - len(words)), length))
    ngrams = _ngrams(words, MAX_ORDER)
    return [len(words), closest, *map(_matches, ngrams, reference), *map(Counter.total, ngrams)]


def _chrf_statistics(output: list[Counter], references: list[list[Counter]]) -> list[int]:
    """Count n-grams against the reference that scores best. An order that it is too short for counts nothing."""
    rows = [
        [
            count
            for own, other in zip(output, reference, strict=True)
            for count in (own.total() if other else 0, other.total(), _matches(own, other))
        ]
        for reference in references
    ]
    return rows[0] if len(rows) == 1 else rows[int(chrf_formula(np.array(rows, np.float64)).argmax())]
