"""Splits a TSV or CSV file into rows of cells: it finds the separator, and undoes a spreadsheet's quoting."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.core.limits import MAX_LINE_BYTES
from neureo.data.reader import read_lines

# In the order of preference: the rarer a character is in prose, the more it means to find it in every row.
SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma"}

_TAB_FIELD = re.compile(r'(?:"([^"]*+(?:""[^"]*+)*+)"|([^"\t\n]*+))[\t\n]')
_EXCEL_HINT = re.compile(r'"?sep=([\t;,])"?')
_LINES_SAMPLED = 1000
_MOST_TITLE_ROWS = 5


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last one that holds anything."""
        width = len(self.cells)
        while width and not self.cells[width - 1].strip():
            width -= 1
        return width

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Rows:
    """Iterates over the rows of a `tsv`, a `csv` or any `table` that are not empty. Each pass reads the file again."""

    def __init__(self, path: Path, kind: str, quoted: bool | None) -> None:
        self.path = path
        self._is_read = False
        sample = list(islice(read_lines(path, quiet=True), _LINES_SAMPLED))
        self._hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
        self.separator = self._hint[1] if self._hint else _find_separator(sample, kind)
        self._quoted = (self.separator != "\t" or self._has_quoted_fields()) if quoted is None else quoted

    def __iter__(self) -> Iterator[Row]:
        lines, self._is_read = self._lines(quiet=self._is_read), True
        if not self._quoted:
            rows = _unquoted_rows(lines, self.separator)
        else:
            rows = _quoted_tab_rows(lines) if self.separator == "\t" else _csv_rows(lines, self.separator, strict=True)
        try:
            yield from (row for row in rows if row.width)
        except _StrayQuoteError as stray:
            remedy = "Quote the field and double the quotes inside it, or set `quoted: false`"
            raise InputError(self.path, stray.line, "has a stray quote", remedy) from None

    def _lines(self, quiet: bool) -> Iterator[str]:
        lines = read_lines(self.path, quiet)
        return chain([""], islice(lines, 1, None)) if self._hint else lines

    def _has_quoted_fields(self) -> bool:
        """Tells whether a TSV's quotes are syntax: only if the whole file obeys a spreadsheet's quoting rules."""
        if not any('"' in line for line in self._lines(quiet=True)):
            return False
        try:
            deque(_quoted_tab_rows(self._lines(quiet=True)), maxlen=0)
        except _StrayQuoteError:
            return False
        notice(f"{self.path}: reading quotes around fields as a spreadsheet's. `quoted: false` keeps them.")
        return True


class _StrayQuoteError(Exception):
    def __init__(self, line: int) -> None:
        self.line = line


def _find_separator(lines: list[str], kind: str) -> str:
    """Returns the separator that gives the most rows the same number of cells.

    Prose has commas too, so a file that is not called CSV must have nearly all of its rows alike.
    """
    shares = {separator: _share_of_equal_rows(lines, separator) for separator in SEPARATOR_NAMES}
    if shares["\t"] > 0.5 or (kind == "tsv" and shares["\t"] > 0):
        return "\t"
    best = max(shares, key=lambda separator: min(shares[separator], 0.9))
    return best if kind == "csv" or shares[best] >= 0.9 else "\t"


def _share_of_equal_rows(lines: list[str], separator: str) -> float:
    try:
        rows = list(_unquoted_rows(lines, separator) if separator == "\t" else _csv_rows(lines, separator, False))
    except _StrayQuoteError:  # one that never closes
        rows = list(_unquoted_rows(lines, separator))
    lengths = [len(row.cells) for row in rows if row.width]
    counts = Counter(length for length in lengths if length > 1)
    if not counts:
        return 0
    usual, count = counts.most_common(1)[0]
    title_rows = min(lengths.index(usual), _MOST_TITLE_ROWS, count - 1)
    return count / (len(lengths) - title_rows)


def _unquoted_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    return (Row(number, line.split(separator)) for number, line in enumerate(lines, 1))


def _csv_rows(lines: Iterable[str], separator: str, strict: bool) -> Iterator[Row]:
    # A Mac's spreadsheet ends rows with CR, and may still break the lines inside a cell with LF.
    parts = (f"{part}\n" for line in lines for part in line.split("\r"))
    reader = csv.reader(parts, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise _StrayQuoteError(line) from None


def _quoted_tab_rows(lines: Iterable[str]) -> Iterator[Row]:
    """Yields the rows of a quoted TSV, which may span lines. Unlike `csv`, it refuses a quote in a bare field."""
    row: list[str] = []
    first, quotes, size = 1, 0, 0
    for line in lines:
        row.append(f"{line}\n")
        quotes, size = quotes + line.count('"'), size + len(line) + 1
        if quotes % 2 == 0:
            yield Row(first, _quoted_cells("".join(row), first) if quotes else line.split("\t"))
            row, first, quotes, size = [], first + len(row), 0, 0
        elif size > MAX_LINE_BYTES:
            break
    if row:
        raise _StrayQuoteError(first)


def _quoted_cells(text: str, line: int) -> list[str]:
    cells, position = [], 0
    while position < len(text):
        if not (field := _TAB_FIELD.match(text, position)):
            raise _StrayQuoteError(line)
        cells.append(field[2] if field[1] is None else field[1].replace('""', '"'))
        position = field.end()
    return cells
