import math
import random
from collections import Counter
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to
from neureo.data.layers import Layer
from neureo.data.reader import read_lines
from neureo.lm import counting, kneser_ney
from neureo.lm.arpa import read_arpa
from neureo.lm.kneser_ney import estimate_on_disk
from neureo.lm.table import LmTable
from neureo.text.vocabulary import BEGIN, END, UNKNOWN
from tests.lm.examples import (
    assert_guarantees,
    assert_same_ngrams,
    backed_off,
    estimate,
    in_memory,
    ngram_values,
    read_tokens,
    zipf_text,
)

texts = st.lists(st.lists(st.sampled_from(["a", "b", "c", "<s>"]), max_size=10), max_size=15).filter(any)


@given(texts, st.integers(1, 10), st.lists(st.integers(0, 3), max_size=4).map(sorted))
def test_every_context_gives_a_distribution(sentences, order, prune):
    model = estimate(sentences, order, prune)
    assert_guarantees(model)
    values = ngram_values(model)
    words = [ngram[0] for ngram in values if len(ngram) == 1 and ngram != (BEGIN,)]
    for context in [(), *(ngram for ngram in values if len(ngram) < order)]:
        assert sum(10 ** backed_off(values, (*context, word)) for word in words) == pytest.approx(1, abs=1e-5)


def by_the_formulas(sentences, order, least):
    """Chen and Goodman's, with lmplz's pruning: n-gram -> (log10 probability, log10 backoff)."""
    marked = [(BEGIN, *words, END) for words in sentences]
    seen = Counter(row[i : i + n] for row in marked for n in range(1, order + 1) for i in range(len(row) - n + 1))
    before = Counter(ngram[1:] for ngram in seen)
    counts = {ngram: seen[ngram] if len(ngram) == order or ngram[0] == BEGIN else before[ngram] for ngram in seen}
    counts |= {(BEGIN,): 0, (UNKNOWN,): 0}
    kept = {ngram for ngram in counts if seen[ngram] > least[len(ngram) - 1]} | {(UNKNOWN,)}
    probabilities, backoffs = {(): 1 / (sum(len(ngram) == 1 for ngram in kept) - 1)}, {}
    for n in range(1, order + 1):
        level = {ngram: count for ngram, count in counts.items() if len(ngram) == n}
        times, totals, freed, left = Counter(level.values()), Counter(), Counter(), {}
        ratio = times[1] / (times[1] + 2 * times[2])
        discounts = [0, *(k - (k + 1) * ratio * times[k + 1] / times[k] for k in (1, 2, 3))]
        discounts = discounts if min(discounts[1:]) > 0 else [0, 0.5, 1, 1.5]
        for ngram, count in level.items():
            left[ngram] = count - discounts[min(count, 3)] if ngram in kept else 0
            totals[ngram[:-1]] += count
            freed[ngram[:-1]] += count - left[ngram]
        backoffs |= {context: freed[context] / total for context, total in totals.items()}
        for ngram in kept & level.keys():
            probabilities[ngram] = left[ngram] / totals[ngram[:-1]] + backoffs[ngram[:-1]] * probabilities[ngram[1:]]
    probabilities[BEGIN,] = 1
    return {ngram: (math.log10(probabilities[ngram]), math.log10(backoffs.get(ngram, 1))) for ngram in kept}


@pytest.mark.parametrize(
    ("prune", "least"),
    [((), [0, 0, 0, 0]), ((0, 0, 1), [0, 0, 1, 1]), ((1, 1, 2, 4, 9), [1, 1, 2, 4]), ((2,), [2] * 4)],
)
@pytest.mark.parametrize("order", [1, 2, 4])
def test_model_is_that_of_the_formulas(order, prune, least, small_shards):
    text = zipf_text(1000)
    found, expected = ngram_values(estimate(text, order, prune)), by_the_formulas(text, order, least)
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[ngram] for ngram in expected], list(expected.values()), atol=1e-6)


def test_a_word_with_one_neighbour_is_unlikely_elsewhere():
    """What continuation counts are for: `francisco` is the commoner word, but `glasses` follows more."""
    text = [["san", "francisco"]] * 9 + [[word, "glasses"] for word in ("my", "new", "wine")]
    values = ngram_values(estimate(text, 2))
    assert values["glasses",][0] > values["francisco",][0]


def test_several_texts_and_a_slice_count_as_their_sentences(tmp_path):
    text = zipf_text(300)
    layers = [Layer.of(text)[:100], Layer.of([]), Layer.of(text[200:])]
    assert_same_ngrams(in_memory(estimate_on_disk(layers, 3, (), tmp_path)), estimate(text[:100] + text[200:], 3))


@pytest.mark.parametrize(("module", "step"), [(counting, "_count_shard"), (kneser_ney, "_interpolate_shard")])
def test_a_stopped_estimate_goes_on_at_its_last_shard(tmp_path, monkeypatch, small_shards, module, step):
    text, whole, done = Layer.of(zipf_text(300)), getattr(module, step), []

    def stopping_once(*arguments):
        done.append(arguments[-2])
        if len(done) == 3:
            raise KeyboardInterrupt
        whole(*arguments)

    expected = estimate(text, 3)
    monkeypatch.setattr(module, step, stopping_once)
    with limited_to(threads=1):
        with pytest.raises(KeyboardInterrupt):
            estimate_on_disk([text], 3, (), tmp_path)
        for _ in range(2):
            assert_same_ngrams(in_memory(estimate_on_disk([text], 3, (), tmp_path)), expected)
    assert len(done) == len(set(done)) + 1 > 4


def test_tiny_text_uses_the_fallback_discounts_and_says_so(caplog):
    values = ngram_values(estimate([["a", "a", "a", "b", "b", "b"]], 1))
    uniform_share = (1.5 + 1.5 + 0.5) / 7 / 4
    assert 10 ** values["a",][0] == pytest.approx((3 - 1.5) / 7 + uniform_share)
    assert 10 ** values[UNKNOWN,][0] == pytest.approx(uniform_share)
    assert "0.5, 1 and 1.5" in caplog.text


@pytest.mark.parametrize(
    ("sentences", "order", "message"),
    [([[]], 3, "no words"), ([["a"]], 11, "from 1 to 10"), ([["a\nb"]], 2, "line end")],
)
def test_impossible_model_is_refused(sentences, order, message):
    with pytest.raises(NeureoError, match=message):
        estimate(sentences, order)


def test_model_equals_that_of_lmplz(data):
    sentences = [line.split() for line in islice(read_lines(data / "de-en/train.en.gz"), 500)]
    assert_same_ngrams(estimate(sentences, 4), read_arpa(data.parent / "moses/training/lm.arpa.gz"))


def test_perplexity_equals_that_of_lmplz(data):
    table = LmTable.from_ngrams(estimate(read_tokens(data / "de-en/train.en.gz"), 5))
    assert table.perplexity(read_tokens(data / "de-en/test.en.gz")) == pytest.approx(390.7, abs=0.05)


def test_regular_unigrams_under_sound_bigrams_need_no_notice(caplog):
    draw = random.Random(0)
    text = [[str(int(draw.random() ** 2 * 40)) for _ in range(10)] for _ in range(200)]
    estimate(text, 2)
    assert not caplog.text
    estimate(text, 1)
    assert "for order 1;" in caplog.text
