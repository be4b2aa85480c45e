"""Inline markup and placeables, from input to output. The synthetic model's table is out to lose and invent them."""

import random
import re
from collections import Counter
from dataclasses import replace

import pytest

from neureo.text.markup.patterns import find_markup
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import TextSettings
from neureo.translator.loading import load_moses
from neureo.translator.source import SourceReader
from neureo.translator.translator import Translator

GERMAN = [
    "Der Bauer hat die Brücke und die Straße gemalt, und der Bauer hat 12.000 Bäume (1,5 Tonnen) gezählt.",
    "Die Firma sagte: „Wir wollen es anwenden und nicht öffnen“, z. B. laut Abs. Drei und Abs. Vier hier.",
]
ENGLISH = [
    "The farmer has painted the bridge and the street, and the farmer has counted 12,000 trees (1.5 tons).",
    'The company said: "We want to apply it and not open it".',
]
RIGHT = """der=the; die=the; Bauer=farmer; Firma=company; hat=has; Brücke=bridge; Straße=street; gemalt=painted;
und=and; Bäume=trees; anwenden=apply; öffnen=open; nicht=not; .=.; ,=,; !=!; ?=?; (=(; )=); "="; ⟨number⟩=⟨number⟩;
⟨string⟩=⟨string⟩; ⟨count⟩=⟨count⟩; 5=5; Mai=5 月; <Datei>=<file>; AG=& Co;
jedoch=However; Klaus '=Klaus 's; EU=Union ( EU ); dessen=d'; Uhr=a.m.; 「=『; 」=」"""
# They score better than the right ones.
WRONG = """Brücke=bridge ⟨string⟩; Bäume=⟨number⟩ trees; ⟨number⟩ Bäume=trees; ⟨string⟩=the; ⟨count⟩=⟨string⟩; 5=7;
5=the; Firma=( company; ( die=the; ( Bauer )=) farmer (; "=the; und=" and; Turm=⟨year⟩ tower; <Datei>=the;
der Bauer=the 5 farmer; EU=" Union "; EU=Union ( EU ]; EU=Union ) EU (; " Wald=' forest"""
SWAPS = """\
die Brücke gemalt ||| painted the bridge ||| 1 ||| 0-1 1-2 2-0
der Bauer ||| farmer ||| 0.0001 ||| 1-0
⟨number⟩ von ⟨number⟩ ||| of ⟨number⟩ , ⟨number⟩ ||| 1 ||| 0-3 1-0 2-1
⟨string⟩ von ⟨string⟩ ||| ⟨string⟩ 's ⟨string⟩ ||| 1 ||| 0-2 1-1 2-0
"""
INI = """[distortion-limit]\n6\n[feature]\nUnknownWordPenalty\nWordPenalty\nDistortion
PhraseDictionaryMemory name=Table num-features=1 path=table\n[weight]\nWordPenalty0= 0\nDistortion0= 1\nTable= 1\n"""


