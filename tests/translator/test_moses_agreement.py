"""Moses' own n-best lists, derivation by derivation."""

import re
from functools import cache
from itertools import islice, product

import numpy as np
import pytest

from neureo.cli.jobs.export import export_moses
from neureo.core.arrays import Ragged
from neureo.data.reader import read_lines
from neureo.data.tokenized import read_sentences
from neureo.search.decoder import make_rules
from neureo.search.nbest import break_down
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import SearchModels
from neureo.translator.translator import Translator, load_model
from tests.lattice.plf import read_plf

CASES = {
    "fr-en": ("fr-en/moses.ini", "fr-en/input.txt", "fr-en/nbest.txt"),
    "early-distortion": ("early-distortion/moses.ini", "early-distortion/input.txt", "early-distortion/nbest.txt"),
    "lattice": ("lattice/moses.ini", "lattice/input.plf", "lattice/nbest.txt"),
    "de-en": ("de-en/moses.ini", "../data/de-en/test.de.gz", "de-en/moses.nbest.gz"),
    "de-en early": ("de-en/early.ini", "../data/de-en/test.de.gz", "de-en/early.nbest.gz"),
}


@cache
def read_case(folder, name):
    ini, source, nbest = (folder / path for path in CASES[name])
    model = load_model(ini)
    sources = read_plf(source) if source.suffix == ".plf" else read_sentences(source)
    lists = {}
    for line in read_lines(nbest):
        number, text, features, score, segments = (field.strip() for field in line.split("|||")[:5])
        values = {name: list(map(float, row.split())) for name, row in re.findall(r"(\S+)= ([^A-Z]+)", features)}
        lists.setdefault(int(number), []).append((text.split(), values, float(score), segments))
    return model, Translator(model).prepare(list(islice(sources, len(lists)))), lists


@pytest.fixture(params=CASES)
def case(request, data):
    return read_case(data.parent / "moses", request.param)


def options_of(segments, words, problem, spelled):
    """The options that fit each of Moses' `source range=target range` steps."""
    spans = problem.spans[problem.options["span"]]
    for segment in segments.split():
        source, target = ([int(number) for number in side.split("-")] for side in segment.split("="))
        covering = np.flatnonzero((spans["start"] == source[0]) & (spans["end"] == source[-1] + 1))
        yield [option for option in covering if spelled[option] == words[target[0] : target[-1] + 1]]


def test_every_derivation_has_moses_feature_values(case):
    model, inputs, lists = case
    settings = model.spec.search.model_copy(update={"table_limit": 0})  # Moses breaks ties at the limit its own way
    builder = ProblemBuilder(SearchModels(model.table, model.lms), settings)
    (scoring, _), rules = builder.weighted(model.features), make_rules(settings, model.features, model.spec.orientation)
    for number, source in enumerate(inputs):
        task = builder.build([source], model.features, rules)
        (problem,), spelled = task.problems.each(), [pair.target for pair in task.options]
        for words, expected, score, segments in lists[number]:
            derivations = Ragged.from_rows(product(*options_of(segments, words, problem, spelled)))
            values = break_down(task.problems, scoring, rules, derivations, np.zeros(derivations.row_count, int))[0]
            row = values[np.abs(values @ scoring.weights - score).argmin()]
            found = model.features.named(row[model.features.columns])
            assert list(found) == list(expected)
            for name in expected:
                assert found[name] == pytest.approx(expected[name], rel=1e-3, abs=1e-5), (number, words, name)
            assert row @ scoring.weights == pytest.approx(score, rel=1e-3)


@pytest.mark.parametrize("engine", ["compiled", "batched"])
def test_a_wide_beam_reaches_moses_best_score(case, engine):
    model, inputs, lists = case
    count = len(inputs) if engine == "compiled" else 25
    found = Translator(model, engine, threads=1, search={"beam": 300}).decode(inputs[:count])
    assert [number for number, best in enumerate(found) if best.scores[0] < lists[number][0][2] - 0.002] == []


def test_a_model_exported_for_moses_reads_back_the_same(data, tmp_path):
    model, inputs, _ = read_case(data.parent / "moses", "fr-en")
    export_moses(data.parent / "moses" / CASES["fr-en"][0], tmp_path / "out")
    again = load_model(tmp_path / "out" / "moses.ini")
    for before, after in zip(Translator(model).decode(inputs), Translator(again).decode(inputs), strict=True):
        assert after.words == before.words
        assert after.features == pytest.approx(before.features, rel=1e-4)
