import math
import random
from contextlib import suppress

import numba
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError, NeureoError
from neureo.core.storage import load_arrays, save_arrays
from neureo.lm.files import read_lm, write_lm
from neureo.lm.lookup import advance
from neureo.lm.table import LmTable
from neureo.search.gpu.ngrams import HashedDeviceLm
from neureo.text.escapes import escape, unescape
from neureo.text.vocabulary import BEGIN
from tests.lm.examples import assert_same_ngrams

KINDS = ["probing", "trie", "quantised"]


@pytest.fixture(scope="module")
def files(data):
    return {kind: data.parent / f"moses/kenlm/{kind}.blm" for kind in KINDS}


@pytest.fixture(scope="module")
def sentences(files):
    """Chains of the model's n-grams of all orders, so that every kind of match and backoff occurs."""
    model, rng = read_lm(files["trie"]).to_ngrams(), random.Random(0)
    ngrams = [[model.vocabulary.decode(row[row > 2]) for row in order.words] for order in model.orders]
    chains = [[word for _ in range(5) for word in rng.choice(rng.choice(ngrams))] for _ in range(300)]
    return [[], ["unheard-of", "the"], *chains]


def kenlm_scores(path, sentences):
    peer = pytest.importorskip("kenlm").Model(str(path))
    return [math.log(10) * sum(score for score, *_ in peer.full_scores(" ".join(words))) for words in sentences]


@pytest.mark.parametrize("kind", KINDS)
def test_scores_are_those_of_kenlm_also_once_saved(files, sentences, tmp_path, kind):
    lm, expected = read_lm(files[kind]), kenlm_scores(files[kind], sentences)
    lm.save(tmp_path / "fresh")
    assert lm.log_probs(sentences) == pytest.approx(expected, abs=1e-4)
    lm.save(tmp_path / "used")
    assert (tmp_path / "used").read_bytes() == (tmp_path / "fresh").read_bytes()
    assert LmTable.load(tmp_path / "used").log_probs(sentences) == pytest.approx(expected, abs=1e-4)


@pytest.fixture
def as_large(monkeypatch):
    monkeypatch.setattr("neureo.lm.files.MOST_IN_SLOTS", 0)
    monkeypatch.setattr("neureo.lm.kenlm.trie.spare_memory", lambda: 2**20)
    monkeypatch.setattr("neureo.lm.kenlm.trie.BLOCK_NGRAMS", 3000)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_large_trie_is_packed_on_disk_with_the_same_scores(files, sentences, tmp_path, request, kind):
    listed = read_lm(files[kind])
    request.getfixturevalue("as_large")
    read_lm(files[kind]).save(tmp_path / "table")
    packed = LmTable.load(tmp_path / "table")
    assert (listed.is_packed, packed.is_packed, packed.state_count) == (False, True, listed.state_count)
    assert packed.log_probs(sentences).tolist() == listed.log_probs(sentences).tolist()
    assert_same_ngrams(packed.to_ngrams(), listed.to_ngrams())


def test_a_large_trie_keeps_the_likelier_of_two_spellings(files, sentences, monkeypatch, caplog, as_large):
    plain = read_lm(files["trie"])
    monkeypatch.setattr("neureo.data.fields.unescape", lambda word: "the" if word == "house" else unescape(word))
    merged, others = read_lm(files["trie"]), [words for words in sentences if "house" not in words]
    assert "1 words repeat others" in caplog.text
    assert merged.log_probs(others).tolist() == plain.log_probs(others).tolist()


def test_probing_model_is_written_again_with_escapes(files, sentences, tmp_path):
    lm = read_lm(files["probing"])
    escaped = [list(map(escape, words)) for words in sentences]
    assert escaped != sentences
    path = write_lm(lm, tmp_path / "lm", escape)
    assert kenlm_scores(path, escaped) == pytest.approx(lm.log_probs(sentences), abs=1e-4)
    assert read_lm(path).log_probs(sentences) == pytest.approx(lm.log_probs(sentences), abs=1e-4)
    with pytest.raises(NeureoError, match="only hashes"):
        lm.to_ngrams()


