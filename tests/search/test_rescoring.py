"""The second search of the compiled engine, over the graph of the first."""

import random

import numpy as np
import pytest
import torch

from neureo.features import NeuralState
from neureo.search import engine as engine_module
from neureo.search.decoder import Decoder
from neureo.search.nbest import best_paths, read_graphs
from neureo.search.settings import SearchSettings
from tests.search.synthetic import make_input, make_world
from tests.search.test_devices import with_network
from tests.search.test_exact_search import TOLERANCE


class Silent(NeuralState):
    def start(self, options):
        return None, ()

    def advance(self, context, state, option, is_last):
        return torch.zeros(len(option), 1), ()


class AtTheEnd(Silent):
    """Every translation gains the same, in its last step."""

    start_weights = (1.0,)

    def advance(self, context, state, option, is_last):
        return 50.0 * is_last[:, None], ()


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return make_world(3, tmp_path_factory.mktemp("world"))


def inputs(count=20):
    rng = random.Random(0)
    return [make_input(rng, "sentence", 10) for _ in range(count)]


def scores(world, settings, count=1):
    return [entries.scores for entries in Decoder(world.models, settings).decode(inputs(), world.features, count)]


def test_the_way_to_the_end_leads_the_narrowest_beam_along_the_best_path(world):
    settings = SearchSettings(neural_beam=1)
    expected = np.concatenate(scores(world, settings))
    assert np.concatenate(scores(with_network(world, kind=Silent), settings)) == pytest.approx(expected, abs=TOLERANCE)


def test_a_step_that_merges_gains_what_its_host_does(world, monkeypatch):
    """Or lists would hold only the few paths whose every step the networks scored."""
    reached = []

    def noting(task, scoring, rules, graphs, *arguments):
        reached.extend(best_paths(arcs, 30).scores for arcs in graphs)
        return read_graphs(task, scoring, rules, graphs, *arguments)

    monkeypatch.setattr(engine_module, "read_graphs", noting)
    exact = scores(with_network(world, kind=AtTheEnd), SearchSettings(neural_beam=1), 30)
    assert np.concatenate(reached) == pytest.approx(np.concatenate(exact), abs=TOLERANCE)
