"""Search with a narrow beam, on inputs too large to enumerate."""

import random

import pytest

from neureo.core.errors import NeureoError
from neureo.lattice.graph import Edge, lattice_from_edges
from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import SearchInput
from neureo.search.settings import SearchSettings
from tests.search.synthetic import make_input, make_world

ENGINES = ["compiled", "batched"]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return make_world(7, tmp_path_factory.mktemp("world"), translations=4)


@pytest.fixture(scope="module")
def inputs():
    rng = random.Random(7)
    mixed = [make_input(rng, kind, length) for kind in ("sentence", "reordering", "foreign") for length in (1, 9, 30)]
    return [*mixed, SearchInput(lattice_from_edges([])), make_input(rng, "sentence", 0)]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_batch_gives_what_its_sentences_give_alone(world, inputs, engine):
    decoder = Decoder(world.models, SearchSettings(beam=6, early_pruning=True, pruning_zone=2), engine, threads=2)
    together = list(decoder.decode(inputs, world.features))
    alone = [next(decoder.decode([source], world.features)) for source in inputs]
    assert [best.words for best in together] == [best.words for best in alone]
    assert [best.scores[0] for best in together] == pytest.approx([best.scores[0] for best in alone], abs=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("limit", [-1, 0, 3, 18])
def test_even_a_beam_of_one_under_the_harshest_pruning_translates_every_word(world, inputs, engine, limit):
    settings = SearchSettings(
        beam=1, beam_threshold=1e-6, distortion_limit=limit, early_pruning=True, pruning_keep=1, pruning_zone=0
    )
    for source, best in zip(
        inputs, Decoder(world.models, settings, engine).decode(inputs, world.features), strict=True
    ):
        edges = sorted(edge for phrase in best.translation().phrases for edge in phrase.edges)
        assert edges in list(source.lattice.paths())
        assert best.features[0] @ world.features.weights + best.fixed[0] == pytest.approx(best.scores[0], abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_list_starts_with_the_best_translation_and_descends(world, inputs, engine):
    decoder = Decoder(world.models, SearchSettings(beam=8), engine)
    for best, entries in zip(
        decoder.decode(inputs, world.features), decoder.decode(inputs, world.features, 20), strict=True
    ):
        assert entries.scores[0] == best.scores[0]
        assert entries.scores.tolist() == sorted(entries.scores, reverse=True)


def test_a_thousand_words_translate_within_the_distortion_limit(world):
    source = make_input(random.Random(1), "sentence", 1000)
    (best,) = Decoder(world.models, SearchSettings(distortion_limit=4)).decode([source], world.features)
    assert sorted(best.translation().order) == list(range(1000))
    assert max(phrase.jump for phrase in best.translation().phrases) == 4


def test_weights_that_are_all_zero_still_give_a_list(world, inputs):
    features = world.features.reweighted(world.features.named(0 * world.features.weights))
    (entries,) = Decoder(world.models, SearchSettings()).decode(inputs[2:3], features, 50, distinct=True)
    assert len({tuple(words) for words in entries.words}) == 50


def test_a_lattice_with_too_many_matches_is_refused(world):
    edges = [Edge(node, node + 1, word, 0.0) for node in range(6) for word in "abcd" * 40]
    with pytest.raises(NeureoError, match="over 2,000,000 translation options"):
        list(Decoder(world.models, SearchSettings()).decode([SearchInput(lattice_from_edges(edges))], world.features))
