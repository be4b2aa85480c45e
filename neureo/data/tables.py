"""Reads parallel text from TSV and CSV files, which may have a title, a header, other columns and quoting."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from neureo.core.console import notice
from neureo.core.errors import MAX_LINE_BYTES, InputError
from neureo.data.reader import read_records
from neureo.data.units import Languages, Pair, Variant, nearest_names, same_names
from neureo.text.characters import normalize
from neureo.text.languages import is_language, language_code

# In the order of preference: the rarer a character is in prose, the more it means to find it in every row.
_SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma"}

_TAB_FIELD = re.compile(r'(?:"([^"]*+(?:""[^"]*+)*+)"|([^"\t\n]*+))[\t\n]')
_EXCEL_HINT = re.compile(r'"?sep=([\t;,])"?')
_LINES_SAMPLED = 1000
_MOST_TITLE_ROWS = 5

_SIDE_NAMES = (
    re.compile(r"(source|src|original|term)( ?\(.*\))?"),
    re.compile(r"(target|tgt|trg|translation|reference)( ?\(.*\))?"),
)
_FILLER = re.compile(r"[ _.-]?(?:text|sentences?|segment)[ _.-]?|[ _.-]terms?$|^terms?[ _.-](?!\()|^#\s*")
_TAG = re.compile(r"([^\W_]+)(?:[-_][a-z0-9]{2,4})*")
_LETTER = re.compile(r"[^\W\d_]")
_MOST_ROWS_ABOVE_HEADER = 5
# The remedies for a corpus, and for a glossary.
_TOO_FEW = (
    "Give the target in a file of its own, or after a tab, a comma, a semicolon or ||| in every line",
    "Give a term, a tab and its translation",
)
_WHICH_TWO = (
    "Say which two to read, as in `columns: [1, 2]`",
    "Name two of them `source` and `target`, in a row above the terms",
)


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
        sample = list(islice(read_records(path, quiet=True), _LINES_SAMPLED))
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
        lines = read_records(self.path, quiet)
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
    shares = {separator: _share_of_equal_rows(lines, separator) for separator in _SEPARATOR_NAMES}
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


def read_table(
    path: Path,
    kind: str,
    languages: Languages,
    columns: tuple[int, int] | None = None,
    quoted: bool | None = None,
    is_glossary: bool = False,
) -> Iterator[Pair]:
    """Yields the pairs of a `tsv`, a `csv` or any `table`. `columns` count from 1; None detects them, or `quoted`.

    A glossary may also have comment lines, and notes after the translation in any of its rows.
    """
    table = Rows(path, kind, quoted)

    def rows() -> Iterator[Row]:
        return (row for row in table if not (is_glossary and _is_comment(row, table.separator, languages)))

    survey = rows()
    top = list(islice(survey, _MOST_ROWS_ABOVE_HEADER + 1))
    header, skipped = _find_header(path, top, languages)
    sample = [*top[skipped:], *islice(survey, _LINES_SAMPLED)]
    widths = Counter(row.width for row in chain(sample, survey))
    del widths[1]
    if header:
        widths[header.width] += 1
    if is_glossary and not header and all(len(row.cells) > 1 for row in top) and not widths:
        widths[2] += 1  # no term has a translation yet
    if not widths:
        raise InputError(path, None, "has no row with two columns", _TOO_FEW[is_glossary])
    width = header.width if header else max(widths.most_common(1)[0][0], *(columns or [0]))
    # Without a header, all but two columns are notes, unless one of the first two is empty or numbers the rows.
    if is_glossary and not header and all(any(_LETTER.search(row.cell(side)) for row in sample) for side in (0, 1)):
        width = 2
    if max(widths) > width and not (is_glossary and (table.separator == "\t" or not header)):
        wide = next(row for row in islice(rows(), skipped, None) if row.width > width)
        cause = f"has {wide.width} columns, but the table has {width}"
        remedy = f"Put quotes around sentences with {_SEPARATOR_NAMES[table.separator]}s"
        raise InputError(path, wide.line, cause, remedy)
    if columns and max(columns) > max(widths):
        raise InputError(path, None, f"has no column {max(columns)}", "Check the corpus's `columns`")
    found = (columns[0] - 1, columns[1] - 1) if columns else _find_columns(header, width, languages)
    if found is None:
        names = ", ".join(map(_column_name, header.cells[:width])) if header else ""
        cause = f"has the columns {names}" if header else f"has {width} columns and no header"
        raise InputError(path, header and header.line, cause, _WHICH_TWO[is_glossary])
    for row in islice(rows(), skipped, None):
        yield row.line, row.cell(found[0]), row.cell(found[1])


def texts_by_language(record: Mapping[str, str], languages: Languages) -> dict[str, str]:
    """Picks the fields of a record that a header would name as its sides. If none do, all are taken as languages."""
    return {language: record[key] for key, language in _languages_of(tuple(record), languages).items()}


@lru_cache(maxsize=64)
def _languages_of(keys: tuple[str, ...], languages: Languages) -> dict[str, str]:
    names = {key: _column_name(key) for key in keys}
    found = {key: name for key, name in names.items() if _is_language(name, languages)}
    sides = [key for side in _SIDE_NAMES for key, name in names.items() if side.fullmatch(name)]
    if len(found) < 2 and len(sides) == 2:
        return {key: language or names[key] for key, language in zip(sides, languages, strict=True)}
    return found if len(found) > 1 or (found and all(languages)) else {key: key for key in keys}


def _is_comment(row: Row, separator: str, languages: Languages) -> bool:
    if len(row.cells) == 1:
        return row.cells[0].startswith("#")
    return separator != "\t" and row.cells[0].startswith("# ") and not _is_header(row, languages)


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
    return _FILLER.sub("", normalize(cell).strip().lower())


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
