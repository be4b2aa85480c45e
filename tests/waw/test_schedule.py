"""The learning rate and the averaged weights."""

import json

import pytest
import pytorch_lightning as pl
import torch

from neureo.nn import WawDataModule, WawModule
from neureo.waw.settings import WawSettings
from neureo.waw.training.job import train_waw
from tests.waw.test_public import QUIET
from tests.waw.toy import TINY, toy_examples

TRAIN, DEV = toy_examples(40, 1), toy_examples(10, 2)


class Watch(pl.Callback):
    """The rate of each step, and one weight after it."""

    def __init__(self):
        self.rates, self.weights = [], []

    def on_train_batch_start(self, trainer, *_):
        self.rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    def on_after_backward(self, trainer, module):
        self.weights.append(module.network.scorer.roles.weight.detach().clone())


def train(folder, kind="lstm", trainer=(), **settings):
    watch = Watch()
    values = TINY[kind] | settings | {"trainer": {"accelerator": "cpu", "callbacks": [watch], **dict(trainer)}}
    return train_waw(TRAIN, DEV, WawSettings(**values), folder, seed=1), watch


def test_the_saved_weights_are_the_running_average_and_training_goes_on_from_its_own(tmp_path):
    small = {"batch_tokens": 10, "trainer": {"limit_train_batches": 24, "limit_val_batches": 0}, "epochs": 2}
    model, watch = train(tmp_path / "averaged", averaging=1.0, **small)
    last, plain = train(tmp_path / "plain", **small)
    torch.testing.assert_close(watch.weights, plain.weights, atol=0, rtol=0)
    final = last.network.scorer.roles.weight
    every_eighth = torch.stack([*plain.weights[8::8], final])
    torch.testing.assert_close(model.network.scorer.roles.weight, every_eighth.mean(0))
    assert (every_eighth.mean(0) - final).abs().max() > 0.01


def test_the_joint_model_averages_by_default():
    callbacks = WawModule(WawDataModule(TRAIN, DEV, TINY["joint"])).configure_callbacks()
    assert "WeightAverage" in [type(callback).__name__ for callback in callbacks]


def test_a_measured_job_holds_its_rate_until_the_dev_loss_levels_off(tmp_path):
    settings = {"kind": "joint", "schedule": "measured", "epochs": 200, "patience": 200, "batch_tokens": 400}
    _, watch = train(tmp_path, **settings)
    rows = json.loads((tmp_path / "curves.json").read_text())
    losses = [row["dev_loss"] for row in rows]
    held = next(epoch for epoch in range(1, len(rows)) if losses[epoch] > 0.99 * min(losses[:epoch])) + 1
    assert held > 3 and len(rows) == -(-10 * held // 7)
    cooling = watch.rates[rows[held - 1]["step"] + 1 :]
    assert max(watch.rates) == 0.02 and cooling == sorted(set(cooling), reverse=True) and cooling[-1] < 0.003
    assert not train(tmp_path, **settings)[1].rates  # it is finished


def test_a_job_that_goes_on_with_larger_steps_keeps_its_place_in_the_schedule(tmp_path):
    class Stop(pl.Callback):
        def on_train_epoch_end(self, trainer, module):
            trainer.should_stop = True

    train(tmp_path, epochs=2, batch_tokens=10, trainer={"callbacks": [Stop()]})
    _, watch = train(tmp_path, epochs=2, batch_tokens=10, trainer={"accumulate_grad_batches": 4})
    assert watch.rates[4] == pytest.approx(0.01, rel=0.15) and watch.rates[-1] > 0


def test_a_plain_trainer_may_give_only_its_steps():
    data, watch = WawDataModule(TRAIN, DEV, TINY["lstm"]), Watch()
    pl.Trainer(**QUIET, max_steps=4, enable_checkpointing=False, callbacks=[watch]).fit(WawModule(data), data)
    assert watch.rates[1:] == pytest.approx([0.015, 0.01, 0.005])
