"""Which engine runs where."""

import pytest

from neureo.errors import NeureoError
from neureo.search import hardware
from neureo.search.hardware import choose_device, engine_for


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(NeureoError, match="'cuda:99' cannot be used"):
        choose_device("cuda:99")


def test_a_gpu_is_the_default_only_for_work_that_uses_it(monkeypatch):
    monkeypatch.setattr(hardware, "_has_gpu", lambda: True)
    monkeypatch.setattr(hardware, "_check_device", lambda *_: None)
    assert (choose_device(None), choose_device(None, uses_torch=False)) == ("cuda", "cpu")
    monkeypatch.setenv("LOCAL_RANK", "3")
    assert choose_device(None) == "cuda:3"


@pytest.mark.parametrize("device", ["cpu", "mps", "cuda", "cuda:1"])
def test_auto_is_batched_only_for_neural_state_on_a_gpu(device):
    assert engine_for("auto", device, has_neural_state=False) == "compiled"
    assert engine_for("auto", device, has_neural_state=True) == ("batched" if "cuda" in device else "compiled")
