"""The guess at a neural state's values that search prunes by."""

import random

import numpy as np
import pytest
import torch

from neureo.features import NeuralState
from neureo.search.decoder import Decoder
from neureo.search.settings import SearchSettings
from tests.search.synthetic import make_input, make_world
from tests.search.test_devices import with_network
from tests.search.test_exact_search import ENGINES, TOLERANCE


class Wordy(NeuralState):
    """Each target word gains 3, and the end 7."""

    start_weights = (1.0,)

    def start(self, options):
        return torch.from_numpy(options.target.lengths), ()

    def advance(self, lengths, state, option, is_last):
        return (3.0 * lengths[option] + 7 * is_last)[:, None], ()


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return make_world(3, tmp_path_factory.mktemp("world"), translations=5)


def inputs(count):
    rng = random.Random(0)
    return [make_input(rng, "sentence", 10) for _ in range(count)]


def scores(world, engine, **settings):
    decoder = Decoder(world.models, SearchSettings(beam=4, neural_beam=2, **settings), engine)
    return np.array([best.scores[0] for best in decoder.decode(inputs(10), world.features)])


def test_the_fit_finds_what_a_word_gains(world):
    wordy = with_network(world, kind=Wordy)
    fitted = Decoder(wordy.models, SearchSettings()).fitted_estimates(inputs(100), wordy.features)["echo"]
    assert fitted.pop("WordPenalty0") == [[pytest.approx(-3, abs=0.05)]]
    assert np.abs(np.concatenate(list(fitted.values()))).max() < 0.1
    assert Decoder(world.models, SearchSettings()).fitted_estimates(inputs(2), world.features) == {}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_true_guess_lets_a_narrow_beam_find_better_translations(world, engine):
    wordy, stand_ins = with_network(world, kind=Wordy), {"echo": {"WordPenalty0": [[-3]], "Gone0": [[1]]}}
    assert scores(wordy, engine, stand_ins=stand_ins).mean() > scores(wordy, engine).mean() + 0.5


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("count", [1, 5])
def test_a_wrong_guess_changes_no_score(world, engine, count):
    wordy, settings = with_network(world, kind=Wordy), SearchSettings(stand_ins={"echo": {"PhrasePenalty0": [[2]]}})
    for entries in Decoder(wordy.models, settings, engine).decode(inputs(3), wordy.features, count):
        assert entries.features[:, -1] == pytest.approx([3 * len(words) + 7 for words in entries.words])
        assert entries.features @ wordy.features.weights + entries.fixed == pytest.approx(entries.scores, abs=TOLERANCE)
