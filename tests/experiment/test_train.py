"""`neureo train`."""

import json

import pytest

from neureo import load
from neureo.core.errors import NeureoError
from neureo.experiment.api import train

pytestmark = pytest.mark.slow


def as_raw(path):
    return [line.replace(" .", ".").capitalize() for line in path.read_text().splitlines()]


def test_500_raw_pairs_give_a_translator(neureo, corpus, tmp_path):
    for name, ending in (("news.de", "de"), ("news.en", "en")):
        (tmp_path / name).write_text("\n".join(as_raw(corpus / f"train.{ending}")[:499]) + "\n\n")
    model = tmp_path / "model"
    german = (tmp_path / "news.de").read_text()
    log = neureo("train", "-", tmp_path / "news.en", "--out", model, "tune.iterations=3", stdin=german).stderr
    assert log.index("`fast` takes about a minute") < log.index("Aligning")
    assert "1 with an empty side" in log and "Holding out 50" in log
    config = json.loads((model / "manifest.json").read_text())["config"]
    assert config["tune"]["iterations"] == 3 and config["features"]["operations"]
    assert {path.name for path in tmp_path.iterdir()} == {"my data", "news.de", "news.en", "model"}
    output = load(model).translate(as_raw(corpus / "test.de"))
    # A word with two translations is a guess, so about half of the sentences can be right to the letter.
    assert sum(map(str.__eq__, output, as_raw(corpus / "test.en"))) > 50


def test_the_best_preset_from_python_gives_a_translator_with_the_joint_model(corpus, tmp_path):
    for ending in ("de", "en"):
        (tmp_path / f"news.{ending}").write_text("\n".join(as_raw(corpus / f"train.{ending}")[:300]))
    small = {"align.encoder": None, "waw": {"epochs": 1, "encoder": {"width": 32, "layers": 1}}, "tune": None}
    translator = train(str(tmp_path / "news.de"), tmp_path / "news.en", tmp_path / "model", preset="best", **small)
    assert any(feature.kind == "state" for feature in translator.features.listed)
    source = as_raw(corpus / "test.de")[:5]
    assert translator.translate(source) == load(tmp_path / "model").translate(source) != source


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"preset": "good"}, "fast or best"), ({"seeds": (1, 2)}, "one model"), ({"lm": {"oder": 2}}, "`lm.order`")],
)
def test_wrong_settings_are_refused_before_training(corpus, tmp_path, settings, words):
    with pytest.raises(NeureoError, match=words):
        train(corpus / "train.de", corpus / "train.en", tmp_path / "model", **settings)


def test_a_foreign_folder_is_refused_before_training(corpus):
    with pytest.raises(NeureoError, match="no part of a model"):
        train(corpus / "train.de", corpus / "train.en", corpus)
    assert not corpus.with_name("my data.training").exists()
