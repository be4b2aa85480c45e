"""The confidence of a translation."""

import json

import numpy as np
import pytest

from neureo.search.results import Derivation
from neureo.translator.quality import ConfidenceModel


def derivation(per_word, words=10, text="a"):
    return Derivation(text.split(), 0.0, {"LM0": [per_word * words], "Constant": [0.0]}, [], list(range(words)), [])


def test_the_confidence_follows_the_values_per_word_and_stays_between_0_and_1():
    random = np.random.default_rng(0)
    values, lengths = random.uniform(-6, -2, 3000), random.integers(1, 40, 3000)
    model = ConfidenceModel.fit(list(map(derivation, values, lengths)), 0.9 + 0.1 * values)
    assert [model.confidence(derivation(-3, words)) for words in (2, 30)] == pytest.approx([0.6, 0.6], abs=0.01)
    assert [model.confidence(derivation(value)) for value in (-50, 50)] == [0, 1]
    assert model.weights["Constant"] == [0] and model.confidence(derivation(0, words=0)) == 1


def test_long_words_and_names_may_raise_it():
    scores = {"it is": 0.3, "financial markets": 0.5, "Al Wu": 0.7}
    found = [derivation(-3, text=text) for text in scores]
    model = ConfidenceModel.fit(found * 1000, [*scores.values()] * 1000)
    assert list(map(model.confidence, found)) == pytest.approx([*scores.values()], abs=0.01)


def test_a_tuned_model_stores_its_confidence_and_the_command_prints_it(neureo, raw_model):
    lines = "Der Richter hat den Brief gelesen.\nDer Richter hat den Zeppelin gelesen.\n"
    printed = neureo("translate", raw_model, "--output-format", "jsonl", stdin=lines).stdout
    known, unknown = map(json.loads, printed.splitlines())
    assert 0 < unknown["confidence"] <= 1 and known["warnings"] == []
    assert unknown["warnings"] == [{"kind": "untranslated", "span": [20, 28]}]
