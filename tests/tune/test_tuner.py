import numpy as np
import pytest

from neureo.errors import NeureoError
from neureo.tune.pool import Candidates
from neureo.tune.settings import TuneSettings
from neureo.tune.tuner import tune

INITIAL = np.array([1.0, -0.3, 1.0, 0.2])


@pytest.fixture(params=["expected-bleu", "mert"])
def settings(request):
    return TuneSettings(method=request.param)


def test_the_keys_that_only_mert_has_choose_it():
    assert TuneSettings(iterations=2).method == "expected-bleu"
    assert TuneSettings(runs=1).method == TuneSettings(restarts=0).method == "mert"
    assert TuneSettings.model_validate(TuneSettings().model_dump()).method == "expected-bleu"


@pytest.mark.parametrize("sentences", [1, 3])
def test_a_tiny_dev_set_and_a_feature_that_is_always_zero(toy_decoder, settings, sentences):
    decoder = toy_decoder(sentences)
    result = tune(decoder, decoder.references, INITIAL * [1, 1, 1, 0], settings, seed=1)
    assert result.bleu > result.history[0].bleu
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
