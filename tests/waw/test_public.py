"""`neureo.nn` and `neureo.load_waw`, as a PyTorch user meets them."""

from types import SimpleNamespace

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

import neureo
from neureo.core.arrays import Ragged, offsets_of
from neureo.core.storage import load_arrays
from neureo.nn import Encoder, WawDataModule, WawModule
from neureo.waw.loading import load_waw
from neureo.waw.pretrained import PretrainedEmbedding
from neureo.waw.state_memory import state_memory
from tests.waw.toy import TINY, toy_examples

TRAIN, DEV = toy_examples(40, 1), toy_examples(10, 2)
LINES = [sentence.text for sentence in DEV.sentences[:3]]
QUIET = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}


class Pointwise(Encoder):
    def __init__(self, input_size, width, bias):
        super().__init__(input_size, width)
        self.layer = nn.Linear(input_size, width, bias)

    def forward(self, states, lengths):
        return self.layer(states)


def fit(settings, folder, **options):
    data = WawDataModule(TRAIN, DEV, settings)
    trainer = pl.Trainer(**QUIET | {"max_epochs": 1, "default_root_dir": folder} | options)
    trainer.fit(module := WawModule(data), data)
    return module.eval(), trainer.checkpoint_callback.best_model_path


def with_encoder(**values):
    return TINY["lstm"] | {"encoder": TINY["lstm"]["encoder"] | values}


def test_a_plain_trainer_gives_a_checkpoint_and_a_folder_with_the_same_scores(tiny_settings, tmp_path):
    module, checkpoint = fit(tiny_settings, tmp_path, limit_train_batches=2)
    loaded = WawModule.load_from_checkpoint(checkpoint).eval()
    loaded.save(tmp_path / "waw")
    for other in (loaded, neureo.load_waw(tmp_path / "waw", device="cpu")):
        torch.testing.assert_close(other.pair_scores(LINES), module.pair_scores(LINES), atol=1e-5, rtol=0)