def test_of_two_spellings_of_a_word_the_likelier_stays(files, tmp_path, caplog):
    lm = read_lm(files["probing"])
    spellings = {"the": "&#124;", "house": "|"}
    merged = read_lm(write_lm(lm, tmp_path / "lm", lambda word: spellings.get(word, word)))
    assert "1 words repeat others" in caplog.text
    expected = lm.log_probs([["of", "the", "european"]])
    assert merged.log_probs([["of", "|", "european"]]) == pytest.approx(expected)
    assert kenlm_scores(write_lm(merged, tmp_path / "again", str), [["of", "|", "european"]]) == pytest.approx(expected)


@numba.njit
def walk(lm, words, scores, states):
    state = lm.unigrams[BEGIN].state
    for index in range(len(words)):
        scores[index], state = advance(lm, state, words[index])
        states[index] = state


@pytest.mark.parametrize("from_host", [False, True])
def test_device_agrees_with_the_host(files, sentences, from_host):
    lm = read_lm(files["probing"])
    device = HashedDeviceLm(lm, torch.device("cpu"))
    words = lm.vocabulary.encode_all(sentences).values[:3000].reshape(100, 30)
    scores, states = np.zeros(words.shape), np.zeros(words.shape, np.int32)
    for row in zip(words, scores, states, strict=True):
        walk(lm.arrays, *row)
    state = torch.full((len(words),), device.begin_state)
    if from_host:
        device.adopt(states[:, 19])
        state = torch.from_numpy(states[:, 19])
    for step in range(20 if from_host else 0, 30):
        score, state = device.advance(state, torch.from_numpy(words[:, step]))
        assert state.tolist() == states[:, step].tolist()
        assert score.tolist() == pytest.approx(scores[:, step], abs=1e-5)


def patched(content, position, patch):
    return content[:position] + patch + content[position + len(patch) :]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content[:60], "cut short"),
        (lambda content: content[: len(content) // 2], "cut short"),
        (lambda content: content[: content.rindex(b"\0", 0, -1) + 1], "cut short"),
        (lambda content: content.replace(b"\0european\0", b"\0eurapean\0"), "bad vocabulary"),
        (lambda content: content.replace(b"version 5", b"version 4"), "format version 5"),
        (lambda content: patched(content, 34, b"incomplete\n"), "did not finish"),
        (lambda content: patched(content, 88, b"\x0b"), "order 11"),
        (lambda content: patched(content, 96, b"\x06"), "bad header"),
        (lambda content: patched(content, 100, b"\0"), "without the spellings"),
        (lambda content: patched(content, len(content) * 2 // 3, bytes(4096)), "damaged"),
    ],
)
def test_bad_file_is_named(files, tmp_path, kind, change, message):
    (tmp_path / "lm").write_bytes(change(files[kind].read_bytes()))
    with pytest.raises(InputError, match=message):
        read_lm(tmp_path / "lm")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "most_in_slots"), [*((kind, 10**9) for kind in KINDS), ("trie", 0)])
@given(seed=st.integers(0, 2**32))
def test_damage_gives_our_error_or_a_sound_model(files, sentences, tmp_path, monkeypatch, kind, most_in_slots, seed):
    monkeypatch.setattr("neureo.lm.files.MOST_IN_SLOTS", most_in_slots)
    content, rng = files[kind].read_bytes(), random.Random(seed)
    position = rng.randrange(rng.choice([160, len(content), len(content)]))
    size = rng.choice([1, 1, 4, 8, 64])
    (tmp_path / "lm").unlink(missing_ok=True)
    (tmp_path / "lm").write_bytes(patched(content, position, rng.choice([rng.randbytes(size), b"\xff" * size])))
    with suppress(InputError):
        lm = read_lm(tmp_path / "lm")
        assert np.isfinite(lm.log_probs(sentences)).all()


@pytest.mark.parametrize(
    ("array", "index", "value"),
    [("histories", 4, 2**60), ("histories", 5, 9 << 32), ("unigrams", 2, 2**30), ("slots", 1, -(2**62))],
    ids=["link past the end", "history too long", "word past the end", "state past the end"],
)
def test_a_saved_model_that_would_mislead_a_kernel_is_refused(files, tmp_path, array, index, value):
    read_lm(files["probing"]).save(tmp_path / "table")
    arrays, metadata = load_arrays(tmp_path / "table")
    arrays[array][index] = value
    save_arrays(tmp_path / "damaged", arrays, metadata)
    with pytest.raises(InputError, match="damaged language model"):
        LmTable.load(tmp_path / "damaged")
