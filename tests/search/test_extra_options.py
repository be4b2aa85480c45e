"""Options that a feature generates, in both engines, against enumeration."""

import itertools
import random
from dataclasses import replace

import pytest

from neureo.features.kinds import ExtraOption, ExtraOptions, OptionGenerator
from neureo.search.problem.inputs import Constraints, GivenTranslation
from tests.search import test_exact_search
from tests.search.enumerator import Enumerator, Step
from tests.search.synthetic import SOURCE_WORDS, TARGET_WORDS, UNKNOWN_WORD, Pair, make_input, make_world
from tests.search.test_exact_search import KINDS, check_against_enumeration, random_settings


class Listed(OptionGenerator):
    start_weights = (0.3, -0.2)

    def __init__(self, rng, joins_table):
        self.joins_table, self.phrases = joins_table, {}
        for length, share in ((1, 0.5), (2, 0.2), (3, 0.1)):
            for source in itertools.product(SOURCE_WORDS + UNKNOWN_WORD, repeat=length):
                targets = [tuple(rng.choices([*TARGET_WORDS, "new"], k=rng.choice([1, 1, 2]))) for _ in range(2)]
                if rng.random() < share:
                    self.phrases[source] = [_random_option(rng, length, words) for words in dict.fromkeys(targets)]

    def extra_options(self, lattice):
        paths = {tuple(path[a:b]) for path in lattice.paths() for a, b in itertools.combinations(range(9), 2)}
        return ExtraOptions.of([(path, option) for path in sorted(paths) for option in self.along(lattice, path)])

    def along(self, lattice, path):
        return self.phrases.get(tuple(lattice.words[edge] for edge in path), [])


def _random_option(rng, length, words):
    links = [link for link in itertools.product(range(length), range(len(words))) if rng.random() < 0.5]
    scores, orientation, values = ([-rng.uniform(0, 3) for _ in range(size)] for size in (2, 6, 2))
    return ExtraOption(words, links, scores, orientation, rng.random() < 0.2, values)


class WithExtraOptions(Enumerator):
    def _steps(self, start, end, edges):
        steps, generator = super()._steps(start, end, edges), self.world.models.scorers["Listed"]
        if any(given.exclusive and given.start < end and start < given.end for given in self.translations):
            return steps
        in_table = self.world.pairs.get(tuple(self.lattice.words[edge] for edge in edges), [])
        for option in generator.along(self.lattice, edges):
            same = next((pair for pair in in_table if generator.joins_table and pair.target == option.words), None)
            pair = replace(same) if same else Pair(option.words, option.scores, option.links, option.orientation)
            pair.generated = option.values
            steps = [step for step in steps if step.pair is not same]
            steps.append(Step(start, end, edges, pair, is_copied=option.is_guess and not same))
        return steps

    def values(self, steps):
        rows = [getattr(step.pair, "generated", (0, 0)) for step in steps]
        return super().values(steps) | {"Listed": [sum(column) for column in zip(*rows, strict=True)]}


@pytest.mark.parametrize("seed", range(10))
def test_engines_find_what_enumeration_finds(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(test_exact_search, "Enumerator", WithExtraOptions)
    rng = random.Random(seed)
    world, scorers = make_world(seed, tmp_path, translations=3), {"Listed": Listed(rng, joins_table=seed % 3 > 0)}
    models, features = replace(world.models, scorers=scorers), world.features.with_scorers(scorers)
    world = replace(world, models=models, features=features, define=lambda steps: {})
    given = GivenTranslation(1, 2, ("x",)), GivenTranslation(2, 3, ("y",), -1.0, exclusive=False)
    constrained = replace(make_input(rng, "sentence", 3), constraints=Constraints(translations=given))
    inputs = [*(make_input(rng, kind, 3) for kind in KINDS), constrained]
    check_against_enumeration(world, random_settings(rng, table_limit=1 + seed % 2), inputs)
