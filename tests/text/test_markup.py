"""Marks in one language's text. All of it is synthetic."""

import pickle

import pytest

from neureo.text.markup.brackets import read_brackets
from neureo.text.markup.parsing import Accelerator, Layout, with_accelerator
from neureo.text.markup.patterns import find_markup
from neureo.text.markup.placeables import NumberStyle
from neureo.text.markup.reinsertion import guarded
from neureo.text.pipeline import TextPipeline
from neureo.text.quotes import written_roles
from neureo.text.settings import TextSettings
from neureo.text.tokenizer import Tokens
from neureo.text.tracing import Traced

ENGLISH = ["He said that it is the end of it, and he left the file for the dept. Five and the dept. Six of it."] * 3
NUMBERS = {
    "en": "1.5 and 12,000", "de": "1,5 und 12.000", "fr": "1,5 et 12\u202f000", "ch": "1.5 und 12'000",
    "hi": "१.५ और १२,००,०००", "none": "12 and 1990",
}  # fmt: skip


@pytest.fixture(scope="module")
def english():
    return TextPipeline.learn(ENGLISH, "en", TextSettings())


@pytest.mark.parametrize(
    ("source", "target", "number", "written"),
    [
        ("de", "en", "1.234.567,89", "1,234,567.89"),
        ("de", "en", "3628,36", "3628.36"),
        ("de", "en", "1,5-2,125", "1.5-2.125"),
        ("en", "fr", "41,250", "41\u202f250"),
        ("fr", "de", "5 100", "5.100"),
        ("ch", "de", "7'500.25", "7.500,25"),
        ("en", "hi", "1,234,567.5", "१२,३४,५६७.५"),
        ("hi", "en", "१२,३४,५६७", "1,234,567"),
        ("none", "en", "1.234,5", "1,234.5"),
        *(("de", "en", same, same) for same in ("3.5", "1.2.2020", "1,2,3", "5 100", "0.125", "192.168.100.200")),
        ("none", "de", "1,234", "1,234"),
        ("de", "none", "1.234,5", "1.234,5"),
    ],
)
def test_a_number_keeps_its_value_or_is_copied(source, target, number, written):
    source, target = (NumberStyle.learn([NUMBERS[name]]) for name in (source, target))
    assert target.rewritten(number, source) == written


@pytest.mark.parametrize(
    "mark",
    [
        *("%s", "%-08.3f", "%*.*s", "%2$*1$d", "%'d", "% d", "%#llx", "%zu", "%I64d", "%(a_b)05d", "%@", "%PATH%"),
        *("{}", "{0:>8.2f}", "{{ user.name }}", "${name}", "$(name)", "%{count}", "{n, number, integer}"),
        *("https://a.org/b_(c)?d=1&e=%20#f", "a.org", "sub.a.co/b/", "a.de:8080", "x.y+z@a.org", "1\u00a0000,5"),
    ],
)
@pytest.mark.parametrize("around", ["see # now", "(#).", "「#」、", "詳細は#を参照。", "#에서"])
def test_a_mark_ends_where_it_ends(english, mark, around):
    if around == "#에서" and mark[0] not in "has":
        around = "#, 에서"
    line = around.replace("#", mark, 1)
    assert mark in english.tokenize(line)
    assert [line[start:end] for start, end, _ in find_markup(line)] == [mark]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("50% of 5 % of 100%", "50 % of 5 % of ⟨number⟩ %"),
        ("in 1990, 2,5 of %d at a.org by %1", "in ⟨year⟩ , ⟨decimal⟩ of ⟨count⟩ at ⟨address⟩ by ⟨string⟩"),
        ("off_t a * b * c R&D __init__ *.c *.h", "off_t a * b * c R&D __init__ *.c *.h"),
        ("<file> <b> it </i> <br> (1) of", "<file> it ( 1 ) of"),
        ('<ph id="1">&lt;b&gt;</ph>f_ile fi&shy;le e&#110;d', "file file end"),
        ("(1) the\u1361end\u200bof \ufb01le\u2011end", "the end of file-end"),
    ],
)
def test_what_the_models_see(english, line, words):
    assert english.encode(line) == words.split()


