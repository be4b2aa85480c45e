import numpy as np
import pytest
import sacrebleu

from neureo.tuning.settings import TuneSettings
from neureo.tuning.tuner import tune

INITIAL = np.array([1.0, -0.3, 1.0, 0.2])
MERT = TuneSettings(method="mert")


def decoded_bleu(decoder, weights):
    outputs = [" ".join(candidates.words[0]) for candidates in decoder(weights)]
    return sacrebleu.corpus_bleu(outputs, list(zip(*decoder.references, strict=True)), tokenize="none")


def test_converges_on_the_weights_that_count_errors(toy_decoder):
    decoder = toy_decoder(60)
    result = tune(decoder, decoder.references, INITIAL, MERT, seed=1)

    assert len(decoder.calls) == len(result.history) <= 20
    assert np.abs(decoder.calls).sum(axis=1) == pytest.approx(1)
    assert result.score == max(trial.score for trial in result.history)
    real = decoded_bleu(decoder, result.weights)
    assert (result.score, result.length_ratio) == pytest.approx((real.score, real.ratio))
    assert result.history[0].score + 20 < decoded_bleu(decoder, np.array([1, 1, 0, 0])).score <= result.score + 0.5


def test_the_last_decode_is_the_average_of_the_runs(toy_decoder):
    decoder = toy_decoder(20)
    *trials, last = tune(decoder, decoder.references, INITIAL, TuneSettings(method="mert", runs=2), seed=1).history
    runs = [[trial for trial in trials if trial.label.startswith(f"run {run}")] for run in (1, 2)]
    total = np.sum([max(run, key=lambda trial: trial.score).weights for run in runs], axis=0)
    assert last.weights == pytest.approx(total / np.abs(total).sum())


def test_no_step_turns_the_weights_far(toy_decoder):
    decoder = toy_decoder(20)
    tune(decoder, decoder.references, INITIAL, TuneSettings(method="mert", runs=1, iterations=1), seed=1)
    first, second = (weights / np.linalg.norm(weights) for weights in decoder.calls)
    assert 0.79 < first @ second < 1


def test_weights_under_which_search_fails_stay_out_of_the_average(toy_decoder):
    decoder = toy_decoder(40)

    def failing(weights, *_):
        """Once the second weight is positive, search misses what the pool still promises."""
        return decoder(weights if weights[1] < 0 else INITIAL * [-1, 1, 1, 1])

    history = tune(failing, decoder.references, INITIAL, MERT, seed=1).history
    assert min(trial.score for trial in history) < history[0].score - 5 < history[0].score < history[-1].score
    assert len(history) <= 20


def test_one_seed_gives_one_result(toy_decoder):
    decoder = toy_decoder(10)
    first, again, other = (tune(decoder, decoder.references, INITIAL, MERT, seed) for seed in (1, 1, 2))
    assert first.history == again.history != other.history
