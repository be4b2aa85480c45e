import json

import pytest


def test_explains_the_chosen_sentence(neureo, demo_run, tmp_path):
    source, system, page = demo_run / "data/test.de", demo_run / "systems/waw-pruned", tmp_path / "one.html"
    flags = ["-i", source, "--tags", demo_run / "data/test.tags", "--tokenized", "--out", page]
    text, steps, features = neureo("explain", system / "model", *flags, "--sentence", 3).stdout.split("\n\n")
    _, header, _, *rows, _ = steps.splitlines()

    words = source.read_text().splitlines()[2].split()
    assert text == (system / "test.txt").read_text().splitlines()[2]
    assert header.split() == ["step", "from", "to", "jump", "P", "weight", "template", "value"]
    assert sorted(row.split()[2] for row in rows[::3]) == sorted(words)
    record = json.loads((system / "test.jsonl").read_text().splitlines()[2])
    listed = [line.split() for line in features.splitlines()[3:]]
    assert {row[0] for row in listed} == record["features"].keys()
    assert sum(float(row[-1]) for row in listed) == pytest.approx(record["score"], abs=0.02)
    assert '"matrix":' in page.read_text("utf-8")


def test_a_model_without_waw_still_shows_its_steps(neureo, demo_run, tmp_path):
    arguments = "explain", demo_run / "systems/baseline/model", "--tokenized", "--out", tmp_path / "one.html"
    assert "Only a logistic WaW model" in neureo(*arguments, stdin="<b> unknown\n").stdout
    assert "has no sentence 2" in neureo(*arguments, "--sentence", 2, stdin="one\n", code=2).stderr
