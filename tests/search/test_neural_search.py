"""The compiled engine's search with neural state."""

import random

import numpy as np
import pytest
import torch

from neureo.features import NeuralState
from neureo.search import engine as engine_module
from neureo.search.cpu import neural_search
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


def scores(world, settings, count=1, engine="compiled"):
    lists = Decoder(world.models, settings, engine).decode(inputs(), world.features, count)
    return [entries.scores for entries in lists]


def test_a_network_that_gives_nothing_changes_nothing(world):
    settings = SearchSettings(beam=4, neural_beam=4)
    expected = np.concatenate(scores(world, settings))
    assert np.concatenate(scores(with_network(world, kind=Silent), settings)) == pytest.approx(expected, abs=TOLERANCE)


def test_a_strong_network_steers_compiled_about_as_well_as_batched(world):
    """Rescoring the graph of a search without the network falls far short here."""
    strong = with_network(world)
    strong.features = strong.features.reweighted({"echo": [4, 4]})
    compiled, batched = (np.mean(scores(strong, SearchSettings(), engine=each)) for each in ("compiled", "batched"))
    assert compiled > batched - 1


def test_the_networks_score_the_neural_beam_and_what_is_nearly_as_good(world, monkeypatch):
    def rows(neural_beam, width):
        class Counted(Silent):
            def advance(self, context, state, option, is_last):
                counts.append(len(option))
                return super().advance(context, state, option, is_last)

        counts = []
        monkeypatch.setattr(neural_search, "_WIDTH_PER_ROOT_BEAM", width)
        monkeypatch.setattr(neural_search, "_MARGIN_NATS_PER_ROOT_BEAM", 0.0)
        scores(with_network(world, kind=Counted), SearchSettings(beam=8, neural_beam=neural_beam, beam_threshold=1e6))
        return counts[4] / len(inputs())

    assert [rows(2, 0.0), rows(4, 0.0), rows(4, 1e6)] == pytest.approx([2, 4, 8], abs=0.3)


def test_the_arcs_of_a_list_hold_the_neural_values(world, monkeypatch):
    reached = []

    def noting(task, scoring, rules, graphs, *arguments):
        reached.extend(best_paths(arcs, 30).scores for arcs in graphs)
        return read_graphs(task, scoring, rules, graphs, *arguments)

    monkeypatch.setattr(engine_module, "read_graphs", noting)
    exact = scores(with_network(world, kind=AtTheEnd), SearchSettings(neural_beam=1), 30)
    assert np.concatenate(reached) == pytest.approx(np.concatenate(exact), abs=TOLERANCE)
