"""A text, its model in memory, and plain readings of an `NgramModel`."""

import random

import numpy as np

from neureo.data.layers import Layer
from neureo.data.reader import read_lines
from neureo.lm.counting import scratch_folder
from neureo.lm.kneser_ney import estimate_on_disk
from neureo.lm.ngrams import NgramModel, Ngrams
from neureo.text.escapes import split_tokens
from neureo.text.vocabulary import MARKERS


def zipf_text(sentences, seed=0):
    """Synthetic, with enough rare and repeated n-grams for Kneser-Ney's discounts."""
    draw = random.Random(seed)
    return [[f"w{int(draw.paretovariate(0.6))}" for _ in range(draw.randrange(12))] for _ in range(sentences)]


def in_memory(source):
    orders = []
    for order in range(1, len(source.counts) + 1):
        none = Ngrams(np.zeros((0, order), np.int32), np.zeros(0, np.float32), np.zeros(0, np.float32))
        orders.append(Ngrams(*map(np.concatenate, zip(none, *source.blocks(order), strict=True))))
    return NgramModel(source.vocabulary, orders)


def estimate(sentences, order, prune=()):
    with scratch_folder() as work:
        return in_memory(estimate_on_disk([Layer.of(sentences)], order, prune, work))


def ngram_values(model):
    """Words to (log probability, backoff). Markers are their ids, to keep them apart from words that look the same."""
    names = [*range(len(MARKERS)), *model.vocabulary.words[len(MARKERS) :]]
    return {
        tuple(names[word] for word in words): (log_prob, backoff)
        for ngrams in model.orders
        for words, log_prob, backoff in zip(*(column.tolist() for column in ngrams), strict=True)
    }


def backed_off(values, ngram):
    if ngram in values:
        return values[ngram][0]
    return values.get(ngram[:-1], (0, 0))[1] + backed_off(values, ngram[1:])


def assert_same_ngrams(model, expected_model):
    found, expected = ngram_values(model), ngram_values(expected_model)
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[ngram] for ngram in expected], list(expected.values()), atol=1e-5)


def assert_guarantees(model):
    values = ngram_values(model)
    assert len(values) == sum(len(ngrams.words) for ngrams in model.orders)
    assert model.orders[0].words[:, 0].tolist() == list(range(len(model.vocabulary)))
    assert all(ngram[1:] in values and ngram[:-1] in values for ngram in values if len(ngram) > 1)
    assert np.isfinite(list(values.values())).all()
    assert not model.orders[-1].backoffs.any()
    for n, ngrams in enumerate(model.orders, 1):
        assert [column.dtype for column in ngrams] == [np.int32, np.float32, np.float32]
        assert ngrams.words.shape[1] == n


def read_tokens(path):
    return list(map(split_tokens, read_lines(path)))
