"""Features from a config to a stored model: built-in ones, more language models, and a user's own."""

import json
import sys

import numpy as np
import pytest

import neureo
from neureo.core.plugins import allowing_code
from neureo.features import SentenceScore

pytestmark = pytest.mark.slow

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


class Distance(SentenceScore):
    """How far the links stray from the diagonal; and the length of the text, less that of the input."""

    start_weights = (0.3, -0.02)
    candidates = 12

    def encode_inputs(self, inputs):
        return [len(" ".join(lattice.words)) for lattice in inputs]

    def score(self, translations):
        distances = [sum(abs(i - j) for i, j in pair.links) for pair in translations]
        source_lengths = np.array(self.encodings_of(translations))[translations.input]
        return np.column_stack([distances, [*map(len, translations.texts)] - source_lengths])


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


def test_a_sentence_score_ranks_the_candidates_of_search_and_is_tuned(run, corpus, tmp_path):
    feature = f"features: {{far: {{class_path: {__name__}.Distance}}}}"
    mert = "{method: mert, runs: 1, iterations: 1}"
    results = run(f"fixed: {{tune: null, {feature}}}, tuned: {{tune: {mert}, {feature}}}")
    fixed, tuned = (results["systems"][name] for name in ("fixed", "tuned"))
    assert tuned["bleu"] > fixed["bleu"] + 5

    model, lines = tmp_path / "run/systems/fixed/model", (corpus / "test.de").read_text("utf-8").splitlines()[:20]
    translator, without = (neureo.load(model, allow_code=True, weights=its) for its in ({}, {"far": [0, 0]}))
    lists = translator.nbest(lines, 3, tokenized=True)
    for line, entries, candidates in zip(lines, lists, translator.nbest(lines, 12, tokenized=True), strict=True):
        assert entries == sorted(candidates, key=lambda entry: -entry.score)[:3]
        for entry in candidates:
            text = translator.model.target_text.decode(entry.text.split())
            assert entry.features["far"] == [sum(abs(i - j) for i, j in entry.links), len(text) - len(line)]
            total = sum(np.dot(values, translator.weights[name]) for name, values in entry.features.items())
            assert entry.score == pytest.approx(total, abs=1e-3)
    best = translator.translate(lines, tokenized=True)
    assert best == [entries[0].text for entries in lists] != without.translate(lines, tokenized=True)


def test_several_joint_models_work_as_an_ensemble(run, corpus, tmp_path):
    waw = "waw: {model: joint, encoder: {width: 16, layers: 1}, joint: {width: 8, word_size: 8}"
    base = f"tune: null, waw_feature: true, {waw}, epochs: 1, trainer: {{limit_train_batches: 4}}}}"
    run(f"one: {{{base}, features: {{joint: {{}}}}}}")
    given = tmp_path / "given"
    neureo.load_waw(tmp_path / "run/systems/one/model").save(given)
    run(f"three: {{{base}, features: {{joint: {{ensemble: [{{encoder.width: 32}}, '{given}']}}}}}}")

    folder, line = tmp_path / "run/systems/three/model", "die Königin soll der Anwalt loben ."
    translator = neureo.load(folder)
    members = [neureo.load_waw(folder / name) for name in ("waw", "features/JointWord1", "features/JointWord2")]
    assert [member.network.encoder.width for member in members] == [16, 32, 16]
    assert str(tmp_path) not in (folder / "manifest.json").read_text("utf-8")
    ((best,),) = translator.nbest([line], 1, tokenized=True)
    values, rows = best.features, [0, *(position + 1 for position in best.order[:-1])]
    assert values["JointWord0"] == values["JointWord2"] != values["JointWord1"]
    assert values["JointState0"] == values["JointState2"] != values["JointState1"]
    alone = [member([line])[0].detach()[rows, best.order].sum() for member in members]
    assert values["WaW0"] == pytest.approx([np.mean(alone)], abs=1e-3)
    assert translator.weights["JointWord1"] == pytest.approx([0.07 / 3, 0.04 / 3])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("features: {operation: {}}", "`operation` is none of operations, class_lm"),
        ("features: {joint: {}}", "Set `waw.model: joint`"),
        ("waw.model: joint, features.joint.ensemble: [{}, {epoch: 1}]", "Member 2 of .*`epochs`"),
        ("waw.model: joint, features.joint.ensemble: [{trainer.device: 1}]", "Did you mean `trainer.devices`"),
        ("waw.model: joint, features.joint.ensemble: [{folder: a}]", "as a plain path"),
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
