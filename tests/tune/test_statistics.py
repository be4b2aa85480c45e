from hypothesis import given
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU

from neureo.tune.statistics import References

words = st.lists(st.sampled_from(["a", "b", "c", "<unk>"]), max_size=9)
candidate = st.lists(st.sampled_from(["a", "b", "c", "<unk>", "unseen"]), max_size=9)


@given(st.lists(st.tuples(st.lists(words, min_size=1, max_size=3), st.lists(candidate, min_size=1)), min_size=1))
def test_statistics_equal_sacrebleus(sentences):
    references = [[" ".join(reference) for reference in alternatives] for alternatives, _ in sentences]
    bleu = BLEU(tokenize="none", smooth_method="none", effective_order=True)
    scores = [
        bleu.sentence_score(" ".join(entry), alternatives)
        for alternatives, (_, entries) in zip(references, sentences, strict=True)
        for entry in entries
    ]
    counter = References(references)
    for _ in range(2):  # one decode leaves nothing behind for the next
        found = counter.statistics([entries for _, entries in sentences])
        assert found.tolist() == [[score.sys_len, score.ref_len, *score.counts, *score.totals] for score in scores]