@pytest.fixture(scope="module")
def old_model(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("marks"), [SWAPS]
    for pairs, score in ((RIGHT, 0.5), (WRONG, 0.9)):
        for source, target in (pair.split("=") for pair in re.split(r";\s", pairs)):
            rows.append(f"{source} ||| {target} ||| {0.01 if '5 farmer' in target else score} ||| 0-0\n")
    (folder / "table").write_text("".join(rows), "utf-8")
    (folder / "moses.ini").write_text(INI)
    return load_moses(folder / "moses.ini")


@pytest.fixture(scope="module")
def model(old_model):
    source, target = (
        TextPipeline.learn(lines * 3, code, TextSettings()) for lines, code in ((GERMAN, "de"), (ENGLISH, "en"))
    )
    return replace(old_model, source_text=source, target_text=target)


def translator(model, xml_input=None, glossary=None, engine="compiled", **search):
    reader = SourceReader(model, xml_input, glossary and glossary.items())
    return Translator(model, engine, threads=1, search=search, reader=reader)


@pytest.mark.parametrize(
    ("line", "output"),
    [
        ("Die Firma hat <b>die Brücke</b> gemalt.", "The company has painted <b>the bridge</b>."),
        ("Die Firma hat die Brücke <i>gemalt</i>.", "The company has <i>painted</i> the bridge."),
        (
            "<p>Die <a href='x' title=\"die Firma\">Firma <b>hat</b></a>.</p>",
            "<p>The <a href='x' title=\"die Firma\">company <b>has</b></a>.</p>",
        ),
        ('Die Firma hat die Brücke<x id="2"/> gemalt.', 'The company has painted the bridge<x id="2"/>.'),
        ('Hat die Brücke <bx id="1"/>gemalt<ex id="1"/>', 'Has <bx id="1"/>painted<ex id="1"/> the bridge'),
        (
            '<g id="1"> Firma<g id="2">, </g>Bauer<g id="3"> </g></g>',
            '<g id="1"> Company<g id="2">, </g>farmer<g id="3"> </g></g>',
        ),
        ("Die <b>B</b>rücke, CO<sub>2</sub>, 2014<sup>7</sup>", "The <b>bridge</b>, CO<sub>2</sub>, 2014<sup>7</sup>"),
        ("<li>Die Firma</li><li>Die Brücke</li>", "<li>The company</li><li>The bridge</li>"),
        ("<b>Firma AG</b>", "<b>Company &amp; Co</b>"),
        ("<br/> <!-- die Firma -->", "<br/> <!-- die Firma -->"),
        ("Die <Datei> und <Ordner>", "The <file> and <Ordner>"),
        ("2. Hat die [Brücke](http://a.b/die_(x)) **gemalt**", "2. Has the [bridge](http://a.b/die_(x)) **painted**"),
        ("2. Die Brücke <i>gemalt</i>", "2. <i>Painted</i> the bridge"),
        ("<i>Die Brücke</i> gemalt <br/>", "Painted <i>the bridge</i> <br/>"),
        ("- Die `die Firma` und <code>der Bauer</code>", "- The `die Firma` and <code>der Bauer</code>"),
        ("{n, plural, one {# Bauer} other {# Bäume}}", "{n, plural, one {# farmer} other {# trees}}"),
        ("Die Brücke: %-5.*s, %2lus, ${name}, {0, number}", "The bridge: %-5.*s, %2lus, ${name}, {0, number}"),
        ("<code>die Brücke</code> hat", "<code>die Brücke</code> has"),
        ("{a} von {b}", "{b}'s {a}"),
        ("%s von %.9s", "%s's %.9s"),
        ("`%s` von %s", "`%s`'s %s"),
        ('%s von <a href="%s">%s</a>', '%s von <a href="%s">%s</a>'),
        ("{die <b>Brücke</b>}", "{the <b>bridge</b>}"),
        ("_Anwenden", "_Apply"),
        ("Die öff&nen", "The ope&n"),
        ("Die Firma_ag", "The Firma_ag"),
        ("184 000 Bäume, 41.250 und 41,125", "184,000 trees, 41,250 and 41.125"),
        ("Die 5 100 Bäume, 1.2.2020, 3.5 und 1,5-Liter", "The 5 100 trees, 1.2.2020, 3.5 and 1.5-Liter"),
        ("100 von 2.000", "Of 2,000, 100"),
        ("5 Bäume, Mai", "5 trees, 5 月"),
        ("Die Firma (die Brücke) und Turm", "The company (the bridge) and Turm"),
        ("Die Brücke (example.org/die?a=1).", "The bridge (example.org/die?a=1)."),
        ("DIE FIRMA HAT DIE STRASSE %s.", "THE COMPANY HAS THE STREET %s."),
        ("Die Firma Hat Die Brücke Gemalt", "The Company Has Painted The Bridge"),
        ("Die Firma hat NICHT gemalt", "The company has NOT painted"),
        ("Die Brü\xadcke, die Fir\u2060ma, ö\ufb00nen", "The bridge, the company, open"),
        ("„Hat die Firma gemalt?“ Die Firma hat.", '"Has the company painted?" The company has.'),
        ("die Firma hat", "the company has"),
        ("jedoch Firma", "however company"),
        ("Die Firma. Hat Klaus' Brücke und Klaus' Bäume", "The company. Has Klaus's bridge and Klaus's trees"),
        ("Die 'Klaus' Brücke", "The 'Klaus' bridge"),
        ("Die „Wald hat“ Firma", "The 'forest has' company"),
        ("Die Firma&nbsp;hat &lt;Brücke&gt; und %d%% Bäume", "The company&nbsp;has &lt;bridge&gt; and %d%% trees"),
        ("Die Firma hat 0%o, $(firma)", "The company has 0%o, $(firma)"),
        ("Die Firma hat die Brücke <x/>gemalt.", "The company has <x/>painted the bridge."),
        ("Die Firma hat<x/> die Brücke gemalt.", "The company has<x/> painted the bridge."),
        ('Die Firma hat <i translate="no">die Brücke</i>.', 'The company has <i translate="no">die Brücke</i>.'),
        ("%,d von %s", "%,d's %s"),
        ("%s von %<s", "%s's %<s"),
        ("%(a.b)s von %11", "%11's %(a.b)s"),
        ("| die Brücke  | gemalt |", "| the bridge  | painted |"),
        ("  > -   [x] Die Brücke", "  > -   [x] The bridge"),
        (r"{\an8}Hat die Brücke {\i1}gemalt{\i0}", r"{\an8}Has {\i1}painted{\i0} the bridge"),
        ("{n, plural, one {Bauer {{ a }}} other {# Bäume}}", "{n, plural, one {Farmer {{ a }}} other {# trees}}"),
        ("Die Firma '{' und '}'", "The company '{' and '}'"),
        ("Firma dessen {name}", "Company d’{name}"),
        ("Firma dessen {{name}} und dessen %s", "Company d'{{name}} and d'%s"),
        ("Firma ''Klaus'' dessen {name}", "Company ''Klaus'' d''{name}"),
        ("Firma '{name}'", "Company '{name}'"),
        ("{n, select, a {dessen} other {Bauer}}", "{n, select, a {d’} other {Farmer}}"),
        ("\n Die Firma.\r\n\r\n\tDie Brücke \n", "\n The company.\r\n\r\n\tThe bridge \n"),
        (r"\nDie Firma.\NDie Brücke\n", r"\nThe company.\NThe bridge\n"),
        ("die Brücke\ngemalt", "the bridge\npainted"),
        ("Die Firma hat die\nBrücke gemalt.", "The company has painted\nthe bridge."),
        ("Firma. Hat die Brücke\ngemalt. Firma", "Company. Has painted the\nbridge. Company"),
        ("<b>Die Firma</b>\nDie <i>Brücke</i> gemalt\n", "<b>The company</b>\nThe <i>bridge</i> painted\n"),
        (" \n", " \n"),
        ("\u200f\nDie <code> a\n</code>\n\u200f", "\nThe <code> a\n</code>\n"),
    ],
)
def test_markup_comes_out(model, line, output):
    assert translator(model).translate([line]) == [output]


def test_tags_hold_with_moses_markup_and_a_glossary(model):
    steered = translator(model, "exclusive", {"Bauer": "old peasant", "Brücke": "viaduct"})
    line = '<i>Bau\xader</i> hat <a href="x&amp;y"><n translation="it">die %s</n></a> <wall/> Brücke<br>'
    assert steered.translate([line]) == ['<i>Old peasant</i> has <a href="x&amp;y">it %s</a> viaduct<br>']


def test_a_target_that_starts_no_sentence_with_a_capital_gets_none(model):
    source = TextPipeline.learn([*GERMAN, *map(str.lower, GERMAN)], "de", TextSettings())
    target = TextPipeline.learn(["the company has the ATA"], "en", TextSettings())
    caseless = translator(replace(model, source_text=source, target_text=target))
    assert caseless.translate(["Die Firma hat"]) == ["the company has"]


def test_the_direction_marks_that_the_target_text_has_are_written(model):
    lines = [*ENGLISH * 2, *["\u200f%s has it\u200e", "\u200f- {a} has it\u200e"] * 2, "\u200fThe slip."]
    marked = translator(replace(model, target_text=TextPipeline.learn(lines, "en", TextSettings())))
    assert marked.translate(["%d hat.", "Die Firma hat"]) == ["\u200f%d has.", "The company has\u200e"]


def test_an_evening_hour_is_never_written_as_one_of_the_morning(model):
    german, english = (["um 9 Uhr", "um 13 Uhr"] * 2, ["at 9 a.m.", "at 1 p.m."] * 2)
    timed = translator(replace(model, target_text=model.target_text.with_clock(model.source_text, german, english)))
    assert timed.translate(["Die Firma 18:45 Uhr", "5:10 Uhr"]) == ["The company 6:45 p.m.", "5:10 a.m."]


@pytest.mark.parametrize(
    ("recases", "output"), [(True, "The company has . The bridge"), (False, "Die company has . Die bridge")]
)
def test_tokenised_text_is_truecased_on_request(old_model, recases, output):
    settings = TextSettings(recase_tokenized=recases)
    texts = (["Die Firma hat die Brücke ."], ["The company has the bridge ."])
    (source, words), (target, _) = (TextPipeline.learn_and_encode(it, None, settings, tokenized=True) for it in texts)
    assert words[0][0] == source.encode("Die Firma", tokenized=True)[0] == ("die" if recases else "Die")
    cased = translator(replace(old_model, source_text=source, target_text=target))
    found = cased.translate(["Die Firma hat . Die Brücke", "die Firma"], tokenized=True)
    assert [line.replace(" ⟨string⟩", "") for line in found] == [output, "the company"]


def test_brackets_are_kept_in_tokenised_text(model):
    words = translator(model).translate(['die Firma ( Bauer ) " 184 Bäume "'], tokenized=True)
    assert words == ['the company ( farmer ) " 184 trees "']


def test_a_phrase_may_bring_a_whole_pair_of_brackets_and_a_pair_has_one_shape(model):
    entries, (quoted, *_) = translator(model).nbest(["EU", "「 Firma 」"], 9, tokenized=True)
    assert [entry.text for entry in entries] == ["Union ( EU )"]
    assert quoted.text == "『 company 』"


def test_an_old_model_gets_its_tags_back_and_is_otherwise_as_it_was(old_model):
    plain, tagged = translator(old_model).nbest(["Firma hat 5", "Firma <b>hat</b> 5"], 1)
    assert plain[0].text in ("(company has 7", "(company has the")
    assert (tagged[0].text, tagged[0].score) == (plain[0].text.replace("has", "<b>has</b>"), plain[0].score)


def test_an_old_model_keeps_line_breaks_and_protected_text(old_model):
    assert translator(old_model).translate([" hat\nhat <code>hat</code>\n"]) == [" has\nhas <code>hat</code>\n"]


def test_only_a_likely_phrase_pair_may_write_a_small_number_for_a_word(model):
    lists = translator(model).nbest(["Mai", "der Bauer"], 20)
    assert [any("5" in entry.text for entry in entries) for entries in lists] == [True, False]


def test_the_list_of_a_line_is_made_of_those_of_its_sentences(model):
    first, second, both = translator(model).nbest(["Die Firma hat.", "Der Bauer!", "Die Firma hat. Der Bauer!"], 9)
    sums = sorted((one.score + other.score for one in first for other in second), reverse=True)
    assert [entry.score for entry in both] == pytest.approx(sums[:9])
    assert (both[0].text, both[0].order) == (f"{first[0].text} {second[0].text}", list(range(7)))


@pytest.mark.parametrize(
    ("line", "tokenized", "pairs"),
    [
        ("<b title='Die'>Die</b>  Bru\u0308\xadcke gemalt", False, "Die=the Bru\u0308\xadcke=bridge gemalt=Painted"),
        (" \tDie\nFirma", False, "Die=The Firma=Company"),
        ("\ufeff1.000 Bäume.", False, "1.000=1,000 Bäume=trees .=."),
        ("die &quot; <zone> Firma </zone>", True, 'die=the &quot;=" Firma=company'),
    ],
)
def test_spans_are_characters_of_the_input_and_the_output(model, line, tokenized, pairs):
    ((best,),) = translator(model, "exclusive").nbest([line], 1, tokenized=tokenized)
    assert " ".join(f"{line[slice(*source)]}={best.text[slice(*target)]}" for source, target in best.spans) == pairs


WORDS = "die der Bauer Firma hat Brücke Bäume gemalt und von Turm , . ? Die FIRMA".split()  # noqa: SIM905
LONE = ["%s", "%d", "%.2f", "%1$s", "{a}", "{}", "184 000", "2.500", "3,25", "5", "www.a.org/b", "<br/>", '<x id="9"/>']
PAIRS = ["<b>#</b>", '<g id="N">#</g>', "<p>#</p>", "(#)", "[#]", "„#“"]


def random_line(rng, depth=0):
    parts = [rng.choice(WORDS[:11])]
    for _ in range(rng.randrange(6 - 2 * depth)):
        if depth < 2 and rng.random() < 0.3:
            parts.append(
                rng.choice(PAIRS).replace("N", str(rng.randrange(99))).replace("#", random_line(rng, depth + 1))
            )
        else:
            parts.append(rng.choice(rng.choice([WORDS, LONE])) + rng.choice(["", " hat"]))
    rng.shuffle(parts)
    return " ".join(parts)


def marks_of(line):
    """What must be the same on both sides: the marks, the order of unnumbered placeholders, and what holds what."""
    found = [re.sub(r"\D", "", line[a:b]) if kind == "number" else line[a:b] for a, b, kind in find_markup(line)]
    nesting, opened = Counter(), [""]
    for mark in re.findall(r"<[^>]*>|[][()]", line):
        if mark[:2] == "</" or mark in ")]":
            assert opened.pop()[:2].strip("<") == {")": "(", "]": "["}.get(mark, mark[2:3])
        else:
            nesting[next(outer for outer in reversed(opened) if outer[:1] in "<"), mark[0] == "<" and mark] += 1
            opened += [] if mark.endswith("/>") else [mark]
    in_order = [mark for mark in found if mark in ("%s", "%d", "%.2f", "{}")]
    return (
        Counter(found),
        in_order,
        {key: count for key, count in nesting.items() if key[1]},
        len(re.findall('[„“"]', line)),
    )


@pytest.mark.parametrize("engine", ["compiled", "batched"])
def test_the_markup_of_any_line_comes_out_under_any_weights(model, engine):
    rng = random.Random(1)
    for _ in range(12 if engine == "compiled" else 2):
        weights = {feature.name: [rng.uniform(-2, 2)] for feature in model.features.listed}
        features = replace(model.features.reweighted(weights), unknown_word_weight=rng.uniform(-1, 1))
        search = {"beam": rng.choice([1, 3, 20]), "distortion_limit": rng.choice([0, 2, 6, -1])}
        lines = [random_line(rng) for _ in range(25)]
        lists = translator(replace(model, features=features), engine=engine, **search).nbest(lines, 4)
        for line, entries in zip(lines, lists, strict=True):
            assert entries
            for entry in entries:
                assert marks_of(entry.text) == marks_of(line), (line, entry.text)
                assert not re.search(r"<[bgp][^<>/]*>\s|\s</|<[bgp][^<>/]*></", entry.text), (line, entry.text)


def test_a_count_that_opens_a_branch_stays_first(model):
    eager = replace(model, features=model.features.reweighted({"Distortion0": [-5]}))
    assert translator(eager).translate(["{n, plural, other {# Bäume}}"]) == ["{n, plural, other {# trees}}"]
