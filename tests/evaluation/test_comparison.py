import json

import numpy as np
import pytest
import sacrebleu

from neureo.core.errors import NeureoError
from neureo.data.alignments import links_from_rows
from neureo.evaluation.comparison import compare_systems, score_output
from neureo.evaluation.testset import Benchmark, Output, check_condition, find_differences
from neureo.text.sentence import Sentence

SOURCE = [
    Sentence(
        ["ran", "old", "dogs", "."],
        ["VERB", "ADJ", "NOUN", "X"],
        None,
        [-1, 2, 0, 0],
        ["root", "amod", "nsubj:pass", "punct"],
    ),
    Sentence(
        ["cats", "sat", "down", "."], ["NOM", "VRB", "PRT", "X"], None, [1, -1, 1, 1], ["SBJ", "---", "MOD", "MOD"]
    ),
    Sentence([]),
]
STRAIGHT, MOVED = [(0, 0), (1, 1), (2, 2), (3, 3)], [(0, 2), (1, 0), (2, 1), (3, 3)]
BENCHMARK = Benchmark([["old dogs ran ."], ["cats sat down ."], [""]], SOURCE, [links_from_rows([MOVED, STRAIGHT, []])])
OUTPUTS = {
    "base": Output(["ran old dogs .", "cats sat down .", ""], [STRAIGHT, STRAIGHT, []], [range(4), range(4), []]),
    "new": Output(["old dogs ran .", "cats sat up .", ""], [MOVED, STRAIGHT, []], [[1, 2, 0, 3], range(4), []]),
    "preorderer": Output(["old dogs ran .", "sat cats down .", ""], orders=[[1, 2, 0, 3], [1, 0, 2, 3], []]),
}


def test_the_results_of_a_small_run():
    results = compare_systems(BENCHMARK, OUTPUTS, "base", ["verb-before-subject", "word:none"])
    base, new, preorderer = json.loads(json.dumps(results, allow_nan=False))["systems"].values()

    assert (new["krs"], new["krs_v"], new["length_ratio"]) == (100, 100, 1)
    assert results["monotone"]["krs_no_bp"] == base["krs"] == pytest.approx(100 - 50 * (2 / 6) ** 0.5)
    assert not base["p_values"] and set(new["p_values"]) > {"bleu", "chrf", "meteor", "krs", "krs_v"}
    assert new["subsets"]["verb-before-subject"]["bleu"] == pytest.approx(100)
    assert new["subsets"]["word:none"]["bleu"] is None
    assert new["by_length"]["1-10"]["bleu"] == new["bleu"]
    assert new["oracle"] == pytest.approx({"bleu": 100, "from_system": 200 / 3})
    assert new["jumps"] == results["reference_jumps"] != base["jumps"]
    assert preorderer["tau"] == pytest.approx(100 * 11 / 12) and "bleu" not in preorderer
    assert results["sentences"]["subsets"] == {"verb-before-subject": 1, "word:none": 0}


def test_raw_text_is_tokenised_and_also_scored_lowercased():
    references, texts = ["The old dog ran home, fast."], ["the old dog ran home, slowly."]
    scores = score_output(Benchmark([references], tokenized=False), Output(texts))
    assert scores["bleu"] == pytest.approx(sacrebleu.corpus_bleu(texts, [references]).score)
    assert scores["bleu_lowercased"] == pytest.approx(sacrebleu.corpus_bleu(texts, [references], lowercase=True).score)
    assert "krs" not in scores


def test_sentences_are_ranked_by_the_widest_gap():
    differences = find_differences(BENCHMARK, OUTPUTS)
    worst = [("ran old dogs .", "old dogs ran ."), ("cats sat up .", "cats sat down .")]
    gaps = [100 - sacrebleu.sentence_bleu(text, [reference]).score for text, reference in worst]
    assert differences.gaps == pytest.approx([*gaps, 0])
    assert differences.ranking.tolist() == [1, 0, 2]
    assert np.isnan(differences.scores["preorderer"][2])


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("verb-before-subject", [0]),
        ("subject-before-verb", [1]),
        ("needs-verb-move", [0]),
        ("length:-3", [2]),
        ("length:4-", [0, 1]),
        ("tag:ADJ", [0]),
        ("word:cats", [1]),
    ],
)
def test_subsets(condition, expected):
    assert np.flatnonzero(BENCHMARK.subset(condition)).tolist() == expected


@pytest.mark.parametrize(
    ("condition", "cause"), [("verb-before-subject", "CoNLL-U"), ("tag:V", "needs tags"), ("length:x", "Unknown")]
)
def test_a_subset_that_cannot_be_chosen(condition, cause):
    with pytest.raises(NeureoError, match=cause):
        check_condition(condition, [Sentence(["a"])])


def test_a_repeated_system_gets_its_mean_and_spread():
    systems = compare_systems(BENCHMARK, OUTPUTS, "base", repeats={"new": [OUTPUTS["base"]]})["systems"]
    base, new = systems["base"], systems["new"]
    assert new["seeds"]["scores"]["chrf"] == [new["chrf"], base["chrf"]]
    assert new["seeds"]["mean"]["chrf"] == pytest.approx((new["chrf"] + base["chrf"]) / 2)
    assert new["seeds"]["sd"]["chrf"] == pytest.approx(abs(new["chrf"] - base["chrf"]) / 2**0.5)
    assert 0 < new["seeds"]["p_values"]["krs"]["randomization"] <= 1
    assert (base["seeds"]["count"], base["seeds"]["sd"], base["seeds"]["p_values"]) == (1, {}, {})
    json.dumps(systems, allow_nan=False)
    low, high = new["seeds"]["intervals"]["chrf"]
    assert (high - low) / 2 == pytest.approx(12.706 * new["seeds"]["sd"]["chrf"] / 2**0.5, rel=1e-4)
