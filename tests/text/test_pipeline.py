import json

import pytest

from neureo.core.errors import InputError
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import TextSettings
from neureo.text.version1 import load_pipeline

ENGLISH = [
    "The cat saw the dog in Berlin.",
    'She said: "The iPhone isn\'t here."',
    "Then she left Berlin with an iPhone.",
]
GERMAN = ["Die Arbeit und der Markt und die Reform."] * 4 + ["Die Arbeitsmarktreform kommt."]
JAPANESE = ["猫が好きです。", "私は iPhone を買いました。", "犬が好きですか？"] * 5
ODD = ["x", "|", "|||", "<s>", "</s>", "<unk>", "[x]", "&amp;", "&#124;", '"', "'", "\\", "\\n", "a\\b"]


@pytest.fixture
def learn(tmp_path):
    def stored_and_loaded(lines, language, tokenized=False, reversible=True, **settings):
        pipeline, words = TextPipeline.learn_and_encode(
            lines, language, TextSettings(**settings), tokenized, reversible
        )
        pipeline.save(tmp_path / "text")
        loaded = load_pipeline(tmp_path / "text")
        assert loaded.encode_all(lines, tokenized) == words
        return loaded

    return stored_and_loaded


def test_first_words_get_their_true_case_and_their_capital_back(learn):
    pipeline = learn(ENGLISH, "en")
    assert " ".join(pipeline.encode(ENGLISH[1])) == 'she said : " the iPhone isn \'t here . "'
    assert pipeline.encode("Berlin SAW Zorro") == ["Berlin", "saw", "Zorro"]
    for line in [*ENGLISH, "iPhone in. The dog left.", '"The dog?" she said.', ""]:
        assert pipeline.decode(pipeline.encode(line)) == line


def test_lowercase_text_is_not_capitalised(learn):
    pipeline = learn(["the cat sat ."], "en", tokenized=True)
    assert pipeline.decode(pipeline.encode("The cat sat.")) == "the cat sat."


@pytest.mark.parametrize(("casing", "words"), [("lower", ["the", "berlin"]), ("keep", ["The", "Berlin"])])
def test_other_casings(learn, casing, words):
    assert learn(ENGLISH, "en", casing=casing).encode("The Berlin") == words


@pytest.mark.parametrize(
    "line",
    [
        'a | b ||| <unk> [x] &amp; &#124; "c" \\ \\x a\\b',
        "See https://example.org/a?b=1, or write to a.b@example.org at 10:30.",
        "AT&T's C++ runs at 3.5 km/h (50%) for $2,000... DOTMULTI Qxq",
        "نعم، لماذا؟ می\u200cخواهم",
    ],
)
def test_raw_text_comes_back(line):
    assert TextPipeline().decode(TextPipeline().encode(line)) == line


def test_typographic_quotes_become_plain():
    assert TextPipeline().encode("“Don’t”") == ['"', "Don", "'t", '"']


@pytest.mark.parametrize("split", [None, "compounds", "clitics"])
def test_tokenised_text_keeps_odd_tokens(learn, split):
    words = [*(word for word in ODD if "&" not in word), "&", "+", "c++", "+49", "\uffed", "The"]
    pipeline = learn([" ".join(words)], "en", tokenized=True, split=split)
    assert pipeline.encode(" ".join(words), tokenized=True) == words
    assert pipeline.decode(words, tokenized=True) == " ".join(words)


def test_tokenised_text_is_unescaped_once(learn):
    pipeline = learn(["it &apos;s &amp;lt; 10\u00a0000"], "en", tokenized=True)
    assert pipeline.encode("it &apos;s &amp;lt; 10\u00a0000", tokenized=True) == ["it", "'s", "&lt;", "10\u00a0000"]


def test_a_script_without_spaces_gets_pieces(learn):
    pipeline = learn(JAPANESE, None)
    for line in (JAPANESE[1], "鳥が <unk> ||| 好きです。"):
        assert len(pipeline.encode(line)) > len(line.split())
        assert pipeline.decode(pipeline.encode(line)) == line


def test_korean_keeps_its_words_without_a_language_code(learn):
    line = "나는 학교에 갑니다."
    pipeline = learn([line], None)
    assert pipeline.encode(line) == ["나는", "학교에", "갑니다", "."]
    assert pipeline.decode(pipeline.encode(line)) == line


def test_compounds_split_into_known_words(learn):
    pipeline = learn(GERMAN, "de", reversible=False, split="compounds")
    assert pipeline.encode("Arbeitsmarktreform Marktplatz") == ["Arbeit", "Markt", "Reform", "Marktplatz"]
    assert pipeline.encode("EU-Marktreform Jean-Luc Markt-") == ["EU", "Markt", "Reform", "Jean-Luc", "Markt-"]


def test_a_frequent_compound_stays_whole(learn):
    assert learn([*GERMAN, "Marktreform " * 5], "de", split="compounds").split_word("Marktreform") == ["Marktreform"]


def test_compounds_of_a_target_side_are_joined_again(learn):
    pipeline = learn(GERMAN, "de", split="compounds")
    words = pipeline.encode("Die Arbeitsmarktreform.")
    assert words[1:] == ["Arbeits\uffed", "markt\uffed", "Reform", "."]
    assert pipeline.decode(words) == "Die Arbeitsmarktreform."
    assert pipeline.decode(["Markt\uffed", "."]) == "Markt."


@pytest.mark.parametrize(
    "change",
    [{"command": "ls"}, {"truecaser": 3}, {"splitter": {"kind": "compounds", "counts": {"a": -1}}}, {"pieces": True}],
)
def test_a_damaged_pipeline_is_refused(tmp_path, change):
    (tmp_path / "pipeline.json").write_text(json.dumps(change))
    (tmp_path / "pieces.model").write_text("junk")
    with pytest.raises(InputError, match="damaged"):
        load_pipeline(tmp_path)