@pytest.mark.parametrize(
    "line",
    [
        'He left. | "It is the end." | He said it! | Zorro left.',
        '"Is it?" Zorro said. | It is (he said. He left) the end.',
        "Mr. Zorro of the dept. Five left at 5. Zorro J. Smith too. it is",
        "猫だ。|彼は「犬だ。鳥だ。」と言った。|本当？",
    ],
)
def test_sentences_start_where_it_is_sure(english, line):
    tokens = english.cut(line.replace("|", ""))
    starts = [len(english.tokenize(line[:at].replace("|", ""))) for at, sign in enumerate(line) if sign == "|"]
    assert english.sentence_starts(tokens) == starts


def test_a_zero_width_space_parts_words_only_where_the_text_has_them(english):
    khmer = TextPipeline.learn(["ខ្ញុំ\u200bទៅ\u200bផ្សារ"] * 3, "km", TextSettings(tokenizer="moses"))
    assert (khmer.tokenize("ទៅ\u200bផ្សារ"), english.tokenize("ទៅ\u200bផ្សារ")) == (["ទៅ", "ផ្សារ"], ["ទៅផ្សារ"])
    assert khmer.decode(["ទៅ", "ខ្ញុំ"]) == "ទៅ\u200bខ្ញុំ"


def test_a_sign_that_stands_inside_many_words_is_a_letter(english):
    lines = [f"{first}+{second}+ +{first} ne" for first in "kmnpt" for second in "kmnpt"]
    assert TextPipeline.learn(lines, None, TextSettings()).tokenize("m+k+ +k+, 1 + 1") == "m+k+ +k+ , 1 + 1".split()  # noqa: SIM905
    assert english.tokenize("m+k+") == ["m+k", "+"]


def test_an_elided_word_keeps_its_apostrophe_before_a_space():
    french = TextPipeline.learn(["l'homme qu'il voit", "c'est l' eau et la mer"] * 3, "fr", TextSettings())
    assert french.tokenize("L' eau, est-ce qu’ il") == ["L'", "eau", ",", "est-ce", "qu’", "il"]
    assert french.tokenize("'la mer' et 'l'") == ["'", "la", "mer", "'", "et", "'", "l", "'"]


def test_brackets_and_quotes_are_paired():
    words = ["1", ")", "(", '"', "a", "'", "b", "'", '"', ")", "workers", "'", "「", "c", "」", "["]
    bits, pairs = read_brackets(words)
    assert pairs == [(5, 7), (3, 8), (2, 9), (12, 14)]
    assert [at for at, bit in enumerate(bits) if bit] == [1, 2, 3, 5, 7, 8, 9, 12, 14, 15]


def test_an_accelerator_is_appended_where_no_key_types_a_letter():
    assert with_accelerator(["開く", "..."], [0, 1], Accelerator(0, 1, "&", "o")) == ["開く(&O)", "..."]


@pytest.mark.parametrize(
    ("source", "tokens", "gaps", "line"),
    [
        ("100 am 5. Mai", "May 5 100", "   ", "May 5, 100"),
        ("500 und 1", "1 , 500", " __", "1, 500"),
        ("%d Prozent", "%d %", " _", "%d%%"),
    ],
)
def test_a_translation_makes_no_new_marks(source, tokens, gaps, line):
    given = Tokens(tokens.split(), [gap.strip("_") for gap in gaps])
    assert guarded(given, (), Layout(Traced.of(source))).line == line


def test_a_pipeline_is_pickled(english):
    assert pickle.loads(pickle.dumps(english)).encode("HE LEFT 100") == ["he", "left", "⟨number⟩"]


def test_a_quote_closes_before_the_rest_of_a_compound_and_opens_before_a_flag(english):
    roles = written_roles(english.cut("Der „Referer“-Header und »-f«"))
    assert "".join(role for _, role in sorted(roles.items())) == "<><>"
