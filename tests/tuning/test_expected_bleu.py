import numpy as np
import pytest

from neureo.tuning.expected_bleu import ExpectedScore
from neureo.tuning.pool import Candidates, Pool
from neureo.tuning.settings import TuneSettings
from neureo.tuning.tuner import tune

INITIAL = np.array([1.0, -0.3, 1.0, 0.2])
IDEAL = np.array([1.0, 1.0, 0, 0])


def tuned(decoder, initial, seed=1, **settings):
    return tune(decoder, decoder.references, initial, TuneSettings(**settings), seed)


def with_features(decoder, change):
    decoder.spaces = [space._replace(features=change(space.features)) for space in decoder.spaces]
    return decoder


@pytest.mark.parametrize("sentences", [50, 250])
def test_any_seed_and_start_end_near_the_weights_that_count_errors(toy_decoder, sentences):
    ideal = tuned(toy_decoder(sentences), IDEAL, iterations=0).score
    for seed, initial in enumerate([INITIAL, np.array([0.1, 1, -1, 0]), IDEAL]):
        result = tuned(toy_decoder(sentences), initial, seed)
        assert result.score > ideal - 1
        assert result.weights[:3] / result.weights[0] == pytest.approx([1, 1, 0], abs=0.25)


def test_the_scores_are_those_of_the_whole_dev_set_under_the_weights(toy_decoder):
    decoder = toy_decoder(250)
    result = tuned(decoder, INITIAL, iterations=2)
    assert decoder.decoded == 3 * 250
    assert np.abs(decoder.calls).sum(axis=1) == pytest.approx(1)
    assert result.score == pytest.approx(tuned(decoder, result.weights, iterations=0).score)


def test_thirty_features_of_any_scale_are_tuned_in_few_passes(toy_decoder):
    random = np.random.default_rng(0)
    scales = 10 ** random.uniform(-3, 3, 30)
    decoder = with_features(toy_decoder(250), lambda own: np.hstack([own, random.normal(size=(80, 26))]) * scales)
    result = tuned(decoder, np.full(30, 0.05))
    assert decoder.decoded <= 6 * 250
    assert result.score > tuned(decoder, np.append(IDEAL, np.zeros(26)) / scales, iterations=0).score - 1


def test_the_length_ratio_does_not_follow_bleu_far_from_one(toy_decoder):
    """A candidate's extra words are always wrong, so BLEU is best without them, at a ratio of 0.8."""
    decoder, random = toy_decoder(130), np.random.default_rng(0)
    decoder.references = [[f"{text} a b c"] for (text,) in decoder.references]
    for index, (words, features, fixed) in enumerate(decoder.spaces):
        extra = random.integers(5, size=80)
        longer = [own + ["x"] * count for own, count in zip(words, extra, strict=True)]
        decoder.spaces[index] = Candidates(longer, np.column_stack([features, extra]), fixed)
    short, long = (tuned(decoder, np.append(IDEAL, weight)).length_ratio for weight in (-1, 1))
    assert 0.9 < short < 1
    assert short == pytest.approx(long, abs=0.01)


def test_weights_under_which_search_fails_are_not_kept(toy_decoder):
    decoder = toy_decoder(40)

    def failing(weights, *_):
        return decoder(weights if weights[1] < 0 else INITIAL * [-1, 1, 1, 1])

    result = tune(failing, decoder.references, INITIAL, TuneSettings(), seed=1)
    assert min(trial.score for trial in result.history) < result.history[0].score - 5
    assert result.score >= result.history[0].score


def test_one_seed_gives_one_result(toy_decoder):
    first, again, other = (tuned(toy_decoder(130), INITIAL, seed, iterations=1) for seed in (1, 1, 2))
    assert first.history == again.history != other.history


def test_the_gradient_is_that_of_the_value(toy_decoder):
    decoder, weights = toy_decoder(20), np.array([0.5, 0.4, -0.3, 2.0])
    decoder.spaces = [
        Candidates([own[n % 3 :] for n, own in enumerate(words)], features, fixed / 500)
        for words, features, fixed in decoder.spaces
    ]
    pool = Pool(decoder.references, 4)
    pool.add(decoder(weights, range(0, 20, 2)), range(0, 20, 2))

    def value(point):
        return ExpectedScore(pool, weights).value(point, np.zeros(10))

    slopes = [(value(weights + step)[0] - value(weights - step)[0]) / 2e-2 for step in np.eye(4) * 1e-2]
    assert value(weights)[1] == pytest.approx(slopes, rel=0.02, abs=1e-3)


def test_one_pass_searches_more_widely_and_the_scores_are_of_the_usual_search(toy_decoder):
    decoder = toy_decoder(250)
    tuned(decoder, INITIAL, iterations=2)
    assert decoder.widenings == [1] * 250 + [4] * 250 + [1] * 250


def test_small_losses_do_not_add_up(toy_decoder):
    """Each whole pass spoils a few more sentences than the one before, which no pool can foresee."""
    decoder = toy_decoder(100)

    def decaying(weights, *_):
        lists = decoder(weights)
        spoilt = len(decoder.calls) - 2 if len(decoder.calls) > 2 else 0
        return [own._replace(words=[words[:8] + ["x"] * 4 for words in own.words]) for own in lists[:spoilt]] + lists[
            spoilt:
        ]

    result = tune(decaying, decoder.references, INITIAL, TuneSettings(), seed=1)
    best = max(trial.score for trial in result.history)
    assert result.history[-1].score < best * 0.997 < result.score


def test_the_length_is_right_for_a_search_that_misses_the_longest_candidates(toy_decoder):
    """The wide pass leaves long candidates in the pool that the usual search never finds."""
    decoder, random = toy_decoder(250), np.random.default_rng(0)
    extras = random.integers(8, size=(250, 80))
    decoder.references = [[f"{text} a b c"] for (text,) in decoder.references]
    spaces = [
        Candidates(
            [own + ["x"] * count for own, count in zip(words, extra, strict=True)],
            np.column_stack([features, extra]),
            fixed,
        )
        for (words, features, fixed), extra in zip(decoder.spaces, extras, strict=True)
    ]

    def narrow(weights, sentences, widening):
        decoder.spaces = [
            own if widening > 1 else own._replace(fixed=own.fixed - 1000 * (extra > 4))
            for own, extra in zip(spaces, extras, strict=True)
        ]
        return [own._replace(fixed=own.fixed % -1000) for own in decoder(weights, sentences)]

    result = tune(narrow, decoder.references, np.append(IDEAL, 0), TuneSettings(), seed=1)
    assert result.length_ratio > result.history[0].length_ratio + 0.01
    assert result.length_ratio > 0.94
