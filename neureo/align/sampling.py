"""The pairs that the aligner learns from, where a corpus has more than it needs."""

from collections.abc import Sequence

import numpy as np

from neureo.corpus.layer import Layer
from neureo.corpus.rows import row_ranges, sliced
from neureo.storage import release_pages


def rare_word_sample(sides: Sequence[Layer], usable: np.ndarray, words: int, prefix_length: int | None) -> np.ndarray:
    """Those of the usable pairs that have at most this many words together, rising.

    A pair's chance goes by its rarest stem, so the sample has all of a rare one, and enough of the others.
    """
    sizes = (sides[0].lengths + sides[1].lengths)[usable]
    if sizes.sum() <= words:
        return usable
    rarest = np.minimum(*(_rarest_stems(side, prefix_length) for side in sides))[usable]
    order = np.argsort(rarest * np.random.default_rng(0).random(len(usable)), kind="stable")
    return np.sort(usable[order[: max(np.searchsorted(np.cumsum(sizes[order]), words, "right"), 1)]])


def stem_ids(forms: Sequence[str], prefix_length: int | None) -> np.ndarray:
    """[form]: the number of its first letters."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(form.lower()[:prefix_length], len(numbers)) for form in forms], np.int32)


def _rarest_stems(side: Layer, prefix_length: int | None) -> np.ndarray:
    """[sentence]: the count of its rarest stem in the whole text."""
    stems, runs = stem_ids(side.values, prefix_length), list(row_ranges(side.ids.offsets))
    counts, rarest = np.zeros(len(stems)), np.full(len(side), np.inf)
    for rows in runs:
        counts += np.bincount(stems[sliced(side.ids, rows.start, rows.stop).values], minlength=len(stems))
        release_pages(side.ids.values)
    for rows in runs:
        text = sliced(side.ids, rows.start, rows.stop)
        filled = np.flatnonzero(text.lengths)
        rarest[rows.start + filled] = np.minimum.reduceat(counts[stems[text.values]], text.offsets[filled])
        release_pages(side.ids.values)
    return rarest
