import numpy as np
import pytest
import sacrebleu

from neureo.errors import NeureoError
from neureo.tune.mert import tune
from neureo.tune.pool import Candidates
from neureo.tune.settings import TuneSettings

INITIAL = np.array([1.0, -0.3, 1.0, 0.2])


def decoded_bleu(decoder, weights):
    outputs = [" ".join(candidates.words[0]) for candidates in decoder(weights)]
    return sacrebleu.corpus_bleu(outputs, list(zip(*decoder.references, strict=True)), tokenize="none")


def test_converges_on_the_weights_that_count_errors(toy_decoder):
    decoder = toy_decoder(60)
    result = tune(decoder, decoder.references, INITIAL, TuneSettings(), seed=1)

    assert len(decoder.calls) == len(result.history) <= 20
    assert np.abs(decoder.calls).sum(axis=1) == pytest.approx(1)
    assert result.bleu == max(trial.bleu for trial in result.history)
    real = decoded_bleu(decoder, result.weights)
    assert (result.bleu, result.length_ratio) == pytest.approx((real.score, real.ratio))
    assert result.history[0].bleu + 20 < decoded_bleu(decoder, np.array([1, 1, 0, 0])).score <= result.bleu + 0.5


def test_the_last_decode_is_the_average_of_the_runs(toy_decoder):
    decoder = toy_decoder(20)
    *trials, last = tune(decoder, decoder.references, INITIAL, TuneSettings(runs=2), seed=1).history
    runs = [[trial for trial in trials if trial.label.startswith(f"run {run}")] for run in (1, 2)]
    total = np.sum([max(run, key=lambda trial: trial.bleu).weights for run in runs], axis=0)
    assert last.weights == pytest.approx(total / np.abs(total).sum())


def test_no_step_turns_the_weights_far(toy_decoder):
    decoder = toy_decoder(20)
    tune(decoder, decoder.references, INITIAL, TuneSettings(runs=1, iterations=1), seed=1)
    first, second = (weights / np.linalg.norm(weights) for weights in decoder.calls)
    assert 0.79 < first @ second < 1


def test_weights_under_which_search_fails_stay_out_of_the_average(toy_decoder):
    decoder = toy_decoder(40)

    def failing(weights):
        """Once the second weight is positive, search misses what the pool still promises."""
        return decoder(weights if weights[1] < 0 else INITIAL * [-1, 1, 1, 1])

    history = tune(failing, decoder.references, INITIAL, TuneSettings(), seed=1).history
    assert min(trial.bleu for trial in history) < history[0].bleu - 5 < history[0].bleu < history[-1].bleu
    assert len(history) <= 20


def test_one_seed_gives_one_result(toy_decoder):
    decoder = toy_decoder(10)
    first, again, other = (tune(decoder, decoder.references, INITIAL, TuneSettings(), seed) for seed in (1, 1, 2))
    assert first.history == again.history != other.history


@pytest.mark.parametrize("sentences", [1, 3])
def test_a_tiny_dev_set_and_a_feature_that_is_always_zero(toy_decoder, sentences):
    decoder = toy_decoder(sentences)
    result = tune(decoder, decoder.references, INITIAL * [1, 1, 1, 0], TuneSettings(), seed=1)
    assert result.bleu > result.history[0].bleu
    assert np.abs(result.weights).sum() == pytest.approx(1)
    assert result.weights[3] == 0


@pytest.mark.parametrize(("words", "reference"), [([], ""), (["a", "b"], "a b"), (["x"] * 5, "a b c d e")])
def test_nothing_to_choose_from_keeps_the_initial_weights(words, reference):
    lists = [Candidates([words], np.ones((1, 4)), np.zeros(1))]
    result = tune(lambda _: lists, [[reference]], INITIAL, TuneSettings(), seed=1)
    assert result.weights == pytest.approx(INITIAL / 2.5)
    assert len(result.history) == 1


def test_what_cannot_be_tuned_is_refused():
    lists = [Candidates([["a"]], np.array([[0, -np.inf, 0, 0]]), np.zeros(1))]
    for references, initial, cause in [
        ([], INITIAL, "empty"),
        ([["a"]], 0 * INITIAL, "all 0"),
        ([["a"]], INITIAL, "finite"),
    ]:
        with pytest.raises(NeureoError, match=cause):
            tune(lambda _: lists, references, initial, TuneSettings(), seed=1)
