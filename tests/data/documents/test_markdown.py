import gzip
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from neureo.data.documents import translate_document
from tests.data.documents.translators import each_word, shout, texts, translated_as

render = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render  # another parser than the one in use


@pytest.mark.parametrize(
    "page",
    [  # Whatever is in ⟦ ⟧ is text, and all else must stay.
        "---\ntitle: a\n---\n# ⟦b⟧ {#c}\n\n⟦d⟧\n===\n\n---\n⟦e⟧\n---\n",
        "> - [ ] ⟦a⟧\n>     1) ⟦b⟧  \n>        ⟦c⟧\\\n>        ⟦d⟧\n\n> [!NOTE]\n> ⟦é⟧\n",
        "⟦a⟧\n\n```sh\nls -l\n```\n\n    make all\n\n⟦b⟧ `` c`d `` $e$ <http://f.g> ⟦h⟧[^i]\n\n[^i]: ⟦j⟧\n",
        "| ⟦a⟧ \\| ⟦b⟧ | `c` ⟦d⟧ |\n|:--|--:|\n⟦e⟧|⟦f⟧<br>⟦g⟧\n",
        '**⟦a⟧ _⟦b⟧_** ~~⟦c⟧~~ [⟦d⟧](e "f") ![⟦g⟧](<h i>) [⟦j⟧][k]\n\n[k]: /l "m"\n',
        "⟦a⟧ \\*⟦b⟧\\* &amp; &copy; ⟦snake_case⟧ 2 < 3 [⟦c⟧]\n\n1\\. ⟦d⟧.\n",
        '> <p title="⟦a⟧">\n>   ⟦b⟧\n> </p>\n\n⟦c⟧ <kbd>d</kbd> <img alt="⟦e⟧"> <span translate="no">f *g*</span>\n',
        '<div translate="no">\n\na\n\n</div>\n\n⟦b⟧ <code> c\n\n⟦d⟧\n\n<!-- e\n\nf -->\n',
        "[![⟦a⟧](b)](c)\n[⟦d⟧](e) |\n[⟦f⟧](g)\n",
        ":::tip\n⟦a⟧\n:::\n\n{% include b.html %}\n⟦c⟧\n{: .d }\n",
    ],
)
def test_only_the_text_changes(page):
    parts = page.replace("⟧", "⟦").split("⟦")
    expected = "".join(part.upper() if at % 2 else part for at, part in enumerate(parts))
    assert translate_document("".join(parts), "markdown", shout) == expected


def test_a_wrapped_sentence_is_one_segment():
    assert translate_document("> - a *b\n>   c* d\ne\n", "markdown", shout) == "> - A *B C* D E\n"
    assert texts("a *b\nc*  \nd", "markdown") == ['a <g id="1">b c</g><br id="2"/>d']


def test_a_link_that_is_its_own_label_keeps_its_target():
    assert translated_as("[a] x [a][]\n\n[a]: /u", "markdown", '<g id="1">B</g> y <g id="2">C</g>').startswith(
        "[B][a] y [C][a]\n"
    )


@pytest.mark.parametrize(
    ("page", "translation", "written"),
    [
        ("a", "1. Mai", "1\\. Mai"),
        ("# a", "1. C #", "# 1. C \\#"),
        ("a", "- b", "\\- b"),
        ("a", "*b* <i> &amp;", "\\*b\\* \\<i> \\&amp;"),
        ("|a|\n|-|", "b|c", "|b\\|c|\n|-|"),
        ("a [b](u)", 'A!<g id="1">B</g>', "A\\![B](u)"),
        ("a _b_ c", '甲<g id="1">乙</g>丙', "甲<em>乙</em>丙"),
        ("a  \nb", 'A<br id="1"/># B', "A  \n\\# B"),
        ("\\[a]\n\n[b]: /u", "[b]", "\\[b]\n\n[b]: /u"),
    ],
)
def test_a_translation_does_not_turn_into_syntax(page, translation, written):
    assert translated_as(page, "markdown", translation) == written


@given(st.text("ab1.*_`[]()<>&;#!|~\\-+=: ", min_size=1).map(str.strip).filter(bool), st.sampled_from(["", "- ", "# "]))
def test_any_translation_shows_as_it_is(translation, marker):
    shown = render(translated_as(f"{marker}word", "markdown", translation))
    escaped = translation.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    assert shown.split() == render(f"{marker}word").replace("word", escaped).split()


def test_the_examples_of_the_specification_render_as_before(data, caplog):
    specification = gzip.decompress((data.parent / "formats" / "commonmark-spec.txt.gz").read_bytes()).decode()
    examples = re.findall(r"^`{32} example\n(.*?)^\.\n", specification.replace("→", "\t"), re.MULTILINE | re.DOTALL)
    assert len(examples) > 600
    mark = each_word(lambda word: word.replace("o", "ǿ").replace("a", "ǻ"))
    changed = 0
    for example in examples:
        assert translate_document(example, "markdown", list) == example
        page = render(translate_document(example, "markdown", mark))
        assert page.replace("ǿ", "o").replace("ǻ", "a").split() == render(example).split(), example
        assert not re.search("<code[^>]*>[^<]*[ǿǻ]", page), example
        changed += page != render(example)
    assert changed > 450
    assert not caplog.text
