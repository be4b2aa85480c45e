import pickle
import random
import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch

from neureo.align import shards, similarities
from neureo.align.aligner import Aligner
from neureo.align.encoder import AlignmentEncoder, Int8Linear, _windows, has_fast_int8, quantize_linears
from neureo.align.settings import AlignSettings
from neureo.align.similarities import compare_words
from neureo.align.student import Joiner
from neureo.cli.jobs.aligning import AlignJob, run_align
from neureo.core.arrays import Ragged
from neureo.core.errors import NeureoError
from neureo.core.hub import pinned_commit
from neureo.data.corpus import Corpus
from neureo.text.sentence import Sentence
from tests.align.linking import as_lines, linked, train_aligner

pytestmark = pytest.mark.slow

transformers = pytest.importorskip("transformers")

WORDS = 12
needs_int8 = pytest.mark.skipif(not has_fast_int8(), reason="this CPU multiplies floats")


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    """A tiny BERT that reads 12 pieces at a time, and to which s3 and t3 are one word, wherever they stand."""
    folder = tmp_path_factory.mktemp("encoder")
    pieces = [f"{side}{number}" for side in "st" for number in range(WORDS)]
    pieces += ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "Haus", "ha", "##us"]
    vocabulary = {piece: index for index, piece in enumerate(pieces)}
    transformers.BertTokenizer(vocab=vocabulary, do_lower_case=False).save_pretrained(folder)
    torch.manual_seed(0)
    sizes = {"hidden_size": 32, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 32}
    network = transformers.BertModel(
        transformers.BertConfig(vocab_size=len(pieces), max_position_embeddings=16, **sizes)
    )
    vectors = network.embeddings.word_embeddings.weight.data.normal_()
    vectors[WORDS : 2 * WORDS] = vectors[:WORDS]
    network.save_pretrained(folder)
    return str(folder)


def corpus(count):
    """Synthetic pairs of twin words in swapped order. Twins always come together, so counting cannot part them."""
    twins = [random.Random(seed).sample(range(0, WORDS, 2), 4) for seed in range(count)]
    source = [[f"s{first + step}" for first in firsts for step in (0, 1)] for firsts in twins]
    return source, [[f"t{first + step}" for first in firsts for step in (1, 0)] for firsts in twins]


SWAPPED = "0-1 1-0 2-3 3-2 4-5 5-4 6-7 7-6"


def test_the_encoder_finds_links_that_counting_cannot_and_a_saved_aligner_remembers_it(encoder, tmp_path):
    source, target = corpus(40)
    assert SWAPPED not in as_lines(train_aligner(source, target, AlignSettings())[1])
    aligner, links = train_aligner(
        [*source, [], source[0]], [*target, ["t1"], target[0]], AlignSettings(encoder=encoder)
    )
    assert as_lines(links) == [SWAPPED] * 40 + ["", SWAPPED]
    aligner.save(tmp_path / "aligner")
    loaded = Aligner.load(tmp_path / "aligner")
    assert as_lines(linked(loaded, source[:1], target[:1])) == [SWAPPED]
    assert as_lines(linked(loaded, [[]], [[]])) == [""]


def test_the_student_carries_the_encoders_links_to_unread_pairs(encoder):
    source, target = corpus(200)
    settings = AlignSettings(encoder=encoder, encoder_words=16 * 60)
    read = compare_words(source, target, settings, sample=True)
    assert len({tuple(source[pair]) for pair in read.sentences}) == 60
    state = torch.get_rng_state()
    assert as_lines(train_aligner(source, target, settings, read)[1]) == [SWAPPED] * 200
    assert torch.equal(state, torch.get_rng_state())


def test_the_student_links_shard_by_shard_on_any_rank_and_learns_once(encoder, tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "JOINED_SHARD_WORDS", 500)
    run_here = shards.run_shards
    monkeypatch.setattr(shards, "run_shards", lambda it, *a, **k: run_here(pickle.loads(pickle.dumps(it)), *a, **k))
    source, target = corpus(200)
    settings, work = AlignSettings(encoder=encoder, encoder_words=16 * 60), tmp_path / "work"
    Corpus(map(Sentence, source), target).save(tmp_path / "text")
    compare_words(source, target, settings, sample=True).save(tmp_path / "read")
    stored = Corpus.load(tmp_path / "text")
    arguments = shards.learned_aligner(stored, settings, work), stored, tmp_path / "read", partial(str, "cpu"), work
    assert as_lines(shards.joined_links(*arguments)) == [SWAPPED] * 200
    first, *others = sorted((work / "shards").iterdir())
    shutil.rmtree(first)
    monkeypatch.setattr(Joiner, "teach", None)
    assert len(others) == 3 and as_lines(shards.joined_links(*arguments)) == [SWAPPED] * 200


def test_a_sentence_past_the_encoders_length_is_read_in_windows(encoder):
    numbers = random.Random(0).choices(range(WORDS), k=50)
    cosines = AlignmentEncoder(encoder, None, "cpu").similarities(
        [[f"s{n}" for n in numbers]], [[f"t{n}" for n in range(WORDS)]]
    )
    assert cosines.reshape(50, WORDS).argmax(1).tolist() == numbers


@pytest.mark.parametrize("width", [1, 5, 12])
def test_windows_give_each_piece_once_with_context_on_both_sides(width):
    for length in range(40):
        windows = list(_windows(list(range(length)), width, 0))
        assert [piece for window in windows for piece in window.pieces[window.kept]] == list(range(length))
        for pieces, kept, start in windows:
            assert len(pieces) == min(width, length) and start == pieces[kept][0]
            assert pieces[0] == 0 or kept.start >= width // 4
            assert pieces[-1] == length - 1 or kept.stop <= width - width // 4


