import pytest

from neureo.core.errors import InputError
from neureo.data.documents import translate_document
from tests.data.documents.translators import shout, texts, translated_as


@pytest.mark.parametrize(
    "page",
    [  # Whatever is in ⟦ ⟧ is text, and all else must stay.
        "<!doctype html><title>⟦a⟧</title>\n<P class=x>\n  ⟦b⟧ <B data-x='a>b'>⟦c⟧</B><!-- d -->\n<p>⟦e⟧",
        "<script>if (a<b) c('<p>d')</script><style>a {}</style><pre>e <b>f</b></pre><textarea>g</textarea>⟦h⟧",
        "⟦a⟧ <CODE>b <b title='c'>d</b></CODE> ⟦e⟧ <kbd>f</kbd> <svg><title>g</title><path/></svg> ⟦h⟧",
        '<div translate="no">a<div>b</div>c<p translate="yes">⟦d⟧</p></div>⟦e⟧ <i class="x notranslate">f</i>',
        "<ul><li translate=no>a<li>⟦b⟧</ul><table><tr><td translate=no>c<td>⟦d⟧</table><p translate=no>e<p>⟦f⟧",
        '⟦a⟧ <img src="a" alt="⟦b⟧"> <a href="c" title=\'⟦d⟧\'>⟦e⟧</a> <input name="f" value="g" placeholder="⟦h⟧">',
        '<meta name="description" content="⟦a⟧"><meta name="b" content="c"><input type="submit" value="⟦d⟧">',
        "⟦a⟧&nbsp;&amp; &lt;⟦ b⟧ &copy; &#8212;",
        "⟦a⟧ <b>⟦b⟧ <i>⟦c⟧</b> ⟦d⟧</i> ⟦e⟧</u> ⟦f⟧<b>⟦g⟧<br>⟦h⟧</b>",
    ],
)
def test_only_the_text_changes(page):
    parts = page.replace("⟧", "⟦").split("⟦")
    expected = "".join(part.upper() if at % 2 else part for at, part in enumerate(parts))
    assert translate_document("".join(parts), "html", shout) == expected
    assert translate_document("".join(parts), "html", list) == "".join(parts)


def test_a_wrapped_sentence_is_one_segment_with_its_inline_elements():
    page = (
        "<h1><i class=icon></i> <b>Tom &amp; Jerry</b></h1><p>Run\n   <code>ls</code> &amp; <a href=x>see</a>.<br>Bye"
    )
    assert texts(page, "html") == ["Tom & Jerry", 'Run <code id="1">1</code> &amp; <g id="2">see</g>.', "Bye"]
    translations = "T <&> J", '<g id="2">See</g> &lt; <code id="1">1</code>', "Bye"
    expected = "<h1><i class=icon></i> <b>T &lt;&amp;&gt; J</b></h1><p><a href=x>See</a> &lt; <code>ls</code><br>Bye"
    assert translated_as(page, "html", *translations) == expected


def test_the_links_of_a_menu_are_no_sentence():
    assert texts("<a>Home</a> | <a><b>News</b></a> <a>Home</a>", "html") == ["Home", "News"]
    assert texts("<a>Home</a> or <a>News</a>", "html") == ['<g id="1">Home</g> or <g id="2">News</g>']


def test_a_translation_cannot_leave_its_attribute():
    assert translated_as("<img alt=a src=b>", "html", "x\" y='<") == '<img alt="x&quot; y=\'&lt;" src=b>'
    assert translated_as("<img alt='a'>", "html", "l'eau") == "<img alt='l&#x27;eau'>"


@pytest.mark.parametrize(
    "translation", ["A B", 'A <g id="1">B', '</g>A <g id="1">B', 'A <g id="1">B</g><g id="1">B</g>', '<x id="1"/>A']
)
def test_a_translation_that_has_damaged_the_tags_is_not_used(translation, caplog):
    assert translated_as("\n<p>a <b>b</b>", "html", translation) == "\n<p>a <b>b</b>"
    assert "line 2: left as it was" in caplog.text


@pytest.mark.parametrize("end", ['<a href="x', "<!-- a", "<script>a", "<a " * 50])
def test_a_page_that_is_cut_short_is_refused(end):
    with pytest.raises(InputError, match="line 2: has a tag, a comment or a script that never ends"):
        texts(f"<p>a\n{end}", "html")


def test_tags_without_a_partner_must_keep_their_order():
    page = "a </i>b <b>c"
    assert translated_as(page, "html", 'B <ex id="1"/>A <bx id="2"/>C') == "B </i>A <b>C"
    assert translated_as(page, "html", 'A <bx id="2"/>C <ex id="1"/>B') == page
