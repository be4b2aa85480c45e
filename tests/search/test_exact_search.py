"""With nothing pruned, both engines agree with enumeration."""

import random

import numpy as np
import pytest

from neureo.search.decoder import Decoder
from neureo.search.settings import SearchSettings
from tests.search.enumerator import Enumerator
from tests.search.synthetic import make_input, make_world

ENGINES = ["compiled", "batched"]
KINDS = ["sentence", "reordering", "foreign"]
UNPRUNED = {"beam": 100_000, "beam_threshold": 1e6}
TOLERANCE = 2e-4


def random_settings(rng, **fixed):
    drawn = {
        "distortion_limit": rng.choice([-1, 0, 1, 2, 3, 4]),
        "distortion": rng.choice(["standard", "early"]),
        "table_limit": rng.choice([0, 1, 20]),
        "early_pruning": rng.random() < 0.5,
        "pruning_keep": rng.randint(1, 3),
        "pruning_threshold": rng.choice([0, 0.1, 0.6]),
        "pruning_zone": rng.randint(0, 2),
    }
    return SearchSettings(**UNPRUNED | drawn | fixed)


def check_against_enumeration(world, settings, inputs, engines=ENGINES):
    lists = {
        engine: list(Decoder(world.models, settings, engine).decode(inputs, world.features, 30)) for engine in engines
    }
    bests = {engine: list(Decoder(world.models, settings, engine).decode(inputs, world.features)) for engine in engines}
    for index, source in enumerate(inputs):
        enumerator = Enumerator(world, settings, source)
        ranked = sorted(
            ((enumerator.score(steps), steps) for steps in enumerator.derivations()), key=lambda item: -item[0]
        )
        for engine in engines:
            entries, best = lists[engine][index], bests[engine][index]
            assert entries.scores == pytest.approx([score for score, _ in ranked[:30]], abs=TOLERANCE)
            assert best.scores == pytest.approx([ranked[0][0]], abs=TOLERANCE)
            for found in (entries, best):
                assert found.features @ world.features.weights + found.fixed == pytest.approx(
                    found.scores, abs=TOLERANCE
                )
            translation = best.translation()
            assert any(
                [list(step.edges) for step in steps] == [phrase.edges for phrase in translation.phrases]
                and [word for step in steps for word in step.pair.target] == translation.words
                and [position for step in steps for position in enumerator.order(step)] == translation.order
                and all(
                    enumerator.values(steps)[name] == pytest.approx(translation.features[name], abs=TOLERANCE)
                    for name in enumerator.weights
                )
                for score, steps in ranked
                if score > ranked[0][0] - TOLERANCE
            )


@pytest.mark.parametrize("seed", range(45))
def test_engines_find_what_enumeration_finds(seed, tmp_path):
    rng = random.Random(seed)
    world = make_world(seed, tmp_path, [None, "word", "hierarchical"][seed % 3])
    inputs = [make_input(rng, kind, rng.randint(1, 5 if kind == "sentence" else 4)) for kind in KINDS]
    check_against_enumeration(world, random_settings(rng), inputs)


@pytest.mark.parametrize("seed", range(8))
def test_sentences_longer_than_the_window(seed, tmp_path):
    rng = random.Random(seed)
    world = make_world(seed, tmp_path, translations=1)
    settings = random_settings(rng, distortion_limit=2 + seed % 2)
    check_against_enumeration(
        world, settings, [make_input(rng, "sentence", 8), make_input(rng, KINDS[1 + seed % 2], 6)]
    )


@pytest.mark.parametrize("language_models", [0, 2])
def test_any_number_of_language_models(language_models, tmp_path):
    rng = random.Random(1)
    world = make_world(1, tmp_path, language_models=language_models)
    check_against_enumeration(world, random_settings(rng), [make_input(rng, kind, 4) for kind in KINDS])


@pytest.mark.parametrize("engine", ENGINES)
def test_distinct_lists_hold_the_best_derivation_of_each_text(engine, tmp_path):
    world, settings = make_world(5, tmp_path), SearchSettings(**UNPRUNED)
    source = make_input(random.Random(2), "reordering", 4)
    enumerator, best_of = Enumerator(world, settings, source), {}
    for steps in enumerator.derivations():
        text = tuple(word for step in steps for word in step.pair.target)
        best_of[text] = max(best_of.get(text, -np.inf), enumerator.score(steps))
    (entries,) = Decoder(world.models, settings, engine).decode([source], world.features, 10_000, distinct=True)
    assert len(entries) == len(best_of) > 10
    assert dict(zip(map(tuple, entries.words), entries.scores, strict=True)) == pytest.approx(best_of, abs=TOLERANCE)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_waw_total_depends_on_the_order_alone(engine, tmp_path):
    world, source = make_world(3, tmp_path), make_input(random.Random(3), "sentence", 5)
    (entries,) = Decoder(world.models, SearchSettings(**UNPRUNED), engine).decode([source], world.features, 500)
    segmentations = {}
    for translation in map(entries.translation, range(len(entries))):
        order = translation.order
        assert translation.features["WaW0"] == pytest.approx(
            [source.pair_scores[np.add([-1, *order[:-1]], 1), order].sum()]
        )
        segmentations.setdefault(tuple(order), set()).add(len(translation.phrases))
    assert max(map(len, segmentations.values())) > 1
