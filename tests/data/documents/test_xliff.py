import pytest

from neureo.core.errors import InputError
from neureo.data.documents import translate_document
from tests.data.documents.translators import pairs, shout, texts, translated_as, warning_of

DRAFT = 'state="needs-review-translation" state-qualifier="mt-suggestion"'
DRAFT_2 = 'state="initial" subState="neureo:draft"'


def one(*units, languages=' target-language="de"'):
    body = "".join(
        unit if unit.startswith(("<trans", "<group")) else f"<trans-unit>{unit}</trans-unit>" for unit in units
    )
    return f"<?xml version='1.0'?>\n<xliff version='1.2'><file{languages}><body>{body}</body></file></xliff>\n"


def two(body, languages=' trgLang="de"'):
    return f'<xliff version="2.1" srcLang="en"{languages}><file id="f">{body}</file></xliff>'


def test_a_draft_and_its_notes_follow_the_source_at_its_indentation():
    source = '\n  <source xmlns:a="b" xml:space="preserve"> grün &amp; <g id="1">red</g>\n</source>'
    target = f'\n  <target xmlns:a="b" xml:space="preserve" {DRAFT}> GRÜN &amp; <g id="1">RED</g>\n</target>'
    note = '\n  <note from="neureo">Neureo: not translated: red</note>'
    drafted = translate_document(
        one(f"{source}<!-- é --><note>x</note>", languages=""), "xliff", warning_of("red"), "de"
    )
    assert drafted == one(f"{source}{target}{note}<!-- é --><note>x</note>")
    assert texts(drafted, "xliff") == []


@pytest.mark.parametrize("target", ["<target/>", "<target state='new'>a</target>", '<target state="x-a" > </target>'])
def test_an_empty_or_copied_target_is_filled(target):
    drafted = translate_document(one(f"<source>a</source>{target}"), "xliff", shout)
    assert drafted.replace('" >', '">') == one(f"<source>a</source><target {DRAFT}>A</target>")


@pytest.mark.parametrize(
    "unit",
    [
        "<source>a</source><target>a</target>",
        '<source>a</source><target state="new">b</target>',
        '<source>a</source><target state="final"/>',
        "<source> </source>",
        '<trans-unit translate="no"><source>a</source></trans-unit>',
        '<trans-unit approved="yes"><source>a</source></trans-unit>',
        '<group translate="no"><group><trans-unit><source>a</source></trans-unit></group></group>',
    ],
)
def test_what_is_translated_or_locked_stays(unit):
    assert translate_document(one(unit), "xliff", shout) == one(unit)


@pytest.mark.parametrize(
    ("code", "seen"),
    [
        ('<bpt id="1">&lt;b></bpt>b<ept id="1">&lt;/b></ept>', '<g id="1">b</g>'),
        ('<bx id="1" rid="r"/>b<ex id="2" rid="r"/>', '<g id="1">b</g>'),
        ('<sm id="1"/>b<em startRef="1"/>', '<g id="1">b</g>'),
        ('<sc id="1"/><pc id="2">b<ec startRef="1"/>b</pc>', '<bx id="1"/><g id="2">b<ex id="3"/>b</g>'),
        ('<x id="1" equiv-text="{{ n > 1 }}"/>', '<code id="1">1</code>'),
        ('<ph id="1">%s</ph>', '<code id="1">1</code>'),
        ('<ph id="1">&lt;img alt="<sub>k</sub>"></ph>', '<x id="1"/>'),
        ('<x id="1" ctype="lb"/>', '<br id="1"/>'),
        ('<mrk mtype="protected">k <g id="1">k</g></mrk>', '<code id="1">1</code>'),
        ('<sm id="1" translate="no"/>k<em startRef="1"/>', '<code id="1">1</code>'),
    ],
)
def test_inline_codes_reach_the_translator_as_its_own_tags_and_come_back(code, seen):
    given = one(f"<source>x {code} y</source>")
    assert texts(given, "xliff") == [f"x {seen} y"]
    assert f">Y {code} X &amp; Z</target>" in translated_as(given, "xliff", f"Y {seen} X & \x0bZ")


