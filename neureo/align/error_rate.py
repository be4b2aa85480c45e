"""Scores a word alignment against a gold one: by its error rate (Och and Ney 2003), and by its long jumps."""

from collections.abc import Sequence, Sized
from itertools import pairwise
from pathlib import Path

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged
from neureo.data.alignments import read_alignments
from neureo.data.reader import read_lines, rereadable

_LONGEST_SHORT_JUMP = 3


def read_gold(path: Path, source: Sequence[Sized], target: Sequence[Sized], source_path: Path) -> tuple[Ragged, Ragged]:
    """Returns the sure links and all links of a gold alignment, which covers as many first pairs as it has lines."""
    with rereadable(path) as file:
        count = sum(1 for _ in read_lines(file))
        sure, possible = (
            read_alignments(file, source[:count], target[:count], source_path, only) for only in (True, False)
        )
    return sure, possible


def alignment_error(links: Ragged, sure: Ragged, possible: Ragged) -> dict[str, float]:
    """Returns `aer`, `precision` and `recall` in percent, over the first pairs, which have a gold alignment."""
    found, needed, allowed = (
        {(sentence, *link) for sentence in range(sure.row_count) for link in ragged.row(sentence).tolist()}
        for ragged in (links, sure, possible)
    )
    hits, tolerated = len(found & needed), len(found & allowed)
    return {
        "aer": 100 - 100 * (hits + tolerated) / max(len(found) + len(needed), 1),
        "precision": 100 * tolerated / max(len(found), 1),
        "recall": 100 * hits / max(len(needed), 1),
    }


def long_jump_accuracy(links: Ragged, possible: Ragged, lengths: Sequence[int]) -> dict[str, float]:
    """Counts the long jumps of the gold reference order (`wanted`), and those that the alignment has `right`.

    `precision` and `recall` are in percent.
    """
    count = possible.row_count
    found, wanted = (_long_jumps(ragged.select(np.arange(count)), lengths[:count]) for ragged in (links, possible))
    right = len(found & wanted)
    return {
        "right": right,
        "wanted": len(wanted),
        "precision": 100 * right / max(len(found), 1),
        "recall": 100 * right / max(len(wanted), 1),
    }


def _long_jumps(links: Ragged, lengths: Sequence[int]) -> set[tuple[int, int, int]]:
    return {
        (sentence, start, end)
        for sentence, order in enumerate(reference_orders(links, lengths).rows())
        for start, end in pairwise([-1, *order.tolist()])
        if abs(end - start - 1) > _LONGEST_SHORT_JUMP
    }
