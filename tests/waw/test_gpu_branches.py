"""The branches that training takes only on a GPU, forced on a CPU."""

import multiprocessing
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.backends import cudnn

from neureo.core.devices import exact_cudnn, numbered
from neureo.nn import WawDataModule, WawModule
from neureo.waw import pretrained
from neureo.waw.networks.layers import lstm_states
from neureo.waw.settings import WawSettings
from neureo.waw.training import data as data_module
from neureo.waw.training.launch import own_device
from neureo.waw.training.module import WeightAverage
from tests.waw.toy import TINY, toy_examples

TRAIN, DEV = toy_examples(200, 1), toy_examples(10, 2)


def on_gpu(data, world_size=1):
    strategy = SimpleNamespace(root_device=torch.device("cuda:3"))
    data.trainer = SimpleNamespace(strategy=strategy, global_rank=0, world_size=world_size, current_epoch=0)
    return data


def test_batches_are_made_and_pinned_ahead_on_threads_that_know_their_gpu(monkeypatch):
    data, current, pinned = WawDataModule(TRAIN, DEV, TINY["joint"]), threading.local(), set()
    expected = list(data.train_dataloader())

    @contextmanager
    def device(device):
        current.device = device
        yield

    def pin(tensor):
        pinned.add((current.device.index, threading.current_thread() is threading.main_thread()))
        return tensor

    monkeypatch.setattr(torch.cuda, "device", device)
    monkeypatch.setattr(torch.Tensor, "pin_memory", pin)
    threads, processes = threading.active_count(), multiprocessing.active_children()
    batches = iter(on_gpu(data).train_dataloader())
    torch.testing.assert_close([next(batches) for _ in range(5)], expected[:5])
    assert pinned == {(3, False)} and multiprocessing.active_children() == processes
    del batches  # as when a job is stopped
    assert threading.active_count() <= threads


def test_the_default_batch_grows_on_a_gpu_while_an_epoch_keeps_its_steps(monkeypatch):
    monkeypatch.setattr("neureo.waw.training.batches.Batches.token_count", 2_000_000)
    data = WawDataModule(TRAIN, DEV, TINY["lstm"])
    assert data.batch_growth == 1
    assert [round(1500 * on_gpu(data, size).batch_growth) for size in (1, 2, 8)] == [5000, 2500, 1500]
    monkeypatch.setattr("neureo.waw.training.batches.Batches.token_count", 10**9)
    assert 1500 * on_gpu(data).batch_growth == data_module._GPU_TOKENS
    assert on_gpu(WawDataModule(TRAIN, DEV, TINY["lstm"] | {"batch_tokens": 1500})).batch_growth == 1


def test_averages_from_a_checkpoint_move_to_the_device_of_the_network():
    module, average = torch.nn.Linear(2, 2, device="meta"), WeightAverage(0.1)
    module.device = torch.device("meta")
    average.load_state_dict({"spare": {"weight": torch.zeros(2, 2)}, "is_swapped": False, "last_step": 8})
    average.on_train_start(None, module)
    assert average.state_dict()["spare"]["weight"].is_meta


@pytest.mark.parametrize(("precision", "is_cast"), [(torch.bfloat16, False), (torch.float16, True)])
def test_cudnn_gets_16_bits_only_where_the_loss_is_scaled(precision, is_cast):
    before = torch.get_autocast_dtype("cuda")
    torch.set_autocast_enabled("cuda", True)
    torch.set_autocast_dtype("cuda", precision)
    try:
        with FakeTensorMode():
            inputs = torch.empty(1, 1, 1, device="cuda")
            assert lstm_states(lambda inputs: [torch.is_autocast_enabled("cuda")], inputs) == is_cast
    finally:
        torch.set_autocast_enabled("cuda", False)
        torch.set_autocast_dtype("cuda", before)


def test_outside_training_cudnn_gets_no_tf32_and_no_backward_pass(monkeypatch):
    data = WawDataModule(TRAIN, DEV, TINY["joint"])
    module, batch, seen = WawModule(data), next(iter(data.train_dataloader())), []
    for name in ("contextual", "joint"):
        on_cuda = lambda _, is_training: exact_cudnn(torch.device("cuda"), is_training)  # noqa: E731
        monkeypatch.setattr(f"neureo.waw.networks.{name}.exact_cudnn", on_cuda)
    for lstm in (each for each in module.modules() if isinstance(each, torch.nn.LSTM)):
        lstm.register_forward_hook(lambda *_: seen.append((cudnn.enabled, cudnn.allow_tf32)))
    module.eval().losses(batch)
    with torch.no_grad():
        module.losses(batch)
    module.train().losses(batch)
    assert seen == [(False, False)] * 3 + [(True, False)] * 3 + [(True, True)] * 3


def test_a_bare_cuda_is_the_gpu_of_the_thread_that_loads(monkeypatch):
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 2)
    assert [str(numbered(name)) for name in ("cuda", "cuda:0", "cpu")] == ["cuda:2", "cuda:0", "cpu"]


@pytest.mark.parametrize(
    ("trainer", "rank", "expected"),
    [
        ({}, 0, "cuda:0"),
        ({"devices": [2, 3]}, 1, "cuda:3"),
        ({"devices": "1,"}, 0, "cuda:1"),
        ({"accelerator": "cpu"}, 0, "cpu"),
    ],
)
def test_a_frozen_encoder_runs_where_the_trainer_will(monkeypatch, trainer, rank, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setenv("LOCAL_RANK", str(rank))
    assert str(own_device(WawSettings(trainer=trainer))) == expected


def test_a_pretrained_encoder_is_loaded_at_the_commit_that_the_key_holds(tiny_encoder, monkeypatch):
    import transformers

    revisions = []
    monkeypatch.setattr(pretrained, "pinned_commit", lambda name: "abc")
    for kind in (transformers.AutoConfig, transformers.AutoTokenizer, transformers.AutoModel):

        def load(name, real=kind.from_pretrained, **options):
            revisions.append(options.get("revision"))
            return real(name, **options)

        monkeypatch.setattr(kind, "from_pretrained", load)
    config = pretrained.PretrainedPieces.open(str(tiny_encoder), 16).config
    pretrained.PretrainedEmbedding(config, str(tiny_encoder), 4, frozen=True)
    assert set(revisions) == {"abc"}
