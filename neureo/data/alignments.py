"""Word alignments: for each sentence, sorted links (source position, target position), held as a `Ragged`."""

import re
from collections.abc import Iterable, Sequence, Sized
from pathlib import Path

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.errors import InputError
from neureo.data.reader import read_lines
from neureo.data.tokenized import check_line_counts, drop_blank_tail

_LINK = r"([0-9]{1,9})\s*([-?pP])\s*([0-9]{1,9})(-?[?pP])?"
_ONE_LINK = re.compile(_LINK)
_LINE = re.compile(rf"\s*(?:{_LINK}(?:\s+|$))*+")
_PLAIN_LINE = re.compile(r"(?:[0-9]{1,9}-[0-9]{1,9}(?: |$))*+")
# In this many links from 0, some link would touch a first word.
_ENOUGH_TO_TELL_BASE = 200


def links_from_rows(rows: Iterable[Iterable[Sequence[int]] | np.ndarray]) -> Ragged:
    """Makes word alignments from one list of (source, target) links per sentence, sorted and without repeats."""
    arrays = [np.asarray(row if isinstance(row, np.ndarray) else list(row), np.int32).reshape(-1, 2) for row in rows]
    values = np.concatenate(arrays) if arrays else np.empty((0, 2), np.int32)
    return sorted_links(Ragged(values, offsets_of([len(array) for array in arrays])))


def read_alignments(
    path: Path,
    source: Sequence[Sized],
    target: Sequence[Sized] | None = None,
    source_path: Path | None = None,
    sure_only: bool = False,
) -> Ragged:
    """Read `0-0 1-2` lines and check them against their sentences. `1?2` and `1p2` are possible links."""
    return parse_links(read_lines(path), path, source, target, source_path, sure_only)


def parse_links(
    lines: Iterable[str],
    path: Path,
    source: Sequence[Sized],
    target: Sequence[Sized] | None = None,
    source_path: Path | None = None,
    sure_only: bool = False,
) -> Ragged:
    """Parses the lines of the file `path` as `read_alignments` does."""
    numbers: list[int] = []
    counts: list[int] = []
    for line_number, line in enumerate(lines, 1):
        row = (
            line.replace("-", " ").split()
            if _PLAIN_LINE.fullmatch(line)
            else _parse(path, line_number, line, sure_only)
        )
        numbers.extend(map(int, row))
        counts.append(len(row) // 2)
    drop_blank_tail(counts, len(source))
    check_line_counts(path, len(counts), source_path or Path("the source text"), len(source))
    links = Ragged(np.array(numbers, np.int32).reshape(-1, 2), offsets_of(counts))
    _check_range(path, links, source, target)
    return sorted_links(links)


def format_links(links: Iterable[Sequence[int]] | np.ndarray) -> str:
    return " ".join(f"{source}-{target}" for source, target in links)


def permute_source(links: Ragged, orders: Iterable[Sequence[int] | np.ndarray]) -> Ragged:
    """Returns the alignments after each source sentence is permuted, so that word `order[k]` is at position k."""
    positions = Ragged.from_rows(np.argsort(order) for order in orders)
    values = links.values.copy()
    values[:, 0] = positions.values[np.repeat(positions.offsets[:-1], links.lengths) + values[:, 0]]
    return sorted_links(Ragged(values, links.offsets))


def _parse(path: Path, line_number: int, line: str, sure_only: bool) -> list[str]:
    if not _LINE.fullmatch(line):
        rest = _ONE_LINK.sub(" ", line).split() or line.split()
        raise InputError(path, line_number, f"{rest[0][:40]!r} is not a link", "Write alignment links as in `0-0 1-2`")
    return [
        position
        for source, mark, target, suffix in _ONE_LINK.findall(line)
        if not sure_only or (mark == "-" and not suffix)
        for position in (source, target)
    ]


def sorted_links(links: Ragged) -> Ragged:
    """Sorts each sentence's links, and drops repeats."""
    rows = np.column_stack([np.repeat(np.arange(links.row_count, dtype=np.int32), links.lengths), links.values])
    rows = rows[np.lexsort(rows.T[::-1])]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    rows = rows[is_new]
    return Ragged(np.ascontiguousarray(rows[:, 1:]), offsets_of(np.bincount(rows[:, 0], minlength=links.row_count)))


def _check_range(path: Path, links: Ragged, source: Sequence[Sized], target: Sequence[Sized] | None) -> None:
    lengths = np.full((len(source), 2), np.iinfo(np.int32).max)
    lengths[:, 0] = [len(sentence) for sentence in source]
    if target is not None:
        lengths[:, 1] = [len(sentence) for sentence in target]
    sentence_of = np.repeat(np.arange(len(source)), links.lengths)
    limits, values = lengths[sentence_of], links.values
    outside = (values >= limits).any(axis=1)
    from_one = len(values) > 0 and values.min() >= 1 and (values <= limits).all()
    if from_one and (outside.any() or len(values) >= _ENOUGH_TO_TELL_BASE):
        line = int(sentence_of[outside.argmax()]) + 1
        raise InputError(path, line, "the links seem to count from 1", "Subtract 1 from every position")
    if not outside.any():
        return
    first = int(outside.argmax())
    side = int(values[first, 0] < limits[first, 0])
    cause = (
        f"link {format_links([values[first]])} is out of range: "
        f"the {('source', 'target')[side]} sentence has {limits[first, side]} words"
    )
    remedy = "Check that the alignment was made for this text and tokenisation, and counts from 0"
    if (values[:, ::-1] < limits).all():
        remedy = "The links seem to be reversed (target-source), as all of them fit that way: swap the two sides"
    raise InputError(path, int(sentence_of[first]) + 1, cause, remedy)
