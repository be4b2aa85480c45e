import numpy as np
import pytest
import torch

from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.layers import Layer
from neureo.lm.lookup import RecordLayout
from neureo.lm.settings import LARGE_TEXT, Compression
from neureo.lm.table import LmTable
from neureo.lm.training import estimate_to_table
from neureo.search.gpu.ngrams import DeviceLms, SortedNgrams
from neureo.text.vocabulary import END
from tests.lm.examples import assert_same_ngrams, estimate, zipf_text

TEXT, UNSEEN = zipf_text(300), zipf_text(100, seed=1)


@pytest.fixture
def packed(tmp_path, monkeypatch):
    monkeypatch.setattr("neureo.lm.training.MOST_IN_SLOTS", 0)
    return lambda order=4, prune=(), bits=32: estimate_to_table([Layer.of(TEXT)], order, prune, bits, tmp_path / "lm")


@pytest.mark.parametrize("prune", [(), (0, 0, 1), (1, 2), (0, 999)])
@pytest.mark.parametrize("order", [1, 2, 5])
def test_packed_records_hold_the_model_exactly(packed, small_shards, tmp_path, order, prune):
    model, table = estimate(TEXT, order, prune), packed(order, prune)
    plain = LmTable.from_ngrams(model)
    table.save(tmp_path / "copy")
    assert table.is_packed
    assert table.state_count == plain.state_count
    for same in (table, table.with_slots(), LmTable.load(tmp_path / "copy")):
        assert same.log_probs(TEXT + UNSEEN).tolist() == plain.log_probs(TEXT + UNSEEN).tolist()
    assert_same_ngrams(table.to_ngrams(), model)


def test_a_small_model_gets_slots_and_leaves_no_work_behind(tmp_path):
    assert not estimate_to_table([Layer.of(TEXT)], 3, (), 32, tmp_path / "lm").is_packed
    assert [file.name for file in tmp_path.iterdir()] == ["lm"]


@pytest.mark.parametrize("bits", [8, 16])
def test_scores_are_rounded_to_the_nearest_step(packed, bits):
    exact = packed()
    rounded = packed(bits=bits)
    assert len(rounded.arrays.packed) < len(exact.arrays.packed)
    for found, expected, name in zip(rounded.automaton(), exact.automaton(), ("log_prob", "backoff"), strict=True):
        step = -expected[name].min() / (2**bits - 1)
        assert step / 4 < np.abs(found[name] - expected[name]).max() <= step / 2 + 1e-6


def test_the_device_scores_as_the_host_does(packed):
    table = packed(prune=(0, 0, 1), bits=8)
    device, sentences = SortedNgrams([table], torch.device("cpu")), [words[:6] for words in UNSEEN if len(words) > 5]
    words = np.array([[*table.vocabulary.encode(words), END] for words in sentences], np.int64)
    state, totals = torch.tensor(device.begin_states).expand(len(words)), 0
    for column in torch.from_numpy(words).T:
        scores, state = device.advance(state.long(), column)
        totals += scores
    assert totals.tolist() == pytest.approx(table.log_probs(sentences), abs=1e-4)


def test_on_a_cpu_the_batched_engine_reads_the_table_where_it_lies(packed, monkeypatch):
    table, cpu = packed(prune=(0, 0, 1), bits=8), torch.device("cpu")
    slots = table.with_slots()
    monkeypatch.setattr("neureo.lm.table.unpack", None)
    models, sentences = DeviceLms([slots, table], cpu), [words[:6] for words in UNSEEN if len(words) > 5]
    state, totals = torch.tensor(models.begin_states)[:, None], 0
    for column in torch.tensor([[*table.vocabulary.encode(words).tolist(), END] for words in sentences]).T:
        scores, state = models.advance(state, column.expand(2, -1), torch.tensor(True))
        totals += scores
    np.testing.assert_allclose(totals, [table.log_probs(sentences)] * 2, atol=1e-4)


def changed(folder, change):
    arrays, metadata = load_arrays(folder / "lm")
    change(arrays, metadata)
    save_arrays(folder / "changed", arrays, metadata)
    return LmTable.load(folder / "changed")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays, _: arrays.update(packed=arrays["packed"][:-1]), "damaged"),
        (lambda arrays, _: arrays["packed"].put(RecordLayout._fields.index("entry_size"), 512), "damaged"),
        (lambda arrays, _: arrays["unigrams"].put(3, 2**60), "damaged"),
        (lambda _, metadata: metadata.update(version=99), "Upgrade Neureo"),
    ],
)
def test_a_table_that_would_mislead_a_kernel_is_refused(packed, tmp_path, change, message):
    packed()
    with pytest.raises(InputError, match=message):
        changed(tmp_path, change)


def test_damaged_records_lead_to_no_state_or_score_out_of_range(packed, tmp_path):
    def scramble(arrays, _):
        records = arrays["packed"][len(RecordLayout._fields) :]
        records ^= np.bitwise_and.reduce(np.random.default_rng(0).integers(2**64, size=(3, len(records)), dtype="u8"))

    packed()
    table = changed(tmp_path, scramble)
    entries, states = table.automaton()
    assert entries["state"].max() < len(states)
    assert (states["shorter"][1:] < np.arange(1, len(states))).all()
    assert np.isfinite(table.log_probs(TEXT)).all()


def test_only_a_large_text_is_compressed_unasked():
    assert Compression().chosen_for(LARGE_TEXT) == ((), 32)
    assert Compression().chosen_for(LARGE_TEXT + 1) == ((0, 0, 0, 1), 8)
    assert Compression(prune=0, bits=32).chosen_for(LARGE_TEXT + 1) == ((0,), 32)
    assert Compression(prune="0, 0 1", bits=16).chosen_for(1) == ((0, 0, 1), 16)
