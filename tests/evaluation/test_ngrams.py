import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU, CHRF

from neureo.evaluation.ngrams import NgramMetrics, sentence_bleu

line = st.lists(st.sampled_from(["a", "b", "cat", "Cats", "dog."]), max_size=7).map(" ".join)


@given(st.lists(st.tuples(line, line, line), min_size=1, max_size=4), st.sampled_from(["none", "13a"]), st.booleans())
def test_scores_and_signatures_equal_sacrebleus(rows, tokenize, lowercase):
    outputs, *streams = (list(column) for column in zip(*rows, strict=True))
    metrics = NgramMetrics([row[1:] for row in rows], tokenize, lowercase)
    for ours, theirs in [
        (metrics.bleu(outputs), BLEU(lowercase, tokenize=tokenize)),
        (metrics.chrf(outputs), CHRF(lowercase=lowercase)),
    ]:
        assert (ours.score or 0) == pytest.approx(theirs.corpus_score(outputs, streams).score)
        assert ours.signature == str(theirs.get_signature())
    single = BLEU(lowercase, tokenize=tokenize, effective_order=True)
    expected = [single.sentence_score(row[0], row[1:]).score for row in rows]
    assert sentence_bleu(metrics.bleu(outputs).statistics) == pytest.approx(np.array(expected))
