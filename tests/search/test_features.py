"""Plug-in features of the three kinds and users' translations, against enumeration."""

import random
from dataclasses import replace

import numpy as np
import pytest

from neureo.core.errors import NeureoError
from neureo.features import OptionScore
from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import Constraints, GivenTranslation
from neureo.search.settings import SearchSettings
from tests.search.plugins import Late, with_plugins
from tests.search.synthetic import make_input, make_world
from tests.search.test_exact_search import ENGINES, KINDS, TOLERANCE, check_against_enumeration, random_settings


def plugged_world(seed, folder, neural=False):
    return with_plugins(make_world(seed, folder, [None, "word", "hierarchical"][seed % 3]), seed, folder, neural)


@pytest.mark.parametrize("seed", range(9))
def test_engines_match_enumeration_with_every_count_feature_on(seed, tmp_path):
    rng = random.Random(seed)
    inputs = [make_input(rng, kind, 4 if kind == "sentence" else 3) for kind in KINDS]
    check_against_enumeration(plugged_world(seed, tmp_path), random_settings(rng), inputs)


@pytest.mark.parametrize("seed", range(6))
def test_given_translations_match_enumeration(seed, tmp_path):
    rng = random.Random(seed)
    start = rng.randrange(3)
    given = (
        GivenTranslation(start, start + rng.randint(1, 2), ("new", "x"), -0.5, exclusive=seed % 2 == 0),
        GivenTranslation(4, 5, ("y",), -1.0),
        GivenTranslation(4, 5, (), -2.0),
    )
    source = replace(make_input(rng, "sentence", 5), constraints=Constraints(translations=given))
    world = plugged_world(seed, tmp_path) if seed < 2 else make_world(seed, tmp_path)
    check_against_enumeration(world, random_settings(rng), [make_input(rng, "sentence", 2), source])


@pytest.mark.parametrize("seed", range(3))
def test_unpruned_search_finds_the_best_under_neural_state(seed, tmp_path):
    rng, world = random.Random(seed), plugged_world(seed, tmp_path, neural=True)
    inputs = [make_input(rng, kind, 4 if kind == "sentence" else 3) for kind in KINDS]
    check_against_enumeration(world, random_settings(rng, neural_beam=10**7), inputs, ["compiled"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("count", [1, 20])
def test_pruned_search_gives_each_derivation_its_true_neural_values(engine, count, tmp_path):
    rng, world = random.Random(4), plugged_world(2, tmp_path, neural=True)
    inputs = [make_input(rng, "sentence", length) for length in (7, 0, 12, 1)]
    (tmp_path / "plain").mkdir()
    settings, plain = SearchSettings(beam=6, neural_beam=3, beam_threshold=1e6), plugged_world(2, tmp_path / "plain")
    lists, first_lists = (Decoder(w.models, settings, engine).decode(inputs, w.features, count) for w in (world, plain))
    for source, entries, without_state in zip(inputs, lists, first_lists, strict=True):
        assert len(entries) >= len(without_state) / 2
        assert entries.scores.tolist() == sorted(entries.scores, reverse=True)
        assert entries.features @ world.features.weights + entries.fixed == pytest.approx(entries.scores, abs=TOLERANCE)
        for translation in map(entries.translation, range(len(entries))):
            assert sorted(translation.order) == list(range(len(source.lattice.words)))
            lengths = [phrase.target_end - phrase.target_start for phrase in translation.phrases]
            memories = [np.polyval(lengths[: step + 1], 0.5) for step in range(len(lengths))]
            expected = [np.sin(3 * np.array(memories)).sum(), np.cos(memories[-1:]).sum()]
            assert translation.features["echo"] == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("engine", ENGINES)
def test_neural_state_steers_search(engine, tmp_path):
    rng, world = random.Random(5), plugged_world(2, tmp_path, neural=True)
    inputs, decoder = (
        [make_input(rng, "sentence", 8) for _ in range(10)],
        Decoder(world.models, SearchSettings(), engine),
    )
    heeded, ignored = (world.features.reweighted({"echo": [weight, 0]}) for weight in (5, 0))
    echoes = [[best.translation().features["echo"][0] for best in decoder.decode(inputs, f)] for f in (heeded, ignored)]
    assert np.mean(echoes[0]) > np.mean(echoes[1]) + 2


@pytest.mark.parametrize("engine", ENGINES)
def test_the_future_estimate_lets_a_narrow_beam_find_the_best(engine, tmp_path):
    """Without it, hypotheses that took the easy words first crowd out the others."""
    world, rng = make_world(3, tmp_path), random.Random(0)
    features = world.features.reweighted(world.features.named(np.abs(world.features.weights)))
    inputs = [make_input(rng, "sentence", 10) for _ in range(40)]
    narrow, wide = (
        np.array([best.scores[0] for best in Decoder(world.models, settings, kind).decode(inputs, features)])
        for settings, kind in ((SearchSettings(beam=8), engine), (SearchSettings(beam=3000), "compiled"))
    )
    assert (wide - narrow).mean() < 0.1


def decode_with(scorer, folder, times=1):
    world, source = make_world(0, folder), make_input(random.Random(0), "sentence", 5)
    decoder = Decoder(replace(world.models, scorers={"own": scorer}), SearchSettings(table_limit=1))
    features = world.features.with_scorers({"own": scorer})
    for weight in range(times):
        list(decoder.decode([source], features.reweighted({"own": [weight], "TranslationModel0": [-weight, 1]})))


def test_option_scores_are_kept_across_the_decodes_of_tuning(tmp_path):
    calls = []

    class Counted(Late):
        def score(self, options):
            calls.append(len(options))
            return super().score(options)

    decode_with(Counted(), tmp_path, times=3)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("scores", "message"),
    [(lambda count: [0.0] * (count + 1), "own gave scores of shape"), (lambda count: [np.nan] * count, "not a finite")],
)
def test_a_faulty_option_score_is_named(scores, message, tmp_path):
    class Faulty(OptionScore):
        def score(self, options):
            return scores(len(options))

    with pytest.raises(NeureoError, match=message):
        decode_with(Faulty(), tmp_path)
