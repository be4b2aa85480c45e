import json

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from torch.nn import functional

from neureo.core.arrays import Ragged
from neureo.core.errors import NeureoError
from neureo.data.alignments import links_from_rows
from neureo.text.sentence import Sentence
from neureo.waw.networks.contextual import step_loss
from neureo.waw.neural import NeuralModel, as_tensors
from neureo.waw.pairs import simulate_decoding
from neureo.waw.readers import Annotator, TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.training import batches
from neureo.waw.training.examples import Examples
from neureo.waw.training.job import train_waw
from neureo.waw.training.tracking import LogRun
from tests.waw.toy import TINY, toy_examples

TRAIN, DEV = toy_examples(40, 1), toy_examples(10, 2)
ORDERS = TRAIN.orders


class Interrupt(Callback):
    """Ctrl-C in the middle of the second epoch."""

    def on_train_batch_end(self, trainer, *_):
        if trainer.current_epoch == 1:
            raise KeyboardInterrupt


def train(folder, kind, dev=DEV, seed=1, trainer=(), log=None, **settings):
    values = TINY[kind] | settings | {"trainer": {"accelerator": "cpu", **dict(trainer)}}
    model = train_waw(TRAIN, dev, WawSettings(**values), folder, seed, log)
    return np.concatenate(model.pair_scores(DEV.sentences, 10), None)


def curves(folder):
    return json.loads((folder / "curves.json").read_text())


def history(folder):
    return [row | {"words_per_second": None} for row in json.loads((folder / "history.json").read_text())]


@pytest.fixture(scope="module")
def reader():
    settings = WawSettings(**TINY["embedding"])
    return TemplateReader.learn(TRAIN.corpus, Annotator.learn(TRAIN.sentences, settings), settings)


@pytest.mark.parametrize("kind", ["embedding", "joint"])
def test_an_interrupted_job_ends_as_an_unbroken_one(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # Lightning ignores Ctrl-C from the first one on
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", kind, epochs=3, trainer={"callbacks": [Interrupt()]})
    assert len(curves(tmp_path / "broken")) == 1
    whole = train(tmp_path / "whole", kind, epochs=3)
    assert np.array_equal(train(tmp_path / "broken", kind, epochs=3), whole)
    assert curves(tmp_path / "broken") == curves(tmp_path / "whole")
    assert history(tmp_path / "broken") == history(tmp_path / "whole")
    assert not np.array_equal(train(tmp_path / "whole", kind, epochs=3, seed=2), whole)


def test_early_stopping_keeps_the_best_epoch(tmp_path):
    rows = ([(at, 99 - at) for at in range(len(sentence))] for sentence in DEV.sentences)
    contrary = Examples(DEV.sentences, links_from_rows(rows))
    first_epoch = train(tmp_path / "short", "logistic", contrary, epochs=1)
    for _ in range(2):  # a second call finds the job finished
        assert np.array_equal(train(tmp_path / "long", "logistic", contrary, epochs=9, patience=2), first_epoch)
        assert [row["epoch"] for row in curves(tmp_path / "long")] == [1, 2, 3]


@pytest.mark.parametrize("kind", ["embedding", "lstm"])
def test_trainer_settings_pass_through(kind, tmp_path):
    logger = {"class_path": "pytorch_lightning.loggers.CSVLogger", "init_args": {"save_dir": str(tmp_path / "mine")}}
    options = {"limit_train_batches": 4, "accumulate_grad_batches": 2, "max_epochs": 1, "logger": ["csv", logger]}
    log = LogRun(root=tmp_path / "logs", name="waw", hyperparameters={})
    train(tmp_path, kind, trainer=options | {"precision": "bf16-mixed", "gradient_clip_val": 1.0}, log=log)
    assert [row["step"] for row in curves(tmp_path)] == [2]
    assert len(list(tmp_path.rglob("metrics.csv"))) == 2
    (step, epoch) = json.loads((tmp_path / "history.json").read_text())
    assert step["step"] == epoch["step"] == 1 and step["loss"] == pytest.approx(epoch["train_loss"], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": 2}, "Did you mean `trainer.devices`"),
        ({"precision": "7"}, "Precision '7' is invalid"),
        ({"logger": "paper"}, "a logger is one of"),
        ({"use_distributed_sampler": True}, "to be False"),
    ],
)
def test_bad_trainer_settings_fail_before_any_work(options, message, tmp_path):
    with pytest.raises(NeureoError, match=message):
        train(tmp_path, "logistic", trainer=options)
    assert not list(tmp_path.iterdir())


