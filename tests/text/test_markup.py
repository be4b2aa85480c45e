"""Inline markup and placeables in one language's text. All of it is synthetic."""

import pickle
import random
import re

import pytest

from neureo.core.storage import write_json
from neureo.data.parallel import stream_pairs
from neureo.text.markup.brackets import read_brackets
from neureo.text.markup.formats import find_pieces
from neureo.text.markup.parsing import Accelerator, Layout, find_accelerator, with_accelerator
from neureo.text.markup.patterns import find_markup
from neureo.text.markup.placeables import NumberStyle, class_of
from neureo.text.markup.reinsertion import SourceWords, TagPlacer, elements_of, guarded, with_tags
from neureo.text.pipeline import TextPipeline
from neureo.text.quotes import written_roles
from neureo.text.settings import CorpusSettings, TextSettings
from neureo.text.tokenizer import Tokens
from neureo.text.tracing import Traced
from neureo.text.version1 import load_pipeline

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
        ("de", "en", "1.234.567.890", "1,234,567,890"),
        ("de", "en", "1.200.100.000", "1,200,100,000"),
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
def test_a_placeable_ends_where_it_ends(english, mark, around):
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
def test_a_translation_makes_no_new_markup(source, tokens, gaps, line):
    given = Tokens(tokens.split(), [gap.strip("_") for gap in gaps])
    assert guarded(given, (), Layout(Traced.of(source))).line == line


@pytest.mark.parametrize(
    ("line", "reordered", "output"),
    [
        ("A B</i> C D<u> E", "A D B C E", "A D B</i><u> C E"),  # halves of pairs keep their order
        ("<b>A B</b> C<x/> D", "A C B D", "<b>A C B</b><x/> D"),  # a lone tag enters no pair
        ("A B c\nd.", "A B c_d_.", "A B\ncd."),  # a line is wrapped at a space
    ],
)
def test_tags_return_into_reordered_words(english, line, reordered, output):
    words = {match[0]: match.span() for match in re.finditer(r"(?<![</])[\w.]", line)}
    gaps, written = map(list, zip(*re.findall("([ _])(.)", f" {reordered}"), strict=True))
    tokens, tags = Tokens(written, [gap.strip("_") for gap in gaps]), english.layout(Traced.of(line)).tags
    origins = [SourceWords({at}, {at}) for at in map(list(words).index, written)]
    slots = TagPlacer(tags, tokens, origins, {}).slots(elements_of(tags, list(words.values())))
    assert with_tags(tokens, tags, slots)[0] == output


@pytest.mark.parametrize(("source", "line"), [("<b>less</b>", "&lt; 5"), ("<b>< 5</b>", "< 5"), ("less", "< 5")])
def test_a_less_than_sign_is_escaped_where_the_input_would_escape_it(english, source, line):
    assert guarded(Tokens(["<", "5"]), (), english.layout(Traced.of(source))).line == line


def test_a_line_with_two_candidates_has_no_accelerator():
    found = [find_accelerator(line, lambda word: True) for line in ("_open it", "_open _it")]
    assert found == [Accelerator(0, 1, "_", "o"), None]


def test_a_new_word_has_an_accelerator_if_it_has_a_capital_and_is_no_identifier():
    found = [find_accelerator(line, {"File"}.__contains__) for line in ("_Zap", "_zap", "File_name")]
    assert found == [Accelerator(0, 1, "_", "Z"), None, None]


@pytest.mark.parametrize(
    ("line", "is_glued", "breaks"),
    [("x2<x/>y", True, True), ("2<x/>.", False, False), ("2<x/>", False, False), ("ab<x/>cd", False, True)],
)
def test_a_tag_is_tight_only_between_two_letters_or_digits(english, line, is_glued, breaks):
    assert english.layout(Traced.of(line)).tags[0][-2:] == (breaks, is_glued)


def test_a_pipeline_is_pickled(english):
    assert pickle.loads(pickle.dumps(english)).encode("HE LEFT 100") == ["he", "left", "⟨number⟩"]


