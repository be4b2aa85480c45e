import numpy as np
import pytest
import torch

from neureo.core.errors import InputError
from neureo.waw.public import load_waw
from neureo.waw.settings import WawSettings
from tests.waw.toy import TINY, toy_corpus

pytest.importorskip("onnxruntime")
from neureo.waw.onnx_export import export_onnx

pytestmark = pytest.mark.slow

WORDS = [word for sentence in toy_corpus(70, 5)[0] for word in sentence.words]


@pytest.mark.parametrize("tiny_settings", ["transformer", "joint", "pretrained"], indirect=True)
def test_an_export_agrees_with_pytorch_at_any_length_and_batch_size(trained, tiny_settings, tmp_path):
    trained(tiny_settings).save(tmp_path / "waw")
    export_onnx(tmp_path / "waw", tmp_path / "onnx")
    original, exported = load_waw(tmp_path / "waw", device="cpu"), load_waw(tmp_path / "onnx")
    assert exported.network is None and not (tmp_path / "onnx/weights.safetensors").exists()
    for lengths in ([1], [400], [0, 2, 17, 17, 60]):
        batch = [" ".join(WORDS[:length]) for length in lengths]
        with torch.no_grad():
            for ours, theirs in zip(original(batch), exported(batch), strict=True):
                np.testing.assert_allclose(ours.exp(), theirs.exp(), atol=1e-3)

    graph = tmp_path / "onnx/waw.onnx"
    assert b"encoders.py" not in graph.read_bytes()
    note = (tmp_path / "onnx/README.md").read_text()
    assert all(f"`{each.name}`" in note for each in exported._model._session.get_inputs())
    graph.write_bytes(graph.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged"):
        load_waw(tmp_path / "onnx")


def test_the_command_refuses_a_template_model(neureo, trained, tmp_path):
    trained(WawSettings(**TINY["logistic"])).save(tmp_path / "waw")
    result = neureo("export", tmp_path / "waw", "--output-format", "onnx", "--out", tmp_path / "onnx", code=2)
    assert "only those export" in result.stderr
    assert not (tmp_path / "onnx").exists()
