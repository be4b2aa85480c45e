import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError
from neureo.evaluation.labels import SHEET_COLUMNS, analyze_labels, cohen_kappa, mcnemar, read_sheet, sheet_rows
from neureo.evaluation.testset import Benchmark, Output

BENCHMARK = Benchmark([[f"reference {number}"] for number in range(10)])
OUTPUTS = {
    "base": Output([f"same {number}" if number < 2 else f"bad, {number}" for number in range(10)]),
    "new": Output([f"same {number}" if number < 2 else f'"good" {number}' for number in range(10)]),
}
ROWS = sheet_rows(BENCHMARK, OUTPUTS, np.ones(10, bool), 10, seed=1)


def fill(path, label_of, **dialect):
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file, **dialect).writerows([SHEET_COLUMNS, *([*row[:-1], label_of(row[3])] for row in ROWS)])
    return path


def test_the_sheet_is_blind_and_lists_equal_translations_once():
    assert len(ROWS) == len({row[0] for row in ROWS}) == 18
    assert {row[3][:3] for row in ROWS[2::2]} == {"bad", '"go'}  # neither system always comes first
    few = sheet_rows(BENCHMARK, OUTPUTS, np.arange(10) >= 5, 3, seed=1)
    assert len(few) == 6 and all(int(row[2].split()[1]) >= 5 for row in few)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_two_filled_sheets(tmp_path, delimiter):
    first = fill(tmp_path / "a.csv", lambda text: "si" if "bad" in text else " C", delimiter=delimiter)
    second = fill(tmp_path / "b.csv", lambda text: {"bad, 2": "C", "bad, 3": "SO", "same 0": "C"}.get(text, ""))
    analysis = analyze_labels({path.name: read_sheet(path, OUTPUTS) for path in (first, second)}, OUTPUTS, "base")

    base, new = analysis["systems"].values()
    assert [base[label] for label in ("C", "SI", "SO", "S*", "M*")] == pytest.approx([25, 70, 5, 75, 0])
    assert [new[key] for key in ("C", "wins", "losses", "p_value")] == pytest.approx([100, 7, 0, 2 / 2**7])
    (pair,) = analysis["agreement"]
    assert [pair[key] for key in ("rows", "kappa", "grouped_kappa")] == pytest.approx([3, 1 / 7, 2 / 5])


def test_kappa_and_mcnemar():
    first, second = "y" * 25 + "n" * 25, "y" * 20 + "n" * 5 + "y" * 10 + "n" * 15
    assert cohen_kappa(first, second) == pytest.approx((0.7 - 0.5) / (1 - 0.5))
    assert cohen_kappa("CC", "CC") is cohen_kappa("", "") is None
    assert mcnemar(1, 5) == mcnemar(5, 1) == pytest.approx(2 * 7 / 64)
    assert mcnemar(0, 0) == mcnemar(3, 3) == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,label\n{id},good", "line 2: 'GOOD' is not a label"),
        ("id,label\ns1-0,C", "line 2: no output has"),
        ("id,label\n{id},C\n{id},MM", "line 3: .* already labelled C"),
        ("id,label\n{id},", "has no labels"),
        ('id,label\n"{id},C', "not valid CSV"),
        ("", "lacks the column"),
    ],
)
def test_a_faulty_sheet(tmp_path, content, cause):
    (tmp_path / "sheet.csv").write_text(content.format(id=ROWS[0][0]))
    with pytest.raises(InputError, match=cause):
        read_sheet(tmp_path / "sheet.csv", OUTPUTS)


@given(st.lists(st.sampled_from(["id", "label", ",", ";", '"', "\n", "\r", "C", "x", ROWS[0][0]])))
def test_damage_gives_only_our_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(("id,label\n" + "".join(pieces)).encode())
    try:
        assert read_sheet(path, OUTPUTS) == {ROWS[0][0]: "C"}
    except InputError as error:
        assert error.path == path