def test_a_quote_closes_before_the_rest_of_a_compound_and_opens_before_a_flag(english):
    roles = written_roles(english.cut("Der „Referer“-Header und »-f«"))
    assert "".join(role for _, role in sorted(roles.items())) == "<><>"


SHOWN = {"inline": "⟨{}⟩", "half": "⟦{}⟧", "break": "⟪{}⟫", "copied": "«{}»", "newline": "⌈{}⌉", "wrap": "⌊{}⌋"}


@pytest.mark.parametrize(
    "marked",
    [
        # HTML and XLIFF
        "⟨<CODE>⟩«it is»⟨</CODE>⟩ ⟨<code>⟩«it <b>is</b>»⟨</code>⟩ ⟨<kbd>⟩ ⟨</kbd>⟩",
        '⟨<ph id="1" disp="a>b"/>⟩it⟨<ph id="2">x</ph>⟩ ⟨<script>if (a<b) f("</p>")</script>⟩',
        "⟨<a href=http://a.b/?c=1&d='e'>⟩it⟨</A>⟩ if a <b then ⟨<i>⟩it⟨</i>⟩",
        '⟨<sm id="a" translate="no"/>⟩«it»⟨<em startRef="a"/>⟩ ⟨<em>⟩is⟨</em>⟩ ⟦<sm id="b"/>⟧',
        '⟨<mrk mtype="protected">⟩«it is»⟨</mrk>⟩ ⟨<i class="a notranslate">⟩«it»⟨</i>⟩ ⟨<code translate>⟩it⟨</code>⟩',
        '⟪<p translate=NO>⟫«it »⟨<b translate="yes">⟩is⟨</b>⟩« it»⟪</p>⟫',
        '⟨<bpt id="7" rid="1">&lt;b&gt;</bpt>⟩it⟨<ept id="8" rid="1">&lt;/b&gt;</ept>⟩',
        "⟨<0>⟩it⟨</0>⟩ ⟨<Ärger>⟩it⟨</Ärger>⟩ <file name> <title> <i or j, k> ⟨<!-- <b> -->⟩ <!-- it ⟦<br>⟧",
        "⟦<a>⟧ ⟦<b>⟧ ⟦</a>⟧ ⟦<i>⟧ ⟨<u>⟩it⟨</u>⟩ ⟦</b>⟧ ⟦</i>⟧ ⟨<![CDATA[⟩it⟨]]>⟩",
        '⟨<a title="*it* is">⟩it⟨</a>⟩ 5 %⟨<x id="1"/>⟩ %⟨<s>⟩it⟨</s>⟩',
        # Markdown
        "⟨>⟩ ⟨-⟩ ⟨[ ]⟩ ⟨**⟩it ⟨_⟩is⟨_⟩⟨**⟩ ⟨*⟩⟨**⟩it⟨**⟩⟨*⟩ ⟨~~⟩it⟨~~⟩ ⟨**⟩f⟨**⟩ile⟨[^1]⟩",
        "«`<b>`» and «`` a`*b* ``» «<http://a.b/_c_>» «<a@b.org>»",
        '⟨[⟩⟨![⟩it ⟨*⟩is⟨*⟩⟨](a.png)⟩⟨](file:c_(d) "e")⟩ ⟨[⟩it⟨][1]⟩ «[it][]» [1] a[i][j] [-v][FILE]',
        r"⟦\*⟧it⟦\*⟧ «max\_size» C:\*.txt",
        r"⟪|⟫ it ⟦\|⟧ is ⟪|⟫ «`a|b`» ⟪|⟫",
        "⟪|:--|--:|⟫⌈\n⌉⟪[it]: http://a.b/c⟫",
        "`-a' takes «`it`», not «`f('a')`»⌈\n⌉⟪```sh⟫",
        "⟨1.⟩ 2. 2020 `this' or `that' *.c *.h Lehrer*innen und Schüler*innen __init__ %*d %*s a/**/*.c 2**8 or 2**9",
        # printf
        "«%,d» «%(,.2f» «% s» «%<s» «%<PRIu64>» «%(user.name)s» «%11» «%1$,d» («%-,10d») «%08<PRIx64>».",
        "50%,d %<static%> %<s%> 5 % s. o. %10s %10.2f %(d)s a.org/%20 %%11",
        # ICU
        "⟪{n, plural, one {⟫it {{ name }}⟪} other {⟫«#» «'{it}'» it''s {a}⟪}}⟫ #",
        "⟪{g, select, a {⟫it # '#'⟪} other {⟫⟪{n, plural, =0 {⟫⟪} other {⟫«#»⟪}}⟫⟪}}⟫",
        "use «'{'» and «'}'» in '{name}'",
        # Subtitles
        r"⟦{\an8}⟧⟨{\i1}⟩it⟨{\i0}⟩⌈\N⌉⟨<c.yellow>⟩It⟨</c>⟩ ⟦<00:00:01.000>⟧",
        "⟪00:02:07,250 --> 00:02:09,875⟫",
        # Line breaks
        r"it.⌈\n⌉He⌈ \r\n⌉⌈\t⌉it B:⌈\n⌉He C:\new\tmp Software\Wine\new \tmp \\n '\n'",
        "he said ⟨**⟩that⟨**⟩⌊\n⌋it is,⌊  \r\n  ⌋the end.⌈\n⌉he left⌈\n⌉The end.",
        "the file⌈\n⌉the end⌈\n⌉⌈\n  ⌉⟨-⟩ it is⌈\\\n⌉⟨-⟩ the end.",
    ],
)
def test_markup_is_found_as_its_format_defines_it(english, marked):
    line = shown = marked.translate(dict.fromkeys(map(ord, "⟨⟩⟦⟧⟪⟫«»⌈⌉⌊⌋")))
    for start, end, kind, _ in reversed(find_pieces(line, english.steps.truecaser)):
        shown = shown[:start] + SHOWN[kind].format(line[start:end]) + shown[end:]
    assert shown == marked


