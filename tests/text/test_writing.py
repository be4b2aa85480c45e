"""Raw text to words and back. All the text here is synthetic."""

import json
from functools import cache

import pytest
from hypothesis import example, given, seed
from hypothesis import strategies as st

from neureo.data.reader import read_lines
from neureo.text.characters import WORD_SEPARATORS
from neureo.text.pieces import Pieces, longest_matches
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import TextSettings
from neureo.text.version1 import load_pipeline

TEXTS = {
    "en": ['She said: "It isn\'t here", and paid $5 for 5% of the tea (or more).', "Is it John? It is: the tea."],
    "de": ["Er sagte: „Es kostet 5 € pro Tag“, also 5 % mehr.", "Wie geht’s? Gut, sagte er (oder sie)."],
    "fr": ["Il dit\u00a0: «\u00a0L’eau est là\u00a0», et l’ami part\u202f!", "Est-il là\u202f? Oui, il y a 5,50 €."],
    "tr": ["Dün iki kedi Ankara'da ılık süt içti.", "İki kedi %50 ılık geldi.", "Ilık süt iyi."],
    "nl": ["Het ijs is 's avonds koud.", "IJs en auto's."],
    "fi": ["Se on EU:n asia, klo 10.30."],
    "uk": ["Він купив п'ять яблук — і «пішов»."],
    "he": ["ג'ירפה של צה\"ל, אמר."],
    "hi": ["वह स्कूल जाता है।"],
    "ja": ["彼は「猫が好き」と言った。", "私はiPhoneを3台買いました！"],
    "th": ["เขาไปโรงเรียน แล้วกลับบ้าน"],
}
WHOLE = (
    "%s %1$s %(name)s %.2f {0} {{user.name}} ${HOME} $PATH file_name.txt src/main.py /usr/bin/env C:\\Temp\\a.txt "
    "*.txt .gitignore --keep-going 20°C m² km/h mg/dl 1990–95 10:30 3,000.5 @user #tag a.b@example.org C++ C# AT&T "
    "std::map print() https://example.org/a?b=1&c=%20 <b> &nbsp; 👍🏽 🇩🇪 ❤️ 👨‍👩‍👧 1️⃣ Lehrer*innen col·legi 北京大学"
)


@cache
def learned(language, **settings):
    if language is None:
        return TextPipeline()
    return without_classes(TextPipeline.learn(TEXTS[language] * 5, language, TextSettings(**settings)))


def without_classes(pipeline):
    """Only a translation's links lead back from a class to its number."""
    return TextPipeline(pipeline.steps.model_copy(update={"classes": False}), pipeline.pieces)


def translated(line, source, target, words=None):
    """What `target` writes for these words, by default the input's own."""
    reading = source.read(source.cut(line))
    return target.decode(words.split() if words else reading.words, original=reading.original)


_SNIPPETS = [
    *" \t\u00a0.,:-'’\"“„«»「%$€\u2040\u2581\uffed\u0301İIıß猫",
    "The",
    "tea",
    "l'",
    "www.",
    *WHOLE.split(),
]
_PIPELINES = [
    (None, {}),
    ("en", {}),
    ("fr", {}),
    ("tr", {}),
    ("ja", {}),
    ("de", {"tokenizer": "sentencepiece"}),
    ("de", {"tokenizer": "spaces"}),
]


@pytest.mark.parametrize(("language", "settings"), _PIPELINES)
@seed(1)
@given(st.lists(st.sampled_from(_SNIPPETS) | st.characters(codec="utf-8"), max_size=30).map("".join))
@example("the TEA ,is'here ” . x")
def test_detokenising_undoes_tokenising(language, settings, line):
    pipeline = learned(language, **settings)
    spaces = dict.fromkeys(map(ord, WORD_SEPARATORS), " ")
    written, wanted = translated(line, pipeline, pipeline), pipeline.normalized(line)
    assert written.translate(spaces).split() == wanted.translate(spaces).split()


@pytest.mark.parametrize("language", TEXTS)
def test_the_words_alone_are_written_as_in_training(language):
    pipeline = learned(language)
    assert [pipeline.decode(pipeline.encode(line)) for line in TEXTS[language]] == TEXTS[language]


