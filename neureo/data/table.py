"""Reads sentence pairs from a TSV or CSV table, which may have a title, a header and other columns."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.data.tables import SEPARATOR_NAMES, Row, Rows
from neureo.data.units import Languages, Pair
from neureo.data.variants import Variant, nearest_names, same_names
from neureo.text.languages import is_language, language_code

_SIDE_NAMES = (
    re.compile(r"(source|src|original|term)( ?\(.*\))?"),
    re.compile(r"(target|tgt|trg|translation|reference)( ?\(.*\))?"),
)
_FILLER = re.compile(r"[ _.-]?(?:text|sentences?|segment)[ _.-]?|[ _.-]terms?$|^terms?[ _.-](?!\()|^#\s*")
_TAG = re.compile(r"([^\W_]+)(?:[-_][a-z0-9]{2,4})*")
_MOST_ROWS_ABOVE_HEADER = 5


class Remedies(NamedTuple):
    """What to tell a user whose table has too few columns, or leaves open which two to read."""

    too_few: str
    which_two: str


_FOR_A_CORPUS = Remedies(
    "Give the target in a file of its own, or after a tab, a comma, a semicolon or ||| in every line",
    "Say which two to read, as in `columns: [1, 2]`",
)


def read_table(
    path: Path,
    kind: str,
    languages: Languages,
    columns: tuple[int, int] | None = None,
    quoted: bool | None = None,
    remedies: Remedies = _FOR_A_CORPUS,
) -> Iterator[Pair]:
    """Yields the pairs of a `tsv`, a `csv` or any `table`. `columns` count from 1; None detects them, or `quoted`."""
    rows = Rows(path, kind, quoted)
    survey = iter(rows)
    top = list(islice(survey, _MOST_ROWS_ABOVE_HEADER + 1))
    header, skipped = _find_header(path, top, languages)
    widths = Counter(row.width for row in chain(top[skipped:], survey))
    del widths[1]
    if header:
        widths[header.width] += 1
    if not widths:
        raise InputError(path, None, "has no row with two columns", remedies.too_few)
    width = header.width if header else max(widths.most_common(1)[0][0], *(columns or [0]))
    if max(widths) > width:
        wide = next(row for row in islice(rows, skipped, None) if row.width > width)
        cause = f"has {wide.width} columns, but the table has {width}"
        raise InputError(path, wide.line, cause, f"Put quotes around sentences with {SEPARATOR_NAMES[rows.separator]}s")
    if columns and max(columns) > max(widths):
        raise InputError(path, None, f"has no column {max(columns)}", "Check the corpus's `columns`")
    found = (columns[0] - 1, columns[1] - 1) if columns else _find_columns(header, width, languages)
    if found is None:
        names = ", ".join(map(_column_name, header.cells[:width])) if header else ""
        cause = f"has the columns {names}" if header else f"has {width} columns and no header"
        raise InputError(path, header and header.line, cause, remedies.which_two)
    for row in islice(rows, skipped, None):
        yield row.line, row.cell(found[0]), row.cell(found[1])


def _find_header(path: Path, top: list[Row], languages: Languages) -> tuple[Row | None, int]:
    """Returns the header, and the number of rows above the pairs.

    A title is a lone cell above the table; a header names two languages, or the source and the target.
    """
    start = next((index for index, row in enumerate(top) if row.width > 1), 0)
    header = top[start] if top and _is_header(top[start], languages) else None
    # Without a header below it, a cell with a separator after it is a pair that lacks its target.
    skipped = start + 1 if header else next((index for index in range(start) if len(top[index].cells) > 1), start)
    if skipped:
        notice(f"{path}: skipping the title or header, up to line {top[skipped - 1].line}.")
    return header, skipped


def _is_header(row: Row, languages: Languages) -> bool:
    labels = {
        Variant.of(name)
        for name in map(_column_name, row.cells)
        if _is_language(name, languages) or any(side.fullmatch(name) for side in _SIDE_NAMES)
    }
    return len(labels) >= 2


def _is_language(name: str, languages: Languages) -> bool:
    """Tells whether a column's name is a common language, or one that the user named."""
    given = {language_code(language) for language in languages if language}
    return is_language(name) or bool((tag := _TAG.fullmatch(name)) and (tag[1] in given or is_language(tag[1])))


def _column_name(cell: str) -> str:
    return _FILLER.sub("", cell.strip().lower())


def _find_columns(header: Row | None, width: int, languages: Languages) -> tuple[int, int] | None:
    names = [_column_name(cell) for cell in header.cells[:width]] if header else []
    source, target = (_columns_named(names, *side) for side in zip(languages, _SIDE_NAMES, strict=True))
    in_a_language = [index for index, name in enumerate(names) if _is_language(name, languages)]
    candidates = [0, 1] if width == 2 else in_a_language
    must_match = all(languages) and len(in_a_language) >= 2
    if len(candidates) == 2 and not must_match:  # one side's column tells the other's
        source = source or [index for index in candidates if index not in target][:1]
        target = target or [index for index in candidates if index not in source]
    return (source[0], target[0]) if len(source) == len(target) == 1 and source != target else None


def _columns_named(names: list[str], language: str | None, side: re.Pattern[str]) -> list[int]:
    fitting = (same_names(language, names) or nearest_names(language, names)) if language else []
    return [index for index, name in enumerate(names) if (name in fitting if fitting else side.fullmatch(name))]
