"""Features from a config to a stored model: built-in ones, more language models, and a user's own."""

import json
import sys

import pytest

import neureo
from neureo.plugins import allowing_code

OWN = """
from neureo.features import OptionScore

class Dislike(OptionScore):
    start_weights = (0.0,)

    def __init__(self, rank):
        self.rank = rank

    def fit(self, training, folder):
        words = [word for pair in training for word in pair.target]
        (folder / "word").write_text(sorted(set(words), key=words.count)[self.rank])

    def load(self, folder, host):
        self.word = (folder / "word").read_text()

    def score(self, options):
        return [pair.target.count(self.word) * {factor} for pair in options]
"""


def features_of(folder, system):
    lines = (folder / "run" / "systems" / system / "test.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line)["features"] for line in lines]


def test_count_features_and_more_language_models_get_tuned_weights(run, corpus, tmp_path):
    settings = "features: {operations: {}, class_lm: {classes: 9}, low_counts: {}}, tune: {iterations: 1}"
    results = run(f"all: {{{settings}, language_models: [{{text: dev.en, order: 8}}], weights: {{LM1: 0.02}}}}")
    names = {"LM0", "LM1", "OpSequenceModel0", "UnlinkedWords0", "ClassLM0", "LowCounts0"}
    assert names < set(results["systems"]["all"]["weights"])
    assert all(values["LM1"] != values["LM0"] and values["ClassLM0"][0] < 0 for values in features_of(tmp_path, "all"))
    translator = neureo.load(tmp_path / "run/systems/all/model")
    assert [lm.order for lm in translator.model.lms][1:] == [8]
    lines = (corpus / "test.de").read_text("utf-8").splitlines()
    assert (
        translator.translate(lines, tokenized=True) == (tmp_path / "run/systems/all/test.txt").read_text().splitlines()
    )


def test_a_users_feature_is_trained_stored_and_loaded_only_with_consent(run, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    totals = []
    for factor in (1, 3):
        (tmp_path / "my_features.py").write_text(OWN.format(factor=factor))
        sys.modules.pop("my_features", None)
        run("own: {tune: null, features: {dislike: {class_path: my_features.Dislike, init_args: {rank: -1}}}}")
        totals.append(sum(values["dislike"][0] for values in features_of(tmp_path, "own")))
    assert totals[1] == 3 * totals[0] > 0  # the change to its code redid its stages
    model = tmp_path / "run/systems/own/model"
    del sys.modules["my_features"]
    with pytest.raises(neureo.InputError, match=r"my_features\.Dislike.*--allow-code"):
        neureo.load(model)
    assert "my_features" not in sys.modules
    with allowing_code():
        assert neureo.load(model).model.scorers["dislike"].word == "the"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("features: {operation: {}}", "`operation` is none of operations, class_lm"),
        ("features: {joint: {}}", "Set `waw.model: joint`"),
        ("features: {own: {class_path: no_such_module.Own}}", "no_such_module.Own cannot be imported"),
        ("features: {own: {class_path: pathlib.Path}}", "pathlib.Path is no Scorer"),
        ("features: {own: {class_path: neureo.features.OptionScore}}", "lacks a method. Give it: score"),
        ("features: {LM0: {class_path: tests.search.plugins.Late}}", "LM0 is the name of a built-in feature"),
        ("features: {own: {class_path: tests.search.plugins.Late, init_args: {a: 1}}}", "cannot take its arguments"),
        ("weights: {ClassLM0: 1}", "unknown feature, ClassLM0"),
    ],
)
def test_a_wrong_feature_stops_the_run_before_it_trains(run, settings, message):
    with pytest.raises(neureo.NeureoError, match=message):
        run(f"wrong: {{{settings}}}")
