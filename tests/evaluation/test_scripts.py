import pytest
import sacrebleu

from neureo.evaluation.comparison import score_output
from neureo.evaluation.files import read_benchmark
from neureo.evaluation.ngrams import looks_tokenized
from neureo.evaluation.testset import Output


def bleu(tmp_path, outputs, *references, **options):
    paths = [tmp_path / f"reference{index}" for index in range(len(references))]
    for path, lines in zip(paths, references, strict=True):
        path.write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return score_output(read_benchmark(paths, **options), Output(outputs))["bleu"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Tu viens, Paul ?|Quelle joie !|Il pleut.", False),
        ("Tu viens\u202f?|Quelle joie !", False),
        ("हाँ, वह आया ।|वह गया ।", False),
        ("วันนี้อากาศดีมากและฉันจะไปตลาด .", False),
        ("Tu viens , Paul ?|Quelle joie !", True),
        ("how are you ?|fine !", True),
        ("he left the u.s.|yes , he did .", True),
        ("雨 が 降る 。", True),
    ],
)
def test_only_a_tokeniser_parts_stops_and_commas_from_their_words(text, expected):
    assert looks_tokenized(text.split("|")) is expected


@pytest.mark.parametrize(
    "reference",
    [
        "今天的天气非常好我们去公园",
        "きょうはとてもいいてんきです",
        "วันนี้อากาศดีมาก",
        "ມື້ນີ້ອາກາດດີຫຼາຍ",
        "ថ្ងៃនេះអាកាសធាតុល្អណាស់",
        "ဒီနေ့ရာသီဥတုကောင်းတယ်",
        "དེ་རིང་གནམ་གཤིས་ཡག་པོ་འདུག",
    ],
)
def test_one_wrong_character_costs_little_in_any_script_without_spaces(tmp_path, reference):
    assert 80 < bleu(tmp_path, [reference[:-1] + reference[0]], [reference]) < 100


def test_an_empty_reference_is_named_and_excuses_no_short_output(tmp_path, caplog):
    outputs, full, gappy = ["a b c d e", "f g h i"], ["a b c d e", "f g h i j k l m n"], ["a b c d e", " "]
    assert bleu(tmp_path, outputs, full, gappy) == pytest.approx(sacrebleu.corpus_bleu(outputs, [full]).score)
    assert "reference1: 1 of 2 references are empty, from line 2" in caplog.text
    assert bleu(tmp_path, outputs, full, gappy, verbatim=True) == pytest.approx(100)
