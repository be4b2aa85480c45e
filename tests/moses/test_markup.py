import math

import pytest

from neureo.moses.markup import Choice, MarkupError, parse_markup


def test_a_probability_is_shared_out_among_the_tables_scores():
    (choice,) = parse_markup('a <n translation="x" prob="0.5">b</n>', table_scores=4).choices
    assert choice == Choice(1, 2, "x", pytest.approx(math.log(0.5) / 4))


@pytest.mark.parametrize(
    "tag", ['<a href="x">', "<a href=http://x/y hidden>", "<a translate='no' span='2'>", '<a title="a > \\"b\\"">']
)
def test_other_tags_are_dropped(tag):
    line = f"one {tag}two <wall/>three</a>"
    markup = parse_markup(line)
    assert markup[:4] == (["one ", "two ", "three", ""], [], [(0, 2, 4)], [])
    assert markup.starts == [0, line.index("two"), line.index("three"), len(line)]


@pytest.mark.parametrize(
    ("value", "text"), [(r"say \"hi\" now", 'say "hi" now'), (r"\"hi\"", '"hi"'), ("C:\\", "C:\\"), ("&quot;", '"')]
)
def test_a_value_may_hold_quotes(value, text):
    markup = parse_markup(f'<n translation="{value}">a</n> <n translation="y" prob="1">b</n>')
    assert [choice.text for choice in markup.choices] == [text, "y"]


def test_an_entity_takes_its_placeholders_place():
    markup = parse_markup('<ne translation="@n@" entity="12">@num@</ne> <ne entity="R&amp;D"> @name@ </ne>')
    assert (markup.choices, markup.entities) == ([], [Choice(1, 2, "12", 0), Choice(3, 4, "R&D", 0)])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('<n Translation="a">b</n>', "but no `translation`"),
        ('<n prob="1">b</n>', "`prob` but no `translation`"),
        ('<n translation="a" span="0-1"/>', "`span` is not supported"),
        ('<ne entity="">b</ne>', "`entity` is empty"),
        ('<ne entity="1"/>', "no words"),
        ('<ne entity="1">a <wall/> b</ne>', "lies inside"),
        ("<a" + ' b="\\"' * 200, "malformed"),
    ],
)
def test_what_cannot_be_meant_is_refused(line, message):
    with pytest.raises(MarkupError, match=message):
        parse_markup(line)
