import json

import pytest
import sacrebleu
from typer.testing import CliRunner

from neureo.cli.main import app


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


@pytest.fixture
def score(tmp_path):
    def run(output, reference, *flags, name="reference.txt"):
        for file, text in (("output.txt", output), (name, reference)):
            (tmp_path / file).write_text(f"{text}\n", "utf-8")
        files = [str(tmp_path / file) for file in ("output.txt", name)]
        return json.loads(CliRunner().invoke(app, ["score", *files, "--json", *flags], catch_exceptions=False).stdout)

    return run


@pytest.mark.parametrize(
    ("output", "reference", "edit"),
    [
        ("das cafe\u0301 ist sehr schön .", "das café ist sehr schön .", "norm:nfc"),
        ("it is a small house .", "it is\u200f a small house .", "norm:nfc"),
        ("it 's a small house .", "it &apos;s a small house .", "unescaped:yes"),
        ("it &apos;s a small house .", "it 's a small house .", "unescaped:yes"),
    ],
)
def test_a_figure_is_sacrebleus_unless_its_signature_says_why_not(score, caplog, output, reference, edit):
    edited, verbatim = score(output, reference), score(output, reference, "--verbatim")
    assert caplog.text.count("--verbatim") == 1
    for key, metric in (("bleu", sacrebleu.BLEU(tokenize="none")), ("chrf", sacrebleu.CHRF())):
        assert verbatim[key] == pytest.approx(metric.corpus_score([output], [[reference]]).score)
        assert verbatim["signatures"][key] == str(metric.get_signature())
        assert edited[key] == pytest.approx(100) != verbatim[key]
        assert edited["signatures"][key] == f"{metric.get_signature()}|{edit}"


@pytest.mark.parametrize(
    ("text", "name", "tokenizer"),
    [
        ("部长昨天用 Microsoft Word 签署了法律。", "reference.txt", "zh"),
        ("部长昨天签署了法律。", "reference.en", "zh"),
        ("大臣は法律に署名した。", "reference.zh", "char"),
        ("รัฐมนตรีลงนามในกฎหมาย", "reference.txt", "char"),
        ("The minister flew to Beijing (北京) today.", "reference.zh", "13a"),
    ],
)
def test_the_script_chooses_the_tokeniser(score, text, name, tokenizer):
    assert f"|tok:{tokenizer}|" in score(text, text, name=name)["signatures"]["bleu"]
