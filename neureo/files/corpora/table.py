"""Pairs in a table, as scripts and spreadsheets write them: with or without a title, a header and other columns."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from neureo.console import notice
from neureo.errors import InputError
from neureo.files.corpora.rows import SEPARATOR_NAMES, Row, Rows
from neureo.files.corpora.units import Languages, Pair
from neureo.text.languages import is_language, language_code

_SIDE_NAMES = (re.compile(r"source|src|original"), re.compile(r"target|tgt|trg|translation|reference"))
_FILLER = re.compile(r"[ _.-]?(?:text|sentences?|segment)[ _.-]?|^#\s*")
_MOST_ROWS_ABOVE_HEADER = 5


def read_table(
    path: Path, kind: str, languages: Languages, columns: tuple[int, int] | None, quoted: bool | None
) -> Iterator[Pair]:
    """The pairs of a `tsv`, a `csv` or any `table`. `columns` count from 1; they and `quoted` are detected if None."""
    rows = Rows(path, kind, quoted)
    survey = iter(rows)
    top = list(islice(survey, _MOST_ROWS_ABOVE_HEADER + 1))
    header, skipped = _find_header(path, top, languages)
    widths = Counter(row.width for row in chain(top[skipped:], survey))
    del widths[1]
    if not widths:
        remedy = "Give the target in a file of its own, or after a tab, a comma, a semicolon or ||| in every line"
        raise InputError(path, None, "has no row with two columns", remedy)
    width = header.width if header else max(widths.most_common(1)[0][0], *(columns or [0]))
    if max(widths) > width:
        wide = next(row for row in islice(rows, skipped, None) if row.width > width)
        cause = f"has {wide.width} columns, but the table has {width}"
        raise InputError(path, wide.line, cause, f"Put quotes around sentences with {SEPARATOR_NAMES[rows.separator]}s")
    if columns and max(columns) > max(widths):
        raise InputError(path, None, f"has no column {max(columns)}", "Check the corpus's `columns`")
    source, target = (columns[0] - 1, columns[1] - 1) if columns else _find_columns(path, header, width, languages)
    for row in islice(rows, skipped, None):
        yield row.line, row.cell(source), row.cell(target)


def _find_header(path: Path, top: list[Row], languages: Languages) -> tuple[Row | None, int]:
    """The header, and the number of rows above the pairs.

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
    given = {language_code(language) for language in languages if language}
    labels = {
        language_code(name)
        for name in map(_column_name, row.cells)
        if name in given or is_language(name) or any(side.fullmatch(name) for side in _SIDE_NAMES)
    }
    return len(labels) >= 2


def _column_name(cell: str) -> str:
    return _FILLER.sub("", cell.strip().lower())


def _find_columns(path: Path, header: Row | None, width: int, languages: Languages) -> tuple[int, int]:
    names = [_column_name(cell) for cell in header.cells[:width]] if header else []
    source, target = (
        [index for index, name in enumerate(names) if language and language_code(name) == language_code(language)]
        or [index for index, name in enumerate(names) if side.fullmatch(name)]
        for language, side in zip(languages, _SIDE_NAMES, strict=True)
    )
    must_match = header and all(languages) and all(map(is_language, names))
    if width == 2 and not must_match:  # one side's column tells the other's
        source = source or [1 - target[0] if target else 0]
        target = target or [1 - source[0]]
    if len(source) != 1 or len(target) != 1 or source == target:
        cause = f"has the columns {', '.join(names)}" if header else f"has {width} columns and no header"
        raise InputError(path, header and header.line, cause, "Say which two to read, as in `columns: [1, 2]`")
    return source[0], target[0]
