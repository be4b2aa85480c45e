"""The stages from a user's files to training text."""

import logging
from types import SimpleNamespace

import pytest

from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to
from neureo.data.corpus import Corpus
from neureo.data.layers import Layer
from neureo.data.settings import AnnotatedCorpus
from neureo.experiment.api import train
from neureo.experiment.stages import corpus, preparation
from neureo.text.settings import CleanSettings, TextSettings

pytestmark = pytest.mark.slow

SIDES = (TextSettings(), TextSettings())


@pytest.fixture
def table(tmp_path):
    """200 pairs under a header, of which that on line 151 has no translation."""
    words = [f"wort{chr(97 + number % 20)}{chr(97 + number // 20)}" for number in range(200)]
    rows = [f"Das ist das {word}, ja.\t" + f"The {word} is the one." * (word != words[149]) for word in words]
    (tmp_path / "pairs.tsv").write_text("\n".join(["de\ten", *rows, ""]))
    return tmp_path / "pairs.tsv"


def prepared(table, name):
    pairs, dev, out = (table.with_name(f"{name}-{stage}") for stage in ("pairs", "dev", "text"))
    corpus.read_pairs(pairs, AnnotatedCorpus(file=table), ("de", "en"), None, False)
    corpus.hold_out(dev, pairs, 10, 1, SIDES)
    out.mkdir()
    preparation.training_text(out, pairs, dev, ("de", "en"), SIDES, False, CleanSettings(), out.with_suffix(".work"))
    return out


@pytest.mark.parametrize("threads", [1, 2])
def test_a_large_corpus_is_tokenised_in_shards_as_a_small_one_is_whole(table, monkeypatch, threads):
    whole = Corpus.load(prepared(table, "small"))
    monkeypatch.setattr(preparation, "_SAMPLE_WORDS", 500)
    monkeypatch.setattr(Corpus.shards, "__defaults__", (300,))
    with limited_to("8G", threads):
        folder = prepared(table, "large")
    sharded = Corpus.load(folder)
    assert len(list((folder.with_suffix(".work") / "shards").iterdir())) == 4
    assert (list(sharded.words), list(sharded.target)) == (list(whole.words), list(whole.target))
    assert sharded.places.tolist() == whole.places.tolist() and sharded.words[0][:2] == ["das", "ist"]


def test_the_notice_counts_the_users_lines_and_adds_up(table, caplog):
    with caplog.at_level(logging.WARNING, "neureo"):
        prepared(table, "text")
    held_out, empty = "held out 10 as the dev set", f"1 with an empty side (the first is line 151 of {table})"
    assert f"Kept 189 of 200 sentence pairs; {held_out}; dropped {empty}." in caplog.messages


def test_monolingual_text_becomes_the_words_of_the_training_text(table, tmp_path):
    (tmp_path / "more.en").write_text("<s> The one, the other. </s>\n\nIs it?\n")
    corpus.read_text(tmp_path / "read", tmp_path / "more.en", None)
    preparation.monolingual_text(tmp_path / "out", tmp_path / "read", prepared(table, "text"), False, tmp_path / "work")
    assert list(map(" ".join, Layer.load(tmp_path / "out", corpus.TEXT))) == ["the one , the other .", "is it ?"]


def test_too_little_disk_is_said_before_any_training(table, tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10_000))
    with pytest.raises(NeureoError, match=r"needs about .* of disk, and has .* --cache"):
        train(table, None, tmp_path / "model", cache=tmp_path / "stages")
    assert not list(tmp_path.glob("stages/aligned-*"))
