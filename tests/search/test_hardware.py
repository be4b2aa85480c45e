"""Which engine runs where."""

import multiprocessing
import os

import pytest
import torch

from neureo.core.errors import NeureoError
from neureo.core.resources import torch_threads
from neureo.search import hardware
from neureo.search.decoder import Decoder
from neureo.search.hardware import choose_device, engine_for
from neureo.search.settings import SearchSettings
from tests.search.synthetic import make_world
from tests.search.test_devices import sentences


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(NeureoError, match="'cuda:99' cannot be used"):
        choose_device("cuda:99")


def test_a_gpu_is_the_default_only_for_work_that_uses_it(monkeypatch):
    monkeypatch.setattr(hardware, "_has_gpu", lambda: True)
    monkeypatch.setattr(hardware, "_check_device", lambda *_: None)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 2)  # which a new thread would not know
    assert (choose_device(None), choose_device(None, uses_torch=False)) == ("cuda:2", "cpu")
    monkeypatch.setenv("LOCAL_RANK", "3")
    assert choose_device(None) == "cuda:3"


@pytest.mark.parametrize("device", ["cpu", "mps", "cuda", "cuda:1"])
def test_auto_is_batched_only_for_neural_state_on_a_gpu(device):
    assert engine_for("auto", device, has_neural_state=False) == "compiled"
    assert engine_for("auto", device, has_neural_state=True) == ("batched" if "cuda" in device else "compiled")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_used_decoder_works_in_a_forked_process(tmp_path):
    world, context = make_world(0, tmp_path), multiprocessing.get_context("fork")
    decoder = Decoder(world.models, SearchSettings(), threads=2)

    def translate():
        with torch_threads(2):
            total = torch.ones(2**20).sum().item()
        return total, [best.words for best in decoder.decode(sentences(12), world.features)]

    expected = translate()
    child = context.Process(target=lambda: os._exit(translate() != expected), daemon=True)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
