import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU, CHRF

from neureo.evaluation.ngrams import length_ratio
from neureo.tuning.metrics import METRICS, Bleu, Chrf

words = st.lists(st.sampled_from(["a", "b", "c", "<unk>"]), max_size=9)
candidate = st.lists(st.sampled_from(["a", "b", "c", "<unk>", "unseen", "𝔞"]), max_size=9)
dev_sets = st.lists(
    st.tuples(st.lists(words.map(" ".join), min_size=1, max_size=3), st.lists(candidate, min_size=1)), min_size=1
)


def sentence_scores(metric, sentences):
    return [
        metric.sentence_score(" ".join(entry), references) for references, entries in sentences for entry in entries
    ]


@given(dev_sets)
def test_bleu_statistics_equal_sacrebleus(sentences):
    scores = sentence_scores(BLEU(tokenize="none", smooth_method="none", effective_order=True), sentences)
    references, candidates = zip(*sentences, strict=True)
    metric = Bleu(references)
    for _ in range(2):  # one decode leaves nothing behind for the next
        found = metric.statistics(candidates)
        assert found.tolist() == [[score.sys_len, score.ref_len, *score.counts, *score.totals] for score in scores]


@settings(max_examples=40)
@given(dev_sets)
def test_chrf_equals_sacrebleus(sentences):
    references, candidates = zip(*sentences, strict=True)
    metric = Chrf(references)
    expected = [score.score for score in sentence_scores(CHRF(), sentences)]
    assert metric.score(metric.statistics(candidates)) == pytest.approx(expected)


def test_chrf_sums_over_a_corpus_and_measures_length_in_characters():
    references, outputs = ["the old houses", "no", "a garden"], ["the house", "not at all", "a gar den"]
    metric = Chrf([[text] for text in references])
    totals = metric.statistics([[text.split()] for text in outputs]).sum(axis=0)
    assert metric.score(totals) == pytest.approx(CHRF().corpus_score(outputs, [references]).score)
    assert length_ratio(totals) == 23 / 21


@pytest.mark.parametrize("name", METRICS)
def test_the_smooth_score_is_the_score_at_the_right_length_and_has_its_gradient(name):
    metric = METRICS[name]([["the old house stood in a small garden"]])
    right, short = 1000.0 * metric.statistics(
        [[["the", "old", "house", "stood", "on", "a", "smart", "garden"], ["the", "old", "house", "stood", "in", "a"]]]
    )
    assert 100 * np.exp(metric.smooth_log(right)[0]) == pytest.approx(metric.score(right), rel=0.01)
    for totals in (right, short):
        slopes = [
            metric.smooth_log(totals + step)[0] - metric.smooth_log(totals - step)[0]
            for step in np.eye(metric.width) / 2
        ]
        assert metric.smooth_log(totals)[1] == pytest.approx(slopes, rel=1e-3, abs=1e-9)