def test_a_corpus_without_words_is_refused(tmp_path):
    with pytest.raises(NeureoError, match="dev set for WaW holds no words"):
        train(tmp_path, "logistic", dev=Examples([Sentence([])], links_from_rows([[]])))


@pytest.mark.parametrize("kind", ["logistic", "embedding"])
def test_a_corpus_too_small_for_any_feature_still_gives_a_model(kind, tmp_path):
    assert np.isfinite(train(tmp_path, kind, min_count=10**6, epochs=1)).all()


def test_processes_share_the_batches_of_all_shards(reader, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "_SHARD_TOKENS", 100)
    monkeypatch.setattr(batches, "_BLOCK_TOKENS", 30)
    encode = lambda block: reader.encode(list(block.sentences)) | {"orders": block.orders}  # noqa: E731
    batches.write_corpus(tmp_path / "train", TRAIN, encode, seed=1)
    assert len(list((tmp_path / "train").iterdir())) == 3
    source = batches.Batches(tmp_path, "train", reader, WawSettings())

    def share(rank, world_size):
        dealt = [source[pick] for pick in source.deal(30, rank, world_size, np.random.default_rng(1))]
        return [(len(batch["positives"]), tuple(batch["features"].tolist())) for batch in dealt]

    whole, shares = share(0, 1), [share(rank, 3) for rank in range(3)]
    assert sum(steps for steps, _ in whole) == len(ORDERS.values)
    assert {len(each) for each in shares} == {-(-len(whole) // 3)}
    assert set().union(*shares) == set(whole)


@pytest.mark.parametrize(("model", "sparse"), [("logistic", False), ("embedding", False), ("embedding", True)])
def test_the_table_has_the_gradient_of_an_embedding_bag(reader, model, sparse):
    network = NeuralModel.build_network(WawSettings(model=model), reader)
    network.deep = None
    network.table.sparse = sparse
    inputs = as_tensors(
        reader.inputs(reader.encode(TRAIN.sentences), simulate_decoding(ORDERS, 5).pairs, transposed=True)
    )
    logits = network(inputs)
    weights = torch.randn(len(logits), generator=torch.Generator().manual_seed(0))
    (ours,) = torch.autograd.grad(logits @ weights, network.table.weight)
    plain = network.table(inputs["features"], inputs["feature_offsets"][:-1])[:, 0]
    assert ours.is_sparse == sparse
    (expected,) = torch.autograd.grad(plain @ weights, network.table.weight)
    torch.testing.assert_close(ours.to_dense(), expected.to_dense(), atol=1e-4, rtol=1e-4)


def test_the_softmax_loss_is_cross_entropy_plus_a_tenth_of_the_binary_one():
    rows = [torch.tensor(row) for row in ([0.5, 200.0, -1.0], [3.0], [-300.0, -301.0])]
    offsets = torch.tensor(Ragged.from_rows(rows).offsets)
    arguments = torch.cat(rows), torch.repeat_interleave(offsets.diff()), offsets[:-1]
    binary = -sum(functional.logsigmoid(row[0]) + functional.logsigmoid(-row[1:]).sum() for row in rows) / 3
    choice = -sum(row.log_softmax(0)[0] for row in rows) / 3
    torch.testing.assert_close(step_loss(*arguments, "binary"), binary)
    torch.testing.assert_close(step_loss(*arguments, "softmax"), choice + binary / 10)
