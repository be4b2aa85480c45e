"""Walls and zones, in both engines."""

import random
from dataclasses import replace

import pytest

from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import Constraints, GivenTranslation
from neureo.search.settings import SearchSettings
from tests.search.enumerator import keeps_to
from tests.search.synthetic import make_input, make_world
from tests.search.test_exact_search import ENGINES, check_against_enumeration, random_settings


def random_markup(rng, start, end):
    """Zones that nest, and walls that hold within the innermost zone around them."""
    zones, walls, node = [], [], start
    while node < end:
        if node > start and rng.random() < 0.2:
            walls.append((start, node, end))
        length = rng.randint(2, 6)
        if rng.random() < 0.4 and node + length <= end and length < end - start:
            inner = random_markup(rng, node, node + length)
            zones += [(node, node + length), *inner.zones]
            walls += inner.walls
            node += length
        else:
            node += 1
    return Constraints(tuple(zones), tuple(walls))


def word_order(best):
    return [edge for phrase in best.translation().phrases for edge in phrase.edges]


@pytest.fixture(scope="module")
def jumpy_world(tmp_path_factory):
    """It is paid to jump, so it breaks every limit that it can."""
    world = make_world(7, tmp_path_factory.mktemp("world"))
    return replace(world, features=world.features.reweighted({"Distortion0": [-3]}))


@pytest.mark.parametrize("seed", range(10))
def test_engines_match_enumeration_under_walls_zones_and_forced_phrases(seed, tmp_path):
    rng = random.Random(seed)
    world = make_world(seed, tmp_path, [None, "word", "hierarchical"][seed % 3], translations=1)
    world = replace(world, features=world.features.reweighted({"Distortion0": [-0.5]}))
    forced = Constraints(((1, 5), (2, 5)), ((2, 4, 5), (0, 5, 6)), (GivenTranslation(2, 4, ("x",)),))
    inputs = [
        replace(make_input(rng, "sentence", 6), constraints=constraints)
        for constraints in (random_markup(rng, 0, 6), random_markup(rng, 0, 6), forced)
    ]
    settings = random_settings(rng, distortion_limit=[-1, 2, 3, 4, 5][seed % 5])
    check_against_enumeration(world, settings, [*inputs, make_input(rng, "reordering", 3)])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("limit", [-1, 0, 2, 4, 7])
@pytest.mark.parametrize("beam", [1, 5])
def test_limits_hold_at_any_beam_and_never_strand_search(jumpy_world, engine, limit, beam):
    rng, inputs = random.Random(limit), []
    for index in range(60):
        constraints = random_markup(rng, 0, 14)
        if index % 2:  # forced phrases and walls that pay no heed to the zones
            offers = [
                GivenTranslation(start, start + rng.randint(1, 3), ("x",)) for start in rng.sample(range(0, 12, 3), 2)
            ]
            wall = tuple(sorted(rng.choices(range(15), k=3)))
            constraints = Constraints(constraints.zones, (*constraints.walls, wall), tuple(offers))
        inputs.append(replace(make_input(rng, "sentence", 14), constraints=constraints))
    pruning = {"early_pruning": beam == 1, "pruning_keep": 1, "pruning_zone": 0}
    decoder = Decoder(jumpy_world.models, SearchSettings(beam=beam, distortion_limit=limit, **pruning), engine)
    orders = list(map(word_order, decoder.decode(inputs, jumpy_world.features)))
    for source, order in zip(inputs, orders, strict=True):
        assert sorted(order) == list(range(14))
        assert keeps_to(order, source.constraints.zones, source.constraints.walls)
    assert limit == 0 or sum(order != sorted(order) for order in orders) > 30


@pytest.mark.parametrize("engine", ENGINES)
def test_a_zone_moves_as_a_whole_and_its_wall_holds_only_inside(jumpy_world, engine):
    offers = tuple(GivenTranslation(word, word + 1, ("x",)) for word in range(4))
    source = replace(
        make_input(random.Random(0), "sentence", 4), constraints=Constraints(((1, 4),), ((1, 2, 4),), offers)
    )
    decoder = Decoder(jumpy_world.models, SearchSettings(beam=100, beam_threshold=1e6), engine)
    (entries,) = decoder.decode([source], jumpy_world.features, 100)
    orders = sorted(entries.translation(entry).order for entry in range(len(entries)))
    assert orders == [[0, 1, 2, 3], [0, 1, 3, 2], [1, 2, 3, 0], [1, 3, 2, 0]]


def test_zones_that_cross_are_refused():
    with pytest.raises(ValueError, match="zones overlap"):
        replace(make_input(random.Random(0), "sentence", 4), constraints=Constraints(((0, 2), (1, 3))))
