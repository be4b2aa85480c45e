"""Evidence that two sentences translate one another, from their words and their lengths.

An aligner finds links in any text that it has learned from. So two quick ones learn from a half of the pairs each, and
judge the other half.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from neureo.align.aligner import Aligner, sample_pairs
from neureo.align.settings import AlignSettings
from neureo.core.resources import thread_budget
from neureo.core.storage import release_pages
from neureo.data.layers import Layer
from neureo.data.rows import row_ranges, sliced

_QUICK = AlignSettings(iterations=1, training_words=None)
_FEWEST_TRAINING_WORDS, _MOST_WORDS, _SHARE = (
    150_000,
    500_000,
    0.02,
)  # that each aligner learns from, both sides counted
_PAIRS_AT_ONCE = 2**12
_LENGTH_SPREADS = 0.1, 0.4  # the bounds on the deviation of log length ratios between translations
_ODD_LENGTHS = 0.1  # the share of translations whose lengths say nothing


class PairEvidence:
    def __init__(self, source: Layer, target: Layer, pairs: np.ndarray, trusted: np.ndarray) -> None:
        """It is for the given pairs of a corpus, and learns from the trusted ones among them."""
        self._logs = source_logs, target_logs = [np.log(letter_counts(side) + 3.0) for side in (source, target)]
        self._means = [logs[pairs].mean() for logs in self._logs]
        self._spread = max(target_logs[pairs].std(), _LENGTH_SPREADS[0])
        gaps = np.abs(target_logs - self._means[1] - source_logs + self._means[0])[trusted]
        self._ratio_spread = np.clip(np.median(gaps) / 0.67, *_LENGTH_SPREADS)
        sizes = source.lengths + target.lengths
        words = np.clip(_SHARE * sizes[pairs].sum(), _FEWEST_TRAINING_WORDS, _MOST_WORDS)
        self._judges = []
        for half in (0, 1):
            chosen = sample_pairs(source, target, trusted[trusted % 2 != half], words)
            aligner = Aligner.learn(source.select(chosen), target.select(chosen), _QUICK)
            self._judges.append(aligner.judge((side.values, side.ids) for side in (source, target)))
        self._texts = source.ids.values, target.ids.values

    def of(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The log odds that these sentences were made for each other."""
        runs = np.split(np.column_stack([sources, targets]), range(_PAIRS_AT_ONCE, len(sources), _PAIRS_AT_ONCE))
        with ThreadPoolExecutor(thread_budget()) as pool:
            return np.concatenate(list(pool.map(self._of_words, runs))) + self._of_lengths(sources, targets)

    def _of_lengths(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """After Gale and Church (1993), with log-normal lengths."""
        source, target = self._logs[0][sources] - self._means[0], self._logs[1][targets] - self._means[1]
        odds = ((target / self._spread) ** 2 - ((target - source) / self._ratio_spread) ** 2) / 2
        return np.logaddexp(np.log(_ODD_LENGTHS), odds.clip(max=3) + np.log(self._spread / self._ratio_spread))

    def _of_words(self, pairs: np.ndarray) -> np.ndarray:
        fits = np.zeros(len(pairs))
        for half, judge in enumerate(self._judges):
            own = pairs[:, 0] % 2 == half
            fits[own] = judge(pairs[own])
        for text in self._texts:
            release_pages(text)
        return fits


def letter_counts(side: Layer) -> np.ndarray:
    """[sentence] its letters and digits, which do not depend on how it was tokenised."""
    sizes, counts = np.array([len(letters_of(form)) for form in side.values], np.int64), np.zeros(len(side), np.int32)
    for rows in row_ranges(side.ids.offsets):
        text = sliced(side.ids, rows.start, rows.stop)
        counts[rows.start : rows.stop] = np.diff(np.append(0, np.cumsum(sizes[text.values]))[text.offsets])
        release_pages(side.ids.values)
    return counts


def letters_of(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))
