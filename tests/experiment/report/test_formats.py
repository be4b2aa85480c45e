import csv
import html
import re

from markdown_it import MarkdownIt

from neureo.experiment.report.formats import Number, Table, print_table, to_csv, to_latex, to_markdown

ODD = [
    '<script>alert("x")</script>',
    "=SUM(A1)",
    " +1",
    "-2",
    "@a",
    r"50% & $x_1^2$ #{a} ~ \input",
    "[b]a | *b*[/b] &amp;",
]
TABLE = Table("Odd", ["text", "score"], [[text, Number(-1.5, 1, "▲", best=True)] for text in ODD])


def test_csv_holds_no_formula_and_numbers_stay_numbers():
    header, *rows = csv.reader(to_csv(TABLE).splitlines())
    assert header == ["text", "score", "score mark"]
    assert [row[0].removeprefix("'") for row in rows] == [text.strip() for text in ODD]
    assert all(row[0][0] not in "=+-@" and row[1:] == ["-1.5", "▲"] for row in rows)


def test_markdown_renders_as_the_text():
    rendered = MarkdownIt("commonmark").enable("table").render(to_markdown(TABLE))
    assert [html.unescape(cell) for cell in re.findall("<td>([^<]*)</td>", rendered)] == [text.strip() for text in ODD]
    assert "<strong>-1.5</strong>▲" in rendered


def test_latex_escapes_every_special_character():
    latex = to_latex(TABLE)
    assert latex.isascii()
    assert r"50\% \& \$x\_1\textasciicircum{}2\$ \#\{a\} \textasciitilde{} \textbackslash{}input & " in latex
    assert r"\textless{}script\textgreater{}alert(\textquotedbl{}x\textquotedbl{})" in latex
    assert "\n{[}b{]}a \\textbar{} {*}b{*}" in latex
    assert r"=SUM(A1) & \textbf{-1.5}$^\blacktriangle$ \\" in latex


def test_a_narrow_terminal_gets_every_number_in_blocks(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    print_table(Table("Wide", ["system", *"abcdefgh"], [["base", *(Number(1000 + column) for column in range(8))]]))
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line.startswith("base")]
    assert [cell for row in rows for cell in row[1:]] == [f"{1000 + column}.00" for column in range(8)]
    assert len(rows) == 3 and max(map(len, lines)) <= 40


def test_the_terminal_reads_no_markup(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    print_table(TABLE)
    printed = capsys.readouterr().out
    assert all(text in printed for text in ODD)
    assert printed.count("-1.5▲") == len(ODD)
