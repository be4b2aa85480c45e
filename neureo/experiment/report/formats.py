"""A table, and its forms for the terminal, Markdown, CSV and LaTeX. Whatever a cell holds stays text in each."""

import csv
import io
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from neureo.core.errors import NeureoError

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\textquotedbl{}", "`": r"\textasciigrave{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # after `\\`, these would be read as its arguments
    | {"▲": r"$^\blacktriangle$", "△": r"$^\vartriangle$", "▼": r"$^\blacktriangledown$", "▽": r"$^\triangledown$"}
    | {"≤": r"$\leq$", "±": r"$\pm$"}
)
_FILE_WIDTH = 1000  # a file or pipe has no edge to fold at
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$]")
_FORMULA = re.compile(r"\s*[=+\-@]")


@dataclass(frozen=True)
class Number:
    value: float | None
    digits: int = 2
    mark: str = ""  # of significance
    best: bool = False
    interval: Sequence[float] | None = None  # of 95% confidence; only `with_intervals` shows it

    def __str__(self) -> str:
        return "" if self.value is None else f"{self.value:.{self.digits}f}"


Cell = str | Number


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        return [any(isinstance(row[column], Number) for row in self.rows) for column in range(len(self.columns))]

    @property
    def widths(self) -> list[int]:
        return [max(cell_len(str(cell)) for cell in column) for column in zip(self.columns, *self.rows, strict=True)]

    @property
    def marked(self) -> list[bool]:
        return [any(_mark(row[column]) for row in self.rows) for column in range(len(self.columns))]


def with_columns(table: Table, names: Sequence[str]) -> Table:
    """Keep the columns that name the rows, and then the named ones in that order.

    Case, punctuation and a unit in brackets do not count, so `krs_v` names KRS-V.
    """

    def plain(name: str) -> str:
        return re.sub(r" \(.*\)$|[\W_]", "", name.lower())

    kept = list(range([*table.numeric, True].index(True)))
    for name in names:
        if not (named := [column for column, title in enumerate(table.columns) if plain(title) == plain(name)]):
            raise NeureoError(f"{table.title}: there is no column {name!r}. Choose from: {', '.join(table.columns)}.")
        kept += [column for column in named if column not in kept]
    rows = [[row[column] for column in kept] for row in table.rows]
    return replace(table, columns=[table.columns[column] for column in kept], rows=rows)


def with_intervals(table: Table) -> Table:
    """Follow each column that has confidence intervals by one of their half widths."""

    def half_width(cell: Cell) -> Number:
        if isinstance(cell, Number) and cell.interval:
            return Number((cell.interval[1] - cell.interval[0]) / 2, cell.digits)
        return Number(None)

    titles: list[str] = []
    columns: list[Sequence[Cell]] = []
    for title, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True):
        widths = list(map(half_width, cells))
        has_any = any(width.value is not None for width in widths)
        titles += [title, *[f"{title} ±"] * has_any]
        columns += [cells, *[widths] * has_any]
    if len(titles) == len(table.columns):
        return table
    note = f"{table.note} ± is half the width of the 95% confidence interval.".strip()
    return Table(table.title, titles, list(zip(*columns, strict=True)), note)


def print_table(table: Table) -> None:
    """Print a table without cutting a number. In a narrow terminal its columns go on below, and text is folded."""
    console = Console(highlight=False)
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = _FILE_WIDTH
    numeric, marked = table.numeric, table.marked
    console.print(Text(table.title, "bold"))
    for place, block in enumerate(_blocks(table, console.width)):
        columns = [
            Column(Text(table.columns[column]), justify="right", no_wrap=True)
            if numeric[column]
            else Column(Text(table.columns[column]), overflow="fold")
            for column in block
        ]
        drawn = RichTable(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for row in table.rows:
            texts = [f"{row[column]}{_mark(row[column]).ljust(marked[column])}" for column in block]
            drawn.add_row(*(Text(text, _style(row[column])) for text, column in zip(texts, block, strict=True)))
        console.print(*[Text()] * (place > 0), drawn)
    if table.note:
        console.print(Text(table.note, "dim"))


def _blocks(table: Table, room: int) -> list[list[int]]:
    """The columns in groups that fit side by side, each led by the columns that name the rows."""
    numeric = table.numeric
    labels = list(range(numeric.count(False)))
    if any(numeric[: len(labels)]):
        return [list(range(len(numeric)))]
    widths = [width + 2 + has_marks for width, has_marks in zip(table.widths, table.marked, strict=True)]
    blocks = [labels.copy()]
    for column in range(len(labels), len(numeric)):
        if blocks[-1] != labels and sum(widths[own] for own in [*blocks[-1], column]) > room:
            blocks.append(labels.copy())
        blocks[-1].append(column)
    return blocks


def to_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))

    rows = [
        list(map(escaped, table.columns)),
        ["---:" if numeric else "---" for numeric in table.numeric],
        *([_styled(cell, escaped, "**%s**") for cell in row] for row in table.rows),
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + (f"\n{escaped(table.note)}\n" if table.note else "")


def to_csv(table: Table) -> str:
    """Write CSV, with the marks of significance in columns of their own. Text like a formula gets a leading `'`."""

    def plain(cell: Cell) -> str:
        return ("'" if isinstance(cell, str) and _FORMULA.match(cell) else "") + _one_line(str(cell))

    marked = [column for column, has_marks in enumerate(table.marked) if has_marks]
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(plain, [*table.columns, *(f"{table.columns[column]} mark" for column in marked)]))
    writer.writerows([*map(plain, row), *(_mark(row[column]) for column in marked)] for row in table.rows)
    return stream.getvalue()


def to_latex(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"(?<=-)(?=-)|(?<=')(?=')|(?<=,)(?=,)", "{}", _one_line(text).translate(_LATEX))  # no ligatures

    kinds = [
        "r" if numeric else "l" if width <= 50 else r"p{0.6\linewidth}"
        for numeric, width in zip(table.numeric, table.widths, strict=True)
    ]
    lines = [
        r"% Needs \usepackage{booktabs,amssymb} and, with pdfLaTeX, \usepackage[T1]{fontenc}.",
        r"\begin{table}",
        r"\centering",
        rf"\begin{{tabular}}{{{''.join(kinds)}}}",
        r"\toprule",
        " & ".join(map(escaped, table.columns)) + r" \\",
        r"\midrule",
        *(" & ".join(_styled(cell, escaped, r"\textbf{%s}") for cell in row) + r" \\" for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\caption{{{escaped(f'{table.title}. {table.note}'.strip())}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


WRITERS = {"markdown": to_markdown, "csv": to_csv, "latex": to_latex}


def _styled(cell: Cell, escaped: Callable[[str], str], bold: str) -> str:
    return (bold if _style(cell) else "%s") % escaped(str(cell)) + escaped(_mark(cell))


def _mark(cell: Cell) -> str:
    return cell.mark if isinstance(cell, Number) else ""


def _style(cell: Cell) -> str:
    return "bold" if isinstance(cell, Number) and cell.best else ""


def _one_line(text: str) -> str:
    return " ".join(text.split())
