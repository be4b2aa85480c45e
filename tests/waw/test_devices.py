"""Under fake tensors, a tensor on the wrong device raises an error, and so does any wait for a value."""

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from neureo.align.order import reference_orders
from neureo.core.errors import NeureoError
from neureo.waw.evaluation import evaluate_waw
from neureo.waw.loading import load_waw
from neureo.waw.pairs import simulate_decoding
from neureo.waw.settings import WawSettings
from neureo.waw.training.data import WawDataModule
from neureo.waw.training.module import WawModule
from tests.waw.toy import TINY, toy_corpus, toy_examples

SENTENCES, LINKS = toy_corpus(12, 4)
SAMPLES = simulate_decoding(reference_orders(LINKS, [len(sentence) for sentence in SENTENCES]), 10)
OTHER_DEVICE = torch.device("meta")

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")


@pytest.fixture
def folder(trained, tiny_settings, tmp_path):
    trained(tiny_settings).save(tmp_path / "waw")
    return tmp_path / "waw"


def test_training_and_scoring_stay_on_the_device(tiny_settings):
    data = WawDataModule(toy_examples(12, 4), None, tiny_settings)
    module = WawModule(data).to(OTHER_DEVICE)
    batch = {name: tensor.to(OTHER_DEVICE) for name, tensor in next(iter(data.train_dataloader())).items()}
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        batch = {name: mode.from_tensor(tensor) for name, tensor in batch.items()}
        sum(module.losses(batch)[1].values()).backward()
        # DDP also needs a gradient for every weight.
        assert {weights.grad.device for weights in module.parameters() if weights.requires_grad} == {OTHER_DEVICE}
        with torch.no_grad():
            logits = module.eval()(batch)
        assert (logits.device, logits.shape) == (OTHER_DEVICE, batch["steps"].shape)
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
