import json

import pytest
import sacrebleu


def test_scores_standard_input_against_several_references(neureo, tmp_path):
    references = ["The minister signed the law, at last.", "A minister has signed the new law."]
    for number, text in enumerate(references):
        (tmp_path / f"{number}.en").write_text(f"{text}\n")
    output, streams = "The minister has signed the law.", [[text] for text in references]
    scores = json.loads(neureo("score", "-", *sorted(tmp_path.iterdir()), "--json", stdin=output).stdout)
    assert scores["bleu"] == pytest.approx(sacrebleu.corpus_bleu([output], streams).score)
    assert scores["chrf"] == pytest.approx(sacrebleu.corpus_chrf([output], streams).score)
    assert all(scores["signatures"][metric].startswith("nrefs:2") for metric in ("bleu", "chrf", "meteor"))


def test_unequal_files_are_refused(neureo, tmp_path):
    (tmp_path / "ref").write_text("a\nb\n")
    assert "line 2: has 1 lines" in neureo("score", "-", tmp_path / "ref", stdin="a\n", code=2).stderr
