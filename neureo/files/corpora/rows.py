"""A table's rows of cells: finding its separator, and undoing a spreadsheet's quoting."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from neureo.console import notice
from neureo.errors import InputError
from neureo.files.reader import read_lines

# In the order of preference: the rarer a character is in prose, the more it means to find it in every row.
SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma"}

_TAB_FIELD = re.compile(r'(?:"([^"]*+(?:""[^"]*+)*+)"|([^"\t\n]*+))([\t\n])')
_EXCEL_HINT = re.compile(r'"?sep=([\t;,])"?')
_LINES_SAMPLED = 1000
_MOST_TITLE_ROWS = 5
_STRAY_QUOTE = "has a stray quote", "Quote the field and double the quotes inside it"


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last one that holds anything."""
        return max((number for number, cell in enumerate(self.cells, 1) if cell.strip()), default=0)


def read_rows(path: Path, kind: str, quoted: bool | None) -> tuple[list[Row], str]:
    """The rows of a `tsv`, a `csv` or any `table`, and their separator."""
    lines = list(read_lines(path))
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0])):
        separator, lines[0] = hint[1], ""
    else:
        separator = _find_separator(lines[:_LINES_SAMPLED], kind)
    if quoted is False:
        return _unquoted_rows(lines, separator), separator
    if separator == "\t":
        return _tab_rows(path, lines, quoted), separator
    rows: list[Row] = []
    try:
        rows.extend(_csv_rows(lines, separator, strict=True))
    except csv.Error:
        line = rows[-1].line + 1 + sum(cell.count("\n") for cell in rows[-1].cells) if rows else 1
        raise InputError(path, line, _STRAY_QUOTE[0], f"{_STRAY_QUOTE[1]}, or set `quoted: false`") from None
    return rows, separator


def _find_separator(lines: list[str], kind: str) -> str:
    """The one that gives the most rows the same number of cells. Prose has commas too, so a file that is not
    called CSV must have nearly all of its rows alike."""
    shares = {separator: _share_of_equal_rows(lines, separator) for separator in SEPARATOR_NAMES}
    if shares["\t"] > 0.5 or (kind == "tsv" and shares["\t"] > 0):
        return "\t"
    best = max(shares, key=lambda separator: min(shares[separator], 0.9))
    return best if kind == "csv" or shares[best] >= 0.9 else "\t"


def _share_of_equal_rows(lines: list[str], separator: str) -> float:
    try:
        rows = _unquoted_rows(lines, separator) if separator == "\t" else list(_csv_rows(lines, separator, False))
    except csv.Error:  # a quote that never closes
        rows = _unquoted_rows(lines, separator)
    lengths = [len(row.cells) for row in rows if row.width]
    counts = Counter(length for length in lengths if length > 1)
    if not counts:
        return 0
    usual, count = counts.most_common(1)[0]
    title_rows = min(lengths.index(usual), _MOST_TITLE_ROWS, count - 1)
    return count / (len(lengths) - title_rows)


def _unquoted_rows(lines: list[str], separator: str) -> list[Row]:
    return [Row(number, line.split(separator)) for number, line in enumerate(lines, 1)]


def _csv_rows(lines: list[str], separator: str, strict: bool) -> Iterator[Row]:
    # A Mac's spreadsheet ends rows with CR, and may still break the lines inside a cell with LF.
    parts = (f"{part}\n" for line in lines for part in line.split("\r"))
    reader = csv.reader(parts, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    for cells in reader:
        yield Row(line, cells)
        line = reader.line_num + 1


def _tab_rows(path: Path, lines: list[str], quoted: bool | None) -> list[Row]:
    """Quotes are syntax only if the whole file obeys a spreadsheet's rules, which running text soon breaks."""
    if any('"' in line for line in lines):
        rows, bad_line = _parse_quoted("\n".join(lines) + "\n")
        if bad_line is None:
            if quoted is None:
                notice(f"{path}: reading quotes around fields as a spreadsheet's. `quoted: false` keeps them.")
            return rows
        if quoted:
            raise InputError(path, bad_line, *_STRAY_QUOTE)
    return _unquoted_rows(lines, "\t")


def _parse_quoted(text: str) -> tuple[list[Row], int | None]:
    """The rows, and the line at which the quoting breaks, if it does. (`csv` lets quotes in bare fields pass.)"""
    rows, row, position = [], Row(1, []), 0
    while field := _TAB_FIELD.match(text, position):
        row.cells.append(field[2] if field[1] is None else field[1].replace('""', '"'))
        position = field.end()
        if field[3] == "\n":
            rows.append(row)
            row = Row(row.line + 1 + sum(cell.count("\n") for cell in row.cells), [])
    return rows, None if position == len(text) else row.line