@pytest.mark.parametrize(
    ("language", "words", "line"),
    [
        ("de", 'er sagte : " Tee kostet 7 € je Tasse " .', "Er sagte: „Tee kostet 7 € je Tasse“."),
        ("fr", '" l\' or " est là ?', "«\u00a0L’or\u00a0» est là\u202f?"),
        ("tr", "iyi kedi % 20 geldi . ışık", "İyi kedi %20 geldi. Işık"),
        ("nl", "ijzer is koud", "IJzer is koud"),
        ("ja", '" 犬 " は 2 匹 。', "「犬」は2匹。"),
        ("en", "the workers ' tea , he said . \"", "The workers' tea, he said.\""),
        ("en", "file.txt is here . привет is too", "file.txt is here. привет is too"),
        (None, "it 's 5 € a day , or $ 7 ( net )", "it's 5 € a day, or $7 (net)"),
    ],
)
def test_new_sentences_follow_the_text(language, words, line):
    assert learned(language).decode(words.split()) == line


@pytest.mark.parametrize("language", [None, "de", "fr"])
def test_what_must_be_copied_is_one_token(language):
    assert learned(language).tokenize(WHOLE) == WHOLE.split()
    assert learned(language).tokenize("(file_name.txt, 20°C).") == ["(", "file_name.txt", ",", "20°C", ")", "."]


def test_the_habits_of_the_source_language_stay_behind():
    assert translated('"John: 5%?"', learned("en"), learned("fr")) == "«\u00a0John\u00a0: 5%\u202f?\u00a0»"
    assert translated("„John“, 5 %", learned("de"), learned("en")) == '"John", 5%'


def test_what_is_unusual_in_the_input_is_kept():
    line = "See a[0]>b,c or JOHN +/- O’Brien"
    assert translated(line, learned("en"), learned("de")) == line


def test_a_run_in_another_script_is_kept():
    assert translated("私はNew York Timesを", learned("ja"), learned("en"), "in New York Times") == "In New York Times"
    assert translated("鳥類猫が", learned("ja"), learned("en")) == "鳥類猫が"


def test_the_side_of_an_apostrophe_is_learned_without_a_language_code():
    lines = [f"l'{word} d'{word}" for word in ("aigua", "home", "any", "illa", "hora", "est", "or")]
    assert TextPipeline.learn(lines, None, TextSettings()).tokenize("l'amic") == ["l'", "amic"]


def test_a_model_of_segmented_text_finds_its_words_in_raw_text():
    assert longest_matches("私は鳥類が好き", {"私", "は", "が", "好", "好き"}) == ["私", "は", "鳥類", "が", "好き"]


def test_a_pipeline_of_version_1_keeps_its_rules(tmp_path):
    (tmp_path / "pipeline.json").write_text(json.dumps({"language": "de"}))
    pipeline = load_pipeline(tmp_path)
    words = pipeline.encode("„geht's“ %s 5 € je")
    assert words == ['"', "geht", "'", "s", '"', "%", "s", "5", "€", "je"]
    assert pipeline.decode(words[5:]) == "% s 5 €je"
    assert pipeline.encode("&apos;s 1\u00a0000", tokenized=True) == ["&apos;s", "1", "000"]


def test_a_pipeline_of_version_1_keeps_its_pieces(tmp_path):
    pieces, line = Pieces.learn(TEXTS["ja"] * 5, 200), "私は iPhone を 買いました。"
    (tmp_path / "pipeline.json").write_text(json.dumps({"moses": False, "pieces": True}))
    (tmp_path / "pieces.model").write_bytes(pieces.model)
    pipeline = load_pipeline(tmp_path)
    assert pipeline.encode(line) == pieces.split(line)
    assert ["".join(parts) for parts in pipeline.read(pipeline.cut(line)).parts] == [
        "私は",
        "▁iPhone",
        "▁を",
        "▁買いました。",
    ]
    assert pipeline.decode(pieces.split(line)) == line


@pytest.mark.parametrize("name", ["news.de", "news.en", "un.ar"])
def test_unseen_real_lines_come_back_through_two_sides(data, name):
    lines = list(read_lines(data / "raw" / f"{name}.gz"))
    source, target = (
        without_classes(TextPipeline.learn(lines[:800], name[-2:], TextSettings(normalize_arabic=False))) for _ in "st"
    )
    assert sum(translated(line, source, target) == line for line in lines[-400:]) >= 390
