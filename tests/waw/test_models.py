"""What holds for every kind of model."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.text.sentence import Sentence
from neureo.waw.evaluation import evaluate_waw
from neureo.waw.loading import load_waw
from neureo.waw.pairs import LOG_FLOOR
from tests.waw.toy import toy_corpus

SENTENCES, LINKS = toy_corpus(30, 3)
LONG = Sentence([word for sentence in SENTENCES[:9] for word in sentence.words])  # several encoder windows
ODD = [Sentence([]), Sentence(["x"]), Sentence(["<s>", "[SEP]", "|||", "\u200b", "語" * 500]), LONG]


@pytest.fixture
def model(trained, tiny_settings):
    return trained(tiny_settings)


def test_it_learns_to_move_the_verb(model):
    assert evaluate_waw(None, SENTENCES, LINKS, 18)["top1"] < 75
    assert evaluate_waw(model, SENTENCES, LINKS, 18)["top1"] > 95


def test_exactly_the_pairs_within_reach_are_scored(model):
    for sentence, near, whole in zip(ODD, model.pair_scores(ODD, 3), model.pair_scores(ODD, 10**6), strict=True):
        assert near.shape == (len(sentence) + 1, len(sentence)) and near.dtype == np.float32
        i, j = np.indices(near.shape) - np.array([1, 0])[:, None, None]
        within = (abs(j - i - 1) <= 3) & (i != j)
        assert (near[~within] == LOG_FLOOR).all()
        assert ((near >= LOG_FLOOR) & (near <= 0)).all()
        assert (near[j == i + 1] > LOG_FLOOR).all()
        np.testing.assert_allclose(near[within], whole[within], atol=1e-4)


def test_a_sentence_scores_alone_as_in_a_batch_on_any_thread(model):
    sentences = [*SENTENCES[:8], *ODD]
    with ThreadPoolExecutor(2) as pool:
        alone = list(pool.map(lambda sentence: model.pair_scores([sentence], 12)[0], sentences))
    for one, batched in zip(alone, model.pair_scores(sentences, 12), strict=True):
        np.testing.assert_allclose(one, batched, atol=1e-4)


def test_the_end_of_a_long_sentence_is_read(model):
    changed = Sentence([*LONG.words[:-2], "1erb", "."])
    first, second = model.pair_scores([LONG, changed], 5)
    assert abs(first[-4:] - second[-4:]).max() > 0.01


def test_missing_tags_are_guessed(model):
    bare = [Sentence(sentence.words) for sentence in SENTENCES]
    mistagged = [Sentence(sentence.words, ["ADV"] * len(sentence)) for sentence in SENTENCES]
    tagged, guessed, misled = (
        np.concatenate(model.pair_scores(each, 9), None) for each in (SENTENCES, bare, mistagged)
    )
    assert np.array_equal(tagged, guessed) and not np.allclose(tagged, misled)


def test_export_changes_no_score_and_keeps_no_path(model, tmp_path):
    model.save(tmp_path / "waw")
    loaded = load_waw(tmp_path, "cpu")
    for before, after in zip(model.pair_scores(ODD, 9), loaded.pair_scores(ODD, 9), strict=True):
        np.testing.assert_allclose(before, after, atol=1e-6)
    for file in (tmp_path / "waw").iterdir():
        assert file.suffix in (".json", ".safetensors", ".model")
        assert str(tmp_path.parent).encode() not in file.read_bytes()


def test_every_damaged_file_is_refused(model, tmp_path):
    model.save(tmp_path / "waw")
    for file in list((tmp_path / "waw").iterdir()):
        content = file.read_bytes()
        for damaged in (content[: len(content) // 2], b"", b"[]", None):
            file.unlink()
            if damaged is not None:
                file.write_bytes(damaged)
            with pytest.raises(InputError):
                load_waw(tmp_path / "waw", "cpu")
        file.write_bytes(content)


@pytest.mark.parametrize(
    ("file", "damage"),
    [("weights", lambda array: array[1:]), ("weights", lambda array: array * np.nan), ("features", np.flip)],
)
def test_arrays_that_a_kernel_could_not_trust_are_refused(logistic, tmp_path, file, damage):
    logistic.save(tmp_path / "waw")
    path = tmp_path / "waw" / f"{file}.safetensors"
    save_arrays(
        path, {name: damage(array) if len(array) > 1 else array for name, array in load_arrays(path)[0].items()}
    )
    with pytest.raises(InputError, match="damaged"):
        load_waw(tmp_path)


def test_a_newer_format_is_refused(logistic, tmp_path):
    logistic.save(tmp_path / "waw")
    (tmp_path / "waw/waw.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="Upgrade Neureo"):
        load_waw(tmp_path)


def test_the_logistic_model_needs_no_pytorch(logistic, tmp_path):
    logistic.save(tmp_path / "waw")
    script = """if True:
        import pathlib, sys
        from neureo.text.sentence import Sentence
        from neureo.waw.loading import load_waw
        load_waw(pathlib.Path(sys.argv[1])).pair_scores([Sentence(["a", "b"])], 5)
        sys.exit("torch" in sys.modules)
    """
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == 0


def test_the_evidence_for_a_jump_adds_up_to_its_score(logistic):
    sentence = max(SENTENCES, key=len)
    scores = logistic.pair_scores([sentence], 20)[0]
    for i, j in [(-1, 1), (5, 0), (0, 6)]:
        evidence = logistic.explain(sentence, i, j, count=1000)
        assert -np.logaddexp(0, -logistic.bias - sum(each.weight for each in evidence)) == pytest.approx(
            scores[i + 1, j], abs=1e-4
        )
        assert abs(logistic.explain(sentence, i, j, count=1)[0].weight) == max(abs(each.weight) for each in evidence)