def test_only_lowercased_text_gets_its_capitals_back(encoder):
    split = AlignmentEncoder(encoder, 1, "cpu")._split
    assert [len(split(words)[0]) for words in (["haus", "s1"], ["haus", "Haus"])] == [1, 2]


@needs_int8
def test_eight_bits_stay_close_beside_a_row_of_outliers():
    torch.manual_seed(0)
    linear, inputs = torch.nn.Linear(64, 24), torch.randn(2, 9, 64)
    inputs[0, 0], inputs[0, 1] = inputs[0, 0] * 1000, 0
    with torch.inference_mode():
        exact = linear(inputs)
        errors = (Int8Linear(linear, torch.ones_like(inputs))(inputs) - exact).norm(dim=2)
        assert (errors < 0.03 * exact.norm(dim=2)).all()


@needs_int8
def test_a_column_that_is_always_large_does_not_blur_the_others():
    torch.manual_seed(0)
    network, inputs = torch.nn.Sequential(torch.nn.Linear(64, 32)), torch.randn(20, 64)
    with torch.no_grad():
        inputs[:, 0], network[0].weight[:, 0] = 200, network[0].weight[:, 0] / 200
        exact = network(inputs)
        quantize_linears(network, input=inputs[:5])
        assert isinstance(network[0], Int8Linear) and (network(inputs) - exact).norm() < 0.05 * exact.norm()


def test_a_killed_run_reads_only_what_is_left(encoder, tmp_path, monkeypatch):
    monkeypatch.setattr(similarities, "_PART_WORDS", 100)
    source, target = corpus(30)
    whole = compare_words(source, target, AlignSettings(encoder=encoder), True, work=tmp_path)
    parts = sorted(tmp_path.iterdir())
    parts[0].unlink()
    parts[1].write_bytes(b"cut short")
    calls, read = [], AlignmentEncoder.similarities
    monkeypatch.setattr(AlignmentEncoder, "similarities", lambda *arguments: calls.append(1) or read(*arguments))
    resumed = compare_words(source, target, AlignSettings(encoder=encoder), True, work=tmp_path)
    assert len(calls) == 2 < len(parts)
    assert np.array_equal(resumed.cells.values, whole.cells.values)
    compare_words(source, target, AlignSettings(encoder=encoder, encoder_layer=1), True, work=tmp_path)
    assert len(calls) == 2 + len(parts)


def test_a_wrong_encoder_says_what_to_do(encoder, tmp_path, monkeypatch):
    with pytest.raises(NeureoError, match="has 3 layers"):
        AlignmentEncoder(encoder, 4, "cpu")
    with pytest.raises(NeureoError, match="cannot be loaded"):
        AlignmentEncoder(str(tmp_path), None, "cpu")
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(NeureoError, match=r"pip install.*transformers"):
        AlignmentEncoder(encoder, None, "cpu")


def test_two_processes_share_the_encoders_work_and_print_once(encoder, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    source, target = corpus(40)
    lines = "".join(f"{' '.join(one)} ||| {' '.join(other)}\n" for one, other in zip(source, target, strict=True))
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--nproc-per-node=2"]
    command = [*torchrun, "-m", "neureo", "align", "-", f"encoder={encoder}", "--device", "cpu"]
    result = subprocess.run(command, input=lines, capture_output=True, text=True)
    assert result.stdout.splitlines() == [SWAPPED] * 40, result.stderr
    assert not any((tmp_path / "neureo").iterdir())


def test_an_hmm_of_little_text_yields_to_a_slight_preference_of_the_encoder():
    source = [[f"s{number}" for number in random.Random(seed).sample(range(WORDS), 2)] for seed in range(100)]
    target = [[word.replace("s", "t") for word in words] for words in source]
    aligner, own = train_aligner(source, target, AlignSettings())
    assert as_lines(own)[0] == "0-0 1-1"
    crossed = similarities.Similarities(np.arange(1), Ragged.from_rows([[0.5, 0.53, 0.53, 0.5]], np.float16))
    assert as_lines(linked(aligner, source[:1], target[:1], crossed)) == ["0-1 1-0"]


def test_an_encoder_is_loaded_at_the_cached_commit_and_a_saved_aligner_keeps_to_its_own(
    encoder, tmp_path, monkeypatch, capsys
):
    name, (old, new) = "someone/tiny", ("a" * 40, "b" * 40)
    stored = tmp_path / "models--someone--tiny"
    shutil.copytree(encoder, stored / "snapshots" / old)
    (stored / "refs").mkdir()
    (stored / "refs/main").write_text(old)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    assert pinned_commit(name) == old
    (stored / "refs/main").write_text(new)  # an upload after the key was made, whose files are not here
    source, target = corpus(40)
    train_aligner(source, target, AlignSettings(encoder=name))[0].save(tmp_path / "aligner")
    pinned_commit.cache_clear()
    pairs = tmp_path / "pairs"
    pairs.write_text("".join(" ".join([*its, "|||", *other]) + "\n" for its, other in zip(source, target, strict=True)))
    run_align(AlignJob(pairs, None, {}, None, tmp_path / "aligner", None, tmp_path / "work", "cpu", None))
    assert capsys.readouterr().out.splitlines() == [SWAPPED] * 40