def test_a_plain_trainer_gets_other_batches_in_each_epoch(tmp_path):
    seen = [[], []]

    class Watch(pl.Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            seen[trainer.current_epoch].append(batch["pieces"].tolist())

    fit(TINY["lstm"], tmp_path, max_epochs=2, callbacks=[Watch()])
    assert sorted(seen[0]) != sorted(seen[1])


@pytest.mark.parametrize("tiny_settings", ["logistic", "lstm", "joint"], indirect=True)
def test_gradients_flow_through_pair_scores(trained, tiny_settings, tmp_path):
    trained(tiny_settings).save(tmp_path / "waw")
    waw = neureo.load_waw(tmp_path / "waw", device="cpu")
    (scores,) = waw.pair_scores(LINES[:1])
    assert scores.shape == (len(DEV.sentences[0]) + 1, len(DEV.sentences[0]))
    scores[0, 0].backward()
    torch.optim.SGD(waw.parameters(), lr=1e-3, maximize=True).step()
    assert waw.pair_scores(LINES[:1])[0][0, 0] > scores[0, 0]


def test_orders_permute_the_callers_tokens_and_ignore_foreign_tags(logistic, tmp_path):
    logistic.save(tmp_path / "waw")
    waw, tokens = neureo.load_waw(tmp_path / "waw", device="cpu"), ["1erb", "2adj", "0oun", "1 2adv", "."]
    assert waw.orders([tokens, "1erb 0oun .", []]) == [[1, 2, 0, 3, 4], [1, 0, 2], []]
    assert waw.orders([tokens], spans=[[(0, 2)]])[0][:2] != [1, 2]
    torch.testing.assert_close(waw([tokens], ["VBZ JJ NN RB ."]), waw([tokens]))
    assert not torch.equal(waw([tokens], ["NOUN NOUN VERB ADV PUNCT"])[0], waw([tokens])[0])


def test_a_users_encoder_loads_only_with_consent(tmp_path):
    custom = {"class_path": "tests.waw.test_public.Pointwise", "init_args": {"bias": False}}
    module, checkpoint = fit(with_encoder(custom=custom), tmp_path)
    module.save(tmp_path / "waw")
    for load, path in ((neureo.load_waw, tmp_path / "waw"), (WawModule.load_from_checkpoint, checkpoint)):
        with pytest.raises(neureo.NeureoError, match=r"test_public\.Pointwise"):
            load(path)
        assert load(path, allow_code=True).network.encoder.layer.bias is None


@pytest.mark.parametrize("frozen", [True, False])
def test_a_frozen_encoder_is_not_trained_run_again_or_checkpointed(tiny_encoder, tmp_path, frozen):
    data = WawDataModule(TRAIN, DEV, with_encoder(pretrained=str(tiny_encoder), frozen=frozen))
    module, calls = WawModule(data), []
    encoder = module.network.pieces.pretrained
    encoder.register_forward_hook(lambda *_: calls.append(1))
    before = nn.utils.parameters_to_vector(encoder.parameters()).clone()
    trainer = pl.Trainer(**QUIET, max_epochs=1, default_root_dir=tmp_path)
    trainer.fit(module, data)
    stored = torch.load(trainer.checkpoint_callback.best_model_path)["state_dict"]
    assert torch.equal(nn.utils.parameters_to_vector(encoder.parameters()), before) == frozen
    assert bool(calls) == any(".pretrained." in name for name in stored) == (not frozen)


@pytest.fixture
def encoded(monkeypatch):
    """The number of windows in each batch that a pretrained encoder reads. It is interrupted at `stop`."""

    def counted(self, inputs, real=PretrainedEmbedding._mixed_layers):
        if len(log.batches) == log.stop:
            raise KeyboardInterrupt
        log.batches.append(len(inputs["pieces"]))
        return real(self, inputs)

    log = SimpleNamespace(batches=[], stop=None)
    monkeypatch.setattr(PretrainedEmbedding, "_mixed_layers", counted)
    return log


def test_a_frozen_encoder_resumes_and_reads_a_training_text_once(tiny_encoder, tmp_path, monkeypatch, encoded):
    def prepared(name, seed=1, **options):
        encoded.batches.clear()
        settings = with_encoder(pretrained=str(tiny_encoder))
        data = WawDataModule(TRAIN, DEV, settings, folder=tmp_path / name, seed=seed, **options)
        return data, load_arrays(tmp_path / name / "prepared/train/000000.safetensors")[0], len(encoded.batches)

    monkeypatch.setattr("neureo.waw.training.frozen._PART_WORDS", 60)
    data, whole, batches = prepared("whole", encoder_cache=tmp_path / "shared")
    pieces = Ragged(whole["pieces"], offsets_of(whole["pieces.lengths"]))
    direct = WawModule(data).network.pieces.stored_states(data.reader.splitter, pieces)
    np.testing.assert_allclose(whole["piece_states"], direct.values, atol=0.01)
    assert batches > 4 and prepared("other seed", 2, encoder_cache=tmp_path / "shared")[2] == 0
    encoded.stop = 3
    with pytest.raises(KeyboardInterrupt):
        prepared("broken")
    encoded.stop = None
    _, resumed, rest = prepared("broken")
    assert rest == batches - 3 and np.array_equal(resumed["piece_states"], whole["piece_states"])
    assert not list((tmp_path / "broken").glob(".encoder*"))


def test_while_a_run_lasts_an_encoder_reads_a_text_once(tiny_encoder, tmp_path, encoded):
    WawModule(WawDataModule(TRAIN, DEV, with_encoder(pretrained=str(tiny_encoder)))).save(tmp_path / "waw")

    def scores(sentences):
        encoded.batches.clear()
        return np.concatenate(load_waw(tmp_path / "waw", "cpu").pair_scores(sentences, 9), None), sum(encoded.batches)

    expected, windows = scores(DEV.sentences)
    with state_memory.opened():
        first = scores(DEV.sentences[:3])[1]
        mixed, rest = scores(DEV.sentences)
        assert 0 < rest <= windows - first and scores(DEV.sentences[::-1])[1] == 0
        with state_memory.bypassed():
            assert scores(DEV.sentences)[1] == windows
    np.testing.assert_allclose(mixed, expected, atol=1e-4)
    assert scores(DEV.sentences)[1] == windows


@pytest.mark.parametrize("tiny_settings", ["lstm", "joint", "pretrained"], indirect=True)
def test_no_gathers_gradient_is_summed_in_16_bits(tiny_settings):
    sums = []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, arguments=(), options=None):
            result = operation(*arguments, **options or {})
            name = operation.__name__
            is_long_scatter = name.startswith("scatter_add") and arguments[2].shape[arguments[1]] > 2
            if is_long_scatter or name.startswith(("index_add", "index_put", "embedding_dense_backward")):
                sums.append(result.dtype)
            return result

    data = WawDataModule(TRAIN, DEV, tiny_settings)
    module = WawModule(data)
    with torch.autocast("cpu", torch.bfloat16):
        loss = sum(module.losses(next(iter(data.train_dataloader())))[1].values())
    with Watch():
        loss.backward()
    assert set(sums) == {torch.float32}
