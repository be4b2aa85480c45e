import numpy as np
import pytest
from sacrebleu import corpus_chrf

from neureo.core.errors import NeureoError
from neureo.data.config import validated
from neureo.tuning.pool import Candidates
from neureo.tuning.settings import TuneSettings
from neureo.tuning.tuner import tune

INITIAL = np.array([1.0, -0.3, 1.0, 0.2])


@pytest.fixture(params=["expected-bleu", "mert"])
def settings(request):
    return TuneSettings(method=request.param)


@pytest.mark.parametrize("key", ["runs", "restarts"])
def test_the_keys_that_only_mert_has_need_it_named(key):
    with pytest.raises(NeureoError, match=r"Add `tune\.method: mert`, or remove them"):
        validated(TuneSettings, {key: 1})
    assert validated(TuneSettings, {key: 1, "method": "mert"}).method == "mert"
    assert TuneSettings.model_validate(TuneSettings().model_dump()).method == "expected-bleu"


@pytest.mark.parametrize("sentences", [1, 3])
def test_a_tiny_dev_set_and_a_feature_that_is_always_zero(toy_decoder, settings, sentences):
    decoder = toy_decoder(sentences)
    result = tune(decoder, decoder.references, INITIAL * [1, 1, 1, 0], settings, seed=1)
    assert result.score > result.history[0].score
    assert np.abs(result.weights).sum() == pytest.approx(1)
    assert result.weights[3] == 0


@pytest.mark.parametrize(("words", "reference"), [([], ""), (["a", "b"], "a b"), (["x"] * 5, "a b c d e")])
def test_nothing_to_choose_from_keeps_the_initial_weights(settings, words, reference):
    lists = [Candidates([words], np.ones((1, 4)), np.zeros(1))]
    result = tune(lambda *_: lists, [[reference]], INITIAL, settings, seed=1)
    assert result.weights == pytest.approx(INITIAL / 2.5)
    assert len(result.history) == 1


def test_what_cannot_be_tuned_is_refused(settings):
    lists = [Candidates([["a"]], np.array([[0, -np.inf, 0, 0]]), np.zeros(1))]
    for references, initial, cause in [
        ([], INITIAL, "empty"),
        ([["a"]], 0 * INITIAL, "all 0"),
        ([["a"]], INITIAL, "finite"),
    ]:
        with pytest.raises(NeureoError, match=cause):
            tune(lambda *_: lists, references, initial, settings, seed=1)


@pytest.mark.parametrize("method", ["expected-bleu", "mert"])
def test_chrf_does_not_buy_recall_with_length(toy_decoder, method):
    """A short candidate lacks the last words of the reference, and a long one has them with some padding."""
    decoder, random = toy_decoder(130), np.random.default_rng(0)
    for index, ((reference,), (words, features, fixed)) in enumerate(
        zip(decoder.references, decoder.spaces, strict=True)
    ):
        extra = random.integers(8, size=80)
        longer = [
            own[:6] + reference.split()[6 : 9 + count] + ["w1"] * (count // 2)
            for own, count in zip(words, extra, strict=True)
        ]
        decoder.spaces[index] = Candidates(longer, np.column_stack([features, extra]), fixed)
    settings = TuneSettings(method=method, metric="chrf")
    for weight in (-1, 3):
        result = tune(decoder, decoder.references, np.append(INITIAL, weight), settings, seed=1)
        assert result.length_ratio == pytest.approx(1, abs=0.04)
        outputs = [" ".join(candidates.words[0]) for candidates in decoder(result.weights)]
        assert result.score == pytest.approx(corpus_chrf(outputs, list(zip(*decoder.references, strict=True))).score)
