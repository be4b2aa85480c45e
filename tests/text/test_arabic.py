import shlex
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import NeureoError
from neureo.data.reader import read_lines
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import TextSettings
from neureo.text.version1 import load_pipeline
from scripts.arabic_splitting import round_trip, token_f_score

TEXT = ["الكتاب كتاب المدرسة مدرسة الوزير وزير زير اللجنة يكتب كتبوا زملاء زملاؤه"]


def learn(lines=TEXT, tokenized=True, split="clitics", **settings):
    return TextPipeline.learn(lines, "ar", TextSettings(split=split, **settings), tokenized)


def segmenter(expression):
    """A command that prints the expression of its input, `text`."""
    program = f"import sys; text = sys.stdin.read(); print({expression}, end='')"
    return shlex.join([sys.executable, "-X", "utf8", "-c", program])


def test_normalising_and_the_usual_spelling_afterwards():
    pipeline = learn(["إلى أين", "إلى الى"], tokenized=False, split=None)
    words = pipeline.encode("إِلَى آخـــر ٱلدرس ٢٠١٥، ﻻ؟")
    assert words == ["الي", "اخر", "الدرس", "⟨year⟩", "،", "لا", "؟"]
    assert pipeline.decode(words) == "إلى اخر الدرس ⟨year⟩، لا؟"
    assert pipeline.recase(["إِلَى", "ـ"]) == ["الي", "ـ"]


@pytest.mark.parametrize(
    ("word", "parts"),
    [
        ("وبكتابهم", "و+ ب+ كتاب +هم"),
        ("للمدرسة", "ل+ المدرسة"),
        ("للجنة", "ل+ اللجنة"),
        ("مدرستها", "مدرسة +ها"),
        ("وسيكتب", "و+ س+ يكتب"),
        ("كتبوها", "كتبوا +ها"),
        ("زملاؤه", "زملاء +ه"),  # by the table; the rules would give زملائه
        ("ووزير", "و+ وزير"),
        ("وله", "و+ ل +ه"),
        ("و2015", "و+ 2015"),
        ("وزير", "وزير"),  # it takes the article, so its first letter is no conjunction
        ("لكن", "لكن"),
        ("كتابي", "كتابي"),
    ],
)
def test_words_split_and_come_back(word, parts):
    pipeline = learn()
    assert pipeline.encode(word, tokenized=True) == parts.split()
    assert pipeline.decode(parts.split(), tokenized=True) == word


def test_clitics_that_the_decoder_strands_lose_their_marks():
    assert learn().decode(["+ها", "و+", "(", "+ه", "ب+", "+ه", "و+"], tokenized=True) == "ها و ( ه به و"


@given(st.lists(st.lists(st.sampled_from([*"وفبلكسهيتة", "ال", "ها", "كتاب", "مدرس", "لجن"]), min_size=1).map("".join)))
def test_any_words_come_back(words):
    pipeline, line = learn(), " ".join(words)
    assert pipeline.decode(pipeline.encode(line, tokenized=True), tokenized=True) == line


@pytest.mark.parametrize("parts", ["من+ ما", "من+_ما"])
def test_a_model_keeps_a_segmenters_decisions_but_not_its_command(tmp_path, parts):
    learn(["مما كتاب وكتاب"], segmenter=segmenter(f"text.replace('مما', {parts!r})")).save(tmp_path)
    assert "import" not in (tmp_path / "pipeline.json").read_text("utf-8")
    pipeline = load_pipeline(tmp_path)
    words = pipeline.encode("مما وكتاب بكتاب", tokenized=True)
    assert words == ["من+", "ما", "وكتاب", "ب+", "كتاب"]  # the last word is new, so the built-in splitter takes it
    assert pipeline.decode(words, tokenized=True) == "مما وكتاب بكتاب"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("./no-such-segmenter", "failed"),
        (segmenter("sys.exit(1)"), "failed"),
        (segmenter("text * 2"), "2 lines for 1"),
        (segmenter("'a ' + text"), "changed the number of words"),
        (segmenter("text"), "split no word"),
    ],
)
def test_a_faulty_segmenter_is_named(command, message):
    with pytest.raises(NeureoError, match=message):
        learn(segmenter=command)


def test_real_text_comes_back_and_matches_the_treebank(data):
    pipeline = learn(list(read_lines(data / "ar-en/train.unsplit.ar.gz")), casing="keep")
    assert round_trip(pipeline, list(read_lines(data / "ar-en/test.unsplit.ar.gz"))) >= 99
    assert token_f_score(pipeline, data.parent / "treebanks/ar_pud-ud-test.conllu.gz") >= 93