def test_sentences_that_a_tool_has_marked_are_translated_one_by_one():
    marks = '<g id="1"><mrk mtype="seg" mid="1">{}</mrk></g> <mrk mtype="seg" mid="2">{}</mrk>'
    source = f"<source>a. b.</source><seg-source>{marks.format('a.', 'b.')}</seg-source>"
    drafted = translate_document(one(source), "xliff", shout)
    assert drafted == one(f"{source}<target {DRAFT}>{marks.format('A.', 'B.')}</target>")
    half_done = one(f"{source}<target>{marks.format('Ah.', '').replace('></mrk>', '/>')}</target>")
    assert translate_document(half_done, "xliff", shout) == drafted.replace("A.", "Ah.")
    assert pairs(half_done, "xliff") == [("a.", "Ah.")]


def test_version_2_marks_the_segment_and_keeps_notes_in_the_unit():
    data, code = '<originalData><data id="d">%s</data></originalData>', '<ph id="1" dataRef="d"/>'
    done = "<ignorable><source> </source></ignorable><segment><source>b</source><target>b</target></segment>"
    given = f"<unit>{data}<segment><source>red {code}</source></segment>{done}</unit>"
    given += (
        "<unit><notes><note>n</note></notes><segment state='initial'><source>red</source><target/></segment></unit>"
    )
    note = '<note category="neureo">Neureo: not translated: red</note>'
    assert texts(two(given), "xliff") == ['red <code id="1">1</code>', "red"]
    assert translate_document(two(given, ""), "xliff", warning_of("red"), "de") == two(
        f"<unit><notes>{note}</notes>{data}<segment {DRAFT_2}><source>red {code}</source><target>RED {code}</target>"
        f"</segment>{done}</unit><unit><notes><note>n</note>{note}</notes><segment {DRAFT_2}><source>red</source>"
        "<target>RED</target></segment></unit>"
    )


@pytest.mark.parametrize("source", ["OK", '<ph id="1"/>'])
def test_a_draft_that_equals_its_source_is_not_drafted_again(source):
    drafted = translate_document(two(f"<unit><segment><source>{source}</source></segment></unit>"), "xliff", shout)
    assert f"<target>{source}</target>" in drafted
    assert translate_document(drafted, "xliff", warning_of("OK")) == drafted


def test_a_namespace_prefix_is_kept():
    given = one("<source>a</source>").replace("<", "<x:").replace("<x:/", "</x:").replace("<x:?", "<?")
    assert f"<x:target {DRAFT}>A</x:target>" in translate_document(given, "xliff", shout)


def test_only_finished_entries_are_pairs_with_the_tags_that_translating_would_use():
    given = one(
        '<source><x id="9"/>a <g id="5">b</g> <ph id="7">%s</ph></source>'
        '<target><ph id="7">%s</ph> <x id="9"/><g id="5">B</g> A</target>',
        '<source>c</source><target state="translated">C</target><alt-trans><target>no</target></alt-trans>',
        f"<source>d</source><target {DRAFT}>D</target>",
        '<trans-unit approved="no"><source>e</source><target>E</target></trans-unit>',
        "<source>f</source>",
    )
    tagged = 'a <g id="1">b</g> <code id="2">2</code>', '<code id="2">2</code> <g id="1">B</g> A'
    assert pairs(given, "xliff") == [tagged, ("c", "C")]
    segments = (
        f"<segment {it}><source>a</source><target>{it[7:9]}</target></segment>" for it in (DRAFT_2, 'state="final"')
    )
    assert pairs(two(f"<unit>{''.join(segments)}</unit>"), "xliff") == [("a", "fi")]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (one("\n<source>a</target>"), "line 3: is not valid XML"),
        ("\n" + one("<source>a</source>")[:-9], "line 3: is not valid XML"),
        (one("<target>a</target>"), "line 2: has a <trans-unit> without a <source>"),
        ("<tmx/>", "not XLIFF"),
        (one(f"<source>{'<g>' * 100}"), "deeper than the limit of 100"),
        ('<!DOCTYPE x [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]>' + two("&b;"), "the entity `b`"),
        ('<!DOCTYPE x [<!ENTITY a SYSTEM "terms.txt">]>' + two("&a;"), "the entity `a`"),
        ('<!DOCTYPE x [<!ENTITY a "<unit/>">]>' + two("&a;"), "entity with markup"),
    ],
)
def test_damage_is_named_with_its_line(text, fault):
    with pytest.raises(InputError, match=fault):
        texts(text, "xliff")


def test_a_file_for_another_language_is_refused():
    with pytest.raises(InputError, match="line 2: is for de, but the model translates into fr"):
        translate_document(one("<source>a</source>"), "xliff", shout, "fr")
