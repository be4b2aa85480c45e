"""Samples, budgets of words, and text that is read once and then mapped."""

import json
from dataclasses import replace

import pytest
from pytorch_lightning import Callback

from neureo.core.resources import limited_to
from neureo.core.storage import load_arrays
from neureo.data.corpus import Corpus
from neureo.waw import readers
from neureo.waw.settings import WawSettings
from neureo.waw.training import batches, data
from neureo.waw.training.data import WawDataModule
from neureo.waw.training.examples import TextFiles
from neureo.waw.training.job import train_waw
from tests.waw.toy import TINY, toy_examples, write_toy_corpus

TRAIN, DEV = toy_examples(200, 1), toy_examples(10, 2)


def weights(folder, train=TRAIN, **settings):
    settings = WawSettings(
        **TINY["logistic"] | {"epochs": 1, "trainer": {"accelerator": "cpu", "max_steps": 9}} | settings
    )
    return train_waw(train, DEV, settings, folder, seed=1).stored_weights["table.weight"].tolist()


def never(*_, **__):
    raise AssertionError("the text was read")


def test_the_logistic_model_learns_from_a_sample_unless_told_otherwise(tmp_path, monkeypatch):
    whole, sample = weights(tmp_path / "whole"), weights(tmp_path / "sample", TRAIN.sample(300, 1))
    monkeypatch.setattr("neureo.waw.settings._LOGISTIC_SAMPLE", 300)
    assert weights(tmp_path / "default") == sample != whole
    assert weights(tmp_path / "all", sample_words=0) == whole
    assert WawSettings(model="joint").most_words is None


def test_threads_and_blocks_change_no_weight(tmp_path, monkeypatch):
    with limited_to(threads=1):
        alone = weights(tmp_path / "one")
    monkeypatch.setattr(readers, "_COUNTING_TOKENS", 50)
    with limited_to(threads=3):
        assert weights(tmp_path / "three") == alone


def test_blocks_change_nothing_that_the_joint_model_reads(tmp_path, monkeypatch):
    def prepared(folder):
        WawDataModule(TRAIN, DEV, TINY["joint"], folder=folder)
        files = sorted(folder.glob("prepared/**/*.safetensors"))
        return [{name: array.tolist() for name, array in load_arrays(file)[0].items()} for file in files]

    whole = prepared(tmp_path / "whole")
    monkeypatch.setattr(batches, "_BLOCK_TOKENS", 50)
    monkeypatch.setattr(Corpus.shards, "__defaults__", (70,))
    assert prepared(tmp_path / "blocks") == whole and len(whole) == 4


@pytest.mark.parametrize(("passes", "epochs"), [(0.8, 1), (1.5, 2), (9, 3)])
def test_a_budget_bounds_the_words_that_training_sees(tmp_path, passes, epochs):
    seen = []

    class Count(Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            seen.append(len(batch["positives"]))

    budget = round(passes * TRAIN.word_count)
    weights(tmp_path, epochs=3, word_budget=budget, trainer={"accelerator": "cpu", "callbacks": [Count()]})
    assert sum(seen) == pytest.approx(min(budget, 3 * TRAIN.word_count), rel=0.08)
    assert len(json.loads((tmp_path / "curves.json").read_text())) == epochs


def test_a_further_process_neither_reads_nor_hashes_the_text(tmp_path, monkeypatch):
    source, links, tags = write_toy_corpus(tmp_path, 40, 1)
    files, changes = TextFiles(source, links, tags=tags), []

    def start():
        train = files.stored(tmp_path / "text", None)
        data.prepare(train, None, WawSettings(min_count=2), tmp_path / "work", 1, lambda: changes.append(1), tmp_path)
        return train

    first = start()
    assert list(first.sentences) == toy_examples(40, 1).sentences
    with monkeypatch.context() as patch:
        patch.setattr("neureo.waw.training.examples.read_linked", never)
        patch.setattr("neureo.data.layers.Layer._blocks", never)
        start()
    source.write_text(source.read_text())
    assert start().key == first.key and not changes
    source.write_text(source.read_text().replace("1erb", "7erb"))
    assert start().key != first.key and changes == [1]


@pytest.mark.parametrize(("model", "job"), [("logistic", "c0f885b2fd9fb02e"), ("joint", "308803c2b2c3fbdf")])
def test_a_job_that_the_last_release_began_is_known_again(tmp_path, model, job):
    settings = WawSettings(**TINY[model])
    data.prepare(TRAIN, None, settings, tmp_path, 1, never, tmp_path)
    assert json.loads((tmp_path / "prepared/job.json").read_text()) == job  # as version 0.2 wrote it
    data.prepare(replace(TRAIN, key="any"), None, settings, tmp_path, 1, never, tmp_path)
