"""Spans of words that preordering keeps whole, and the units that they cut a sentence into."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from neureo.core.errors import InputError, NeureoError

Span = tuple[int, int]  # the first word, and one past the last

_SPAN = re.compile(r"([0-9]{1,9})-([0-9]{1,9})")


def parse_spans(line: str, length: int, path: Path, line_number: int) -> list[Span]:
    """Read `2-4 7-8`: the first and the last token of each span, from 0."""
    spans = []
    for field in line.split():
        if not (match := _SPAN.fullmatch(field)) or int(match[1]) > int(match[2]):
            remedy = "Give its first and last position, as in `2-4`"
            raise InputError(path, line_number, f"{field[:40]!r} is not a span", remedy)
        if int(match[2]) >= length:
            cause = f"span {field} is out of range: the sentence has {length} tokens"
            raise InputError(path, line_number, cause, "Count tokens from 0")
        spans.append((int(match[1]), int(match[2]) + 1))
    return spans


def unit_bounds(length: int, spans: Sequence[Span]) -> np.ndarray:
    """Where the units that move as a whole begin and end. Spans that overlap make one unit."""
    is_bound = np.ones(length + 1, bool)
    for start, end in spans:
        if not 0 <= start < end <= length:
            raise NeureoError(f"The span ({start}, {end}) does not lie in its sentence of {length} words.")
        is_bound[start + 1 : end] = False
    return np.flatnonzero(is_bound)


def words_of_units(order: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    units = list(pairwise(bounds.tolist()))
    return np.array([word for unit in order for word in range(*units[unit])], np.int32)


def with_whole_spans(order: np.ndarray, spans: Sequence[Span]) -> np.ndarray:
    """The order with each span gathered at the mean place of its words."""
    if not spans:
        return order
    bounds = unit_bounds(len(order), spans)
    places = np.add.reduceat(np.argsort(order), bounds[:-1]) / np.diff(bounds)
    return words_of_units(np.argsort(places, kind="stable"), bounds)