def test_two_digits_after_a_per_cent_sign_are_a_number_where_the_text_writes_percentages_so(english):
    turkish = TextPipeline.learn(["fiyat %15 arttı"], "tr", TextSettings())
    assert (english.encode("%11"), turkish.encode("%11")) == (["⟨string⟩"], ["%", "11"])


def test_the_pieces_of_any_text_lie_apart_and_nest(english):
    rng = random.Random(2)
    parts = r"""<b> </b> <i x="> </i> <code> </code> <ph> </ph> <!-- --> < > " ' * ** _ ` [ ![ ](a) ] \ \n { } # | %, d
        &#99999999999; {n,plural,a{ }b{ {\i1} {\i0} it é <![ <? ~~ -""".split()  # noqa: SIM905
    for _ in range(1500):
        line = "".join(rng.choice([rng.choice(parts)] * 5 + [" ", " ", "\n"]) for _ in range(rng.randrange(16)))
        done, opened = 0, []
        for piece in find_pieces(line, english.steps.truecaser):
            assert done <= piece.start < piece.end <= len(line), line
            done = piece.end
            if piece.opens:
                opened.append(piece)
            elif piece.partner is not None:
                assert opened.pop()[::3] == (piece.partner, piece.start), line
        assert not opened, line


def test_a_number_before_a_slash_is_no_address_but_a_stored_pipeline_keeps_its_tokens(english, tmp_path):
    stored = english.steps.model_dump(exclude={"recases_tokens": True, "direction_marks": True, "clock": True})
    del stored["rules"]["checks_octets"]
    write_json(tmp_path / "pipeline.json", stored | {"version": 3})
    line = "1.234.567.890/day 10.0.255.1/a"
    assert english.encode(line) == ["⟨number⟩", "/", "day", "⟨address⟩"]
    assert load_pipeline(tmp_path).encode(line) == ["⟨address⟩", "⟨address⟩"]


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("pairs.tsv", "\u200f{0}\t{1}"),
        ("pairs.csv", '"{0}",\u200f"{1}"\u200f'),
        ("pairs.txt", "{0} ||| {1}"),
        ("pairs.jsonl", '\u200f{{"translation": {{"en": "{0}", "he": "{1}"}}}}'),
    ],
)
def test_only_a_raw_target_keeps_its_direction_marks(name, row, tmp_path):
    (tmp_path / name).write_text(row.format("\u200e%s sees", "\u200f%s ר\u200fואה") + "\n", "utf-8-sig")
    for raw, target in ((True, "\u200f%s רואה"), (False, "%s רואה")):
        assert list(stream_pairs(CorpusSettings(file=tmp_path / name), ("en", "he"), raw=raw)) == [
            (1, "%s sees", target)
        ]


