from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.align.order import reference_orders
from neureo.core.errors import InputError, NeureoError
from neureo.text.sentence import Sentence
from neureo.waw.pairs import LOG_FLOOR
from neureo.waw.preorder import best_orders, parse_spans, preorder
from neureo.waw.settings import PreorderSettings
from tests.waw.toy import toy_corpus

METHODS = pytest.mark.parametrize("method", ["best", "mbr"])


class Random:
    """Scores that depend on the seed and the sentence's length."""

    def __init__(self, seed):
        self.seed = seed

    def pair_scores(self, sentences, reach):
        return [self.matrix(len(sentence), reach) for sentence in sentences]

    def matrix(self, length, reach=99):
        scores = -np.random.default_rng(self.seed).exponential(2, (length + 1, length))
        rows, columns = np.indices(scores.shape)
        return np.where((abs(columns - rows) <= reach) & (columns != rows - 1), scores, LOG_FLOOR).astype(np.float32)


def probability(scores, order):
    odds = 1 / np.expm1(-scores.astype(np.float64))
    steps = enumerate(pairwise([-1, *order]))
    return np.prod([odds[i + 1, j] / odds[i + 1, list(order[step:])].sum() for step, (i, j) in steps])


@given(st.integers(0, 5), st.integers(0, 1000))
def test_a_wide_beam_ranks_the_orders_as_enumeration_does(length, seed):
    scores = Random(seed).matrix(length)
    expected = sorted(permutations(range(length)), key=lambda order: -probability(scores, order))
    assert [tuple(order) for order in best_orders(scores, 200)] == expected


@pytest.mark.parametrize("seed", range(5))
def test_minimum_risk_finds_the_best_expected_tau(seed):
    model, orders = Random(seed), list(permutations(range(5)))
    chances = np.array([probability(model.matrix(5), order) for order in orders])
    ranks = np.argsort(orders)
    before = (ranks[:, :, None] < ranks[:, None, :]).reshape(len(orders), -1)
    expected_tau = dict(zip(orders, before @ (chances @ before) / 10, strict=True))
    (found,) = preorder(model, [Sentence("abcde")], PreorderSettings(samples=20_000, fuzzy_weight=0))
    assert expected_tau[tuple(found)] == pytest.approx(max(expected_tau.values()), abs=0.003)


@METHODS
@given(st.data(), st.integers(0, 25), st.integers(1, 30))
def test_the_result_is_a_permutation_that_keeps_spans_whole(method, data, length, reach):
    ends = st.sets(st.integers(0, length), min_size=2, max_size=2).map(sorted)
    spans = data.draw(st.lists(ends, max_size=3)) if length else []
    settings = PreorderSettings(method=method, reach=reach, samples=10)
    order = preorder(Random(length), [Sentence(["w"] * length)], settings, [spans])[0].tolist()
    assert sorted(order) == list(range(length))
    for start, end in spans:
        assert order[order.index(start) :][: end - start] == list(range(start, end))


@METHODS
def test_a_trained_model_restores_the_reference_order(logistic, method):
    sentences, links = toy_corpus(20, 5)
    orders = preorder(logistic, sentences, PreorderSettings(method=method))
    assert np.array_equal(np.concatenate(orders), reference_orders(links, list(map(len, sentences))).values)


def test_an_order_does_not_depend_on_the_batch():
    sentences, settings = [Sentence(["w"] * length) for length in (9, 0, 12, 9)], PreorderSettings(samples=3)
    for sentence, order in zip(sentences, preorder(Random(1), sentences, settings), strict=True):
        assert np.array_equal(order, preorder(Random(1), [sentence], settings)[0])


def test_a_span_outside_its_sentence_is_refused():
    with pytest.raises(NeureoError, match="does not lie in its sentence"):
        preorder(Random(0), [Sentence("ab")], PreorderSettings(), [[(1, 3)]])


@given(st.lists(st.sets(st.integers(0, 30), min_size=2, max_size=2).map(sorted).map(tuple)))
def test_spans_read_back(spans):
    assert parse_spans(" \t".join(f"{start}-{end - 1}" for start, end in spans), 30, "spans", 1) == spans


@given(st.text("0123-- x²٣"))
def test_any_line_gives_spans_inside_the_sentence_or_an_input_error(line):
    try:
        assert all(0 <= start < end <= 12 for start, end in parse_spans(line, 12, "spans", 7))
    except InputError as error:
        assert error.line == 7
