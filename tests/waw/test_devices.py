"""Under fake tensors, a tensor on the wrong device raises an error, and so does any wait for a value."""

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from neureo.align.order import reference_orders
from neureo.errors import NeureoError
from neureo.waw.evaluation import evaluate_waw
from neureo.waw.loading import load_waw
from neureo.waw.module import step_loss
from neureo.waw.neural import as_tensors, build_network
from neureo.waw.pairs import simulate_decoding
from neureo.waw.settings import WawSettings
from neureo.waw.stored import load_reader
from tests.waw.toy import TINY, toy_corpus

SENTENCES, LINKS = toy_corpus(12, 4)
SAMPLES = simulate_decoding(reference_orders(LINKS, [len(sentence) for sentence in SENTENCES]), 10)
OTHER_DEVICE = torch.device("meta")

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")


@pytest.fixture
def folder(trained, tiny_settings, tmp_path):
    trained(tiny_settings).save(tmp_path / "waw")
    return tmp_path / "waw"


def batch_for(reader):
    inputs = reader.inputs(reader.encode(SENTENCES), SAMPLES.pairs, transposed=True)
    return inputs | {"steps": SAMPLES.steps, "positives": SAMPLES.positives}


def gradients(network, batch):
    step_loss(network(batch), batch["steps"], batch["positives"], "softmax").backward()
    return [weights.grad for weights in network.parameters() if weights.requires_grad]


def test_training_and_scoring_stay_on_the_device(folder):
    settings, reader = load_reader(folder)
    network = build_network(settings, reader).to(OTHER_DEVICE)
    batch = as_tensors(batch_for(reader), OTHER_DEVICE)
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        batch = {name: mode.from_tensor(tensor) for name, tensor in batch.items()}
        assert {gradient.device for gradient in gradients(network, batch)} == {OTHER_DEVICE}
        with torch.no_grad():
            logits = network.eval()(batch)
        assert (logits.device, logits.shape) == (OTHER_DEVICE, SAMPLES.pairs.i.shape)
        with pytest.raises(RuntimeError, match="device"):  # the check can fail
            logits + torch.zeros(len(logits))


def test_a_loaded_model_scores_on_the_chosen_device(trained, tmp_path):
    trained(WawSettings(**TINY["lstm"])).save(tmp_path / "waw")
    assert load_waw(tmp_path, "meta").device_logits(SENTENCES, SAMPLES.pairs).device == OTHER_DEVICE
    for missing in ("cuda:99", "quantum"):
        with pytest.raises(NeureoError, match="cannot be used"):
            load_waw(tmp_path, missing)


@pytest.mark.cuda
@needs_cuda
def test_cuda_gives_the_scores_of_the_cpu(folder):
    on_cpu, on_cuda = (load_waw(folder, device).pair_scores(SENTENCES, 12) for device in ("cpu", "cuda"))
    np.testing.assert_allclose(np.concatenate(on_cpu, None), np.concatenate(on_cuda, None), atol=0.02, rtol=0.01)


@pytest.mark.cuda
@needs_cuda
@pytest.mark.parametrize("precision", ["32-true", "16-mixed"])
def test_cuda_trains(trained, tiny_settings, precision):
    model = trained(tiny_settings.model_copy(update={"trainer": {"accelerator": "cuda", "precision": precision}}))
    assert evaluate_waw(model, SENTENCES, LINKS, 18)["top1"] > 90
