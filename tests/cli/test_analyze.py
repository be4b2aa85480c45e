import csv
import json

import pytest
from typer.testing import CliRunner

from neureo.cli.analyze import app
from neureo.core.errors import NeureoError

ODD = '=SUM(A1) <script> "50%" & x_1'


def analyze(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def files(tmp_path):
    for name, text in {"base": f"a b c d\n{ODD}\n", "new": "a b c d\ne f g h\n", "ref": "a b c d\ne f g h\n"}.items():
        (tmp_path / name).write_text(text)
    return [tmp_path / "base", tmp_path / "new", "-r", tmp_path / "ref"]


def test_comparing_a_runs_files_gives_its_results(demo_run):
    outputs = [demo_run / f"systems/{name}/test.jsonl" for name in ("baseline", "waw-pruned")]
    data = {"-r": "en", "--source": "de", "--tags": "tags", "--links": "links"}
    flags = [part for flag, ending in data.items() for part in (flag, demo_run / f"data/test.{ending}")]
    compared = json.loads(analyze("compare", *outputs, *flags, "--json"))["systems"]["waw-pruned"]
    assert "krs_v" in compared["p_values"]
    assert compared.items() <= json.loads((demo_run / "results.json").read_text())["systems"]["waw-pruned"].items()


def test_a_runs_tables(demo_run):
    for name, ending in {"markdown": "md", "csv": "csv", "latex": "tex"}.items():
        assert analyze("table", demo_run, "--output-format", name) == (demo_run / f"results.{ending}").read_text(
            "utf-8"
        )
    assert "Oracle combination" in analyze("table", demo_run, "--table", "all")
    with pytest.raises(NeureoError, match=r"no table 'grid'\. They have: systems"):
        analyze("table", demo_run, "--table", "grid")
    with pytest.raises(NeureoError, match="does not hold a run's results"):
        analyze("table", demo_run / "systems/waw/model/manifest.json")


def test_example_sentences_stay_text(files):
    rows = list(csv.reader(analyze("examples", *files, "--count", 1, "--output-format", "csv").splitlines()))
    assert rows[1:] == [["2", "(reference)", "e f g h"], ["2", "base", f"'{ODD}"], ["2", "new", "e f g h"]]
    assert r"50\%\textquotedbl{} \& x\_1" in analyze("examples", *files, "--output-format", "latex")


def test_a_sheet_is_written_filled_and_read(files, tmp_path):
    header, *rows = analyze("sheet", *files).splitlines()
    assert header == "\ufeffid,source,reference,translation,label" and sum("'=SUM" in row for row in rows) == 1
    filled = [header, *(row + ("MV" if "SUM" in row else "C") for row in rows)]
    (tmp_path / "sheet.csv").write_text("\n".join(filled), "utf-8")
    table = analyze("labels", *files[:2], "--sheet", tmp_path / "sheet.csv", "--output-format", "csv")
    assert [(row["MV"], row["C"]) for row in csv.DictReader(table.splitlines())] == [("50.0", "50.0"), ("0.0", "100.0")]


def test_gold_trees_have_no_subject_errors(tmp_path):
    (tmp_path / "gold").write_text("1\tran\t_\tVERB\t_\t_\t0\troot\t_\t_\n2\tshe\t_\tPRON\t_\t_\t1\tnsubj\t_\t_\n")
    table = analyze("subjects", tmp_path / "gold", tmp_path / "gold", "--output-format", "csv")
    assert "gold subjects,1,1\n" in table and '"wrong span, %",0.0,0.0\n' in table


def test_a_table_takes_a_choice_of_columns_with_their_intervals(files, tmp_path):
    (results := tmp_path / "results.json").write_text(analyze("compare", *files, "--json"))
    flags = ["--columns", "chrF, length_ratio,bleu", "--intervals", "--output-format", "csv"]
    base, new = csv.DictReader(analyze("table", results, *flags).splitlines())
    assert list(base)[:6] == ["system", "chrF", "chrF ±", "length ratio (tokens)", "BLEU", "BLEU ±"]
    # Two sentences are resampled into both wrong or both right, each a quarter of the time.
    assert (base["BLEU ±"], new["BLEU"], new["BLEU ±"]) == ("50.00", "100.00", "0.00")
    rows = analyze(
        "table", results, "--table", "intervals", "--columns", "lead low,lead high", "--output-format", "csv"
    )
    assert "\nnew,BLEU,0.00,100.00\n" in rows
    with pytest.raises(NeureoError, match=r"no column 'krs_x'\. Choose from: system, BLEU"):
        analyze("table", results, "--columns", "krs_x")
    with pytest.raises(NeureoError, match="no confidence intervals"):
        analyze("table", results, "--table", "signatures", "--intervals")
