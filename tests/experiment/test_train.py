"""`neureo train`."""

import json

import pytest

from neureo import load
from neureo.errors import NeureoError
from neureo.experiment.corpus import Corpus
from neureo.experiment.preparation import hold_out
from neureo.experiment.run import RunOptions
from neureo.experiment.train import train_model
from neureo.text.sentence import Sentence


def as_raw(path):
    return [line.replace(" .", ".").capitalize() for line in path.read_text().splitlines()]


def test_500_raw_pairs_give_a_translator(neureo, corpus, tmp_path):
    for name, ending in (("news.de", "de"), ("news.en", "en")):
        (tmp_path / name).write_text("\n".join(as_raw(corpus / f"train.{ending}")[:499]) + "\n\n")
    model = tmp_path / "model"
    log = neureo("train", tmp_path / "news.de", tmp_path / "news.en", "--out", model, "tune.runs=1").stderr
    assert "1 with an empty side" in log and "Holding out 50" in log
    config = json.loads((model / "manifest.json").read_text())["config"]
    assert config["tune"]["runs"] == 1
    assert {path.name for path in tmp_path.iterdir()} == {"my data", "news.de", "news.en", "model"}
    output = load(model).translate(as_raw(corpus / "test.de"))
    # A word with two translations is a guess, so about half of the sentences can be right to the letter.
    assert sum(map(str.__eq__, output, as_raw(corpus / "test.en"))) > 50


def test_a_foreign_folder_is_refused_before_training(corpus):
    with pytest.raises(NeureoError, match="no part of a model"):
        train_model({"source": str(corpus / "train.de"), "target": str(corpus / "train.en")}, corpus, (), RunOptions())
    assert not corpus.with_name("my data.training").exists()


def test_no_held_out_sentence_stays_in_training(tmp_path):
    words = [[str(number % 60)] for number in range(120)]
    Corpus(list(map(Sentence, words)), words).save(tmp_path / "all")
    for part in ("train", "dev"):
        hold_out(tmp_path / part, [tmp_path / "all"], 1000, 1, part)
    train, dev = ({sentence.text for sentence in Corpus.load(tmp_path / part).source} for part in ("train", "dev"))
    assert len(Corpus.load(tmp_path / "dev")) == 12 and not train & dev and len(train | dev) == 60