TIMES = [
    *((f"Es endet um {hour} Uhr.", f"It ends at {hour} a.m.") for hour in (6, "7:30", 9, "10:15")),
    *((f"Bis {hour + 12}{minutes} Uhr.", f"Until {hour}{minutes} p.m.") for hour, minutes in ((1, ""), (5, ":30"))),
    *((f"Es endet um {hour + 12} Uhr.", f"It ends at {hour} p.m.") for hour in (2, 3)),
    *((f"Um {hour} Uhr.", f"At {hour} o'clock.") for hour in (4, 5)),
    *[("Um 2 Dezibel.", "By 2 decibels."), ("Um 9:30 Uhr BST.", "At 9:30 BST.")] * 5,
    *[("Bis Mai, 3 Tore um 300.", "Until May, 3 goals at 300.")] * 9,
]


def clock_of(pairs):
    lines = list(zip(*pairs, strict=True))
    source, target = (TextPipeline.learn(side, "en", TextSettings()) for side in lines)
    return target.with_clock(source, *lines).steps.clock


def test_the_words_of_a_twelve_hour_clock_are_learned_from_hours_that_differ():
    clock = clock_of(TIMES)
    assert (clock.to_twelve, clock.side, clock.morning, clock.afternoon) == (True, 1, ["a.m."], ["p.m."])
    assert clock_of([(german, german) for german, _ in TIMES]) is None


@pytest.mark.parametrize(("found", "mended"), [("15 a.m.", "3 p.m."), ("3 p.m.", "3 p.m."), ("9:30 a.m.", "9:30 a.m.")])
@pytest.mark.parametrize("pairs", [TIMES[:1], [(english, english) for _, english in TIMES]])
def test_without_evidence_only_an_impossible_time_is_changed(pairs, found, mended):
    assert clock_of(pairs).converted(found.split(), found.split(), [{0}, {1}]) == mended.split()


@pytest.mark.parametrize(
    ("source", "found", "mended"),
    [
        ("18:45 Uhr", "18:45 a.m.", "6:45 p.m."),
        ("21 Uhr", "21 p.m.", "9 p.m."),
        ("21 Uhr .", "21 p.m. .", "9 p.m ."),
        ("12:30 Uhr", "12:30 a.m.", "12:30 p.m."),
        ("0.30 Uhr", "0.30 p.m.", "12.30 a.m."),
        ("09:30 Uhr", "09:30 p.m.", "09:30 a.m."),
        ("14-18 Uhr", "14-18 a.m.", "2-6 p.m."),
        ("9:30 abends", "9:30 p.m.", "9:30 p.m."),
        ("9 Uhr", "9 p.m.", "9 a.m."),
        ("18 Tore", "18 goals", "18 goals"),
        ("6:45 p.m.", "6:45 Uhr", "18:45 Uhr"),
        ("12:05 a.m.", "12:05 Uhr", "0:05 Uhr"),
        ("9-5 p.m.", "9-5 Uhr", "9-17 Uhr"),
        ("6 p.m.", "6 abends", "6 abends"),
    ],
)
def test_a_time_stays_in_its_half_of_the_day(source, found, mended):
    clock = clock_of([pair[::-1] for pair in TIMES] if source.endswith("m.") else TIMES)
    assert clock.converted(source.split(), found.split(), [{at} for at in range(len(found.split()))]) == mended.split()


def test_only_a_bare_number_of_two_digits_is_a_word_of_its_own():
    assert list(map(class_of, ["42", "-5", "100"])) == [None, "⟨number⟩", "⟨number⟩"]
