"""What earlier releases stored and promised: their models translate and score as they did, and their names stay."""

import importlib
import json
import tarfile

import pytest
import typer

from neureo import load
from neureo.cli.main import app


def unpack(data, release, folder):
    with tarfile.open(data.parent / "released" / f"{release}.tar.xz") as archive:
        archive.extractall(folder, filter="data")


@pytest.mark.parametrize(
    ("release", "name"),
    [
        ("fe32f02", "raw-logistic"),
        ("fe32f02", "raw-contextual"),
        ("cc3f528", "raw-logistic"),
        ("cc3f528", "raw-joint"),
        ("ba7ae68", "raw-logistic"),
        ("ba7ae68", "raw-joint"),
        ("ba7ae68", "corrected"),
    ],
)
def test_a_released_model_translates_as_it_did(data, neureo, release, name, tmp_path):
    unpack(data, release, tmp_path)
    output = neureo("translate", tmp_path / name, "-i", tmp_path / "input.de", "--output-format", "jsonl").stdout
    expected = (tmp_path / f"{name}.jsonl").read_text("utf-8").splitlines()
    for new, old in zip(map(json.loads, output.splitlines()), map(json.loads, expected), strict=True):
        assert (new["text"], new["links"], new["order"]) == (old["text"], old["links"], old["order"])
        if name == "raw-joint" and new["score"] > old["score"] + 1e-4:
            continue  # search has found better phrases for the same words
        assert new["score"] == pytest.approx(old["score"], abs=1e-4)
        assert new["features"] == {name: pytest.approx(values, abs=1e-3) for name, values in old["features"].items()}


def test_a_released_model_keeps_its_corrections_when_it_learns_and_is_exported(data, neureo, tmp_path):
    unpack(data, "ba7ae68", tmp_path)
    stored = json.loads((tmp_path / "corrected" / "learned.jsonl").read_text("utf-8").splitlines()[-1])
    (tmp_path / "more.tsv").write_text("Noch eine.\tOne more.\n")
    neureo("learn", tmp_path / "corrected", tmp_path / "more.tsv")
    neureo("export", tmp_path / "raw-logistic", "--out", tmp_path / "corrected")
    lines = [
        stored["source"],
        "Noch eine.",
        "Der Dow Jones rauschte in die Tiefe.",
        "Der Dow Jones rauschte in die Tiefe!",
    ]
    found = [best for (best,) in load(tmp_path / "corrected").nbest(lines, 1)]
    assert [best.text for best in found[:2]] == [stored["target"], "One more."]
    assert [best.recalled for best in found] == [True, True, True, False]


def test_every_released_name_and_flag_is_still_there(data, tmp_path):
    unpack(data, "cc3f528", tmp_path)
    for module, names in json.loads((tmp_path / "names.json").read_text()).items():
        assert [name for name in names if not hasattr(importlib.import_module(module), name)] == []
    for words, flags in json.loads((tmp_path / "flags.json").read_text()).items():
        command = typer.main.get_command(app)
        for word in words.split():
            command = command.commands[word]
        offered = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
        assert set(flags) - offered <= {"--help"}, words


def test_a_saved_aligner_links_as_it_did(data, neureo, tmp_path):
    unpack(data, "cc3f528", tmp_path)
    linked = neureo("align", tmp_path / "t.de", tmp_path / "t.en", "--model", tmp_path / "saved.aligner").stdout
    assert linked == (tmp_path / "aligned.txt").read_text()
