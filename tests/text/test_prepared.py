from pathlib import Path

import pytest

from neureo.data.tokenized import without_markers
from neureo.text.escapes import split_counted, split_known, split_tokens, unescape_words

NUMBER = "10\u00a0000"


def test_words_are_unescaped_once():
    assert unescape_words(["&apos;s", "&amp;lt;", "AT&T", "&nbsp;"]) == ["'s", "&lt;", "AT&T", "&nbsp;"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"es\tist  {NUMBER} .", ["es", "ist", NUMBER, "."]),
        ("a\u00a0 b \u00a0 c\u3000d", ["a", "b", "c", "d"]),
        ("es\u00a0ist\u00a0gut", ["es", "ist", "gut"]),
    ],
)
def test_a_no_break_space_stays_inside_its_word(line, words):
    assert split_tokens(line) == words


def test_a_table_decides_which_spaces_stay():
    known = {NUMBER, "\u3000", "l'\u00a0a"}
    words = split_known(f"{NUMBER} 20\u00a0000 \u3000 l&apos;\u00a0a", known)
    assert words == [NUMBER, "20", "000", "\u3000", "l&apos;\u00a0a"]


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([2, 2], [[NUMBER, "a"], [NUMBER, "b"]]),
        ([1, 1], [[NUMBER, "a"], [NUMBER, "b"]]),
        ([2, 3], [[NUMBER, "a"], [NUMBER, "\u3000", "b"]]),
        ([3, 2], [["10", "000", "a"], ["10", "000", "b"]]),
    ],
)
def test_tags_or_links_decide_for_the_whole_text(counts, words):
    assert split_counted([f"{NUMBER} a", f"{NUMBER} \u3000 b"], counts) == words


def test_markers_count_only_around_a_line(caplog):
    lines = ["<s> a <s> b </s>", " <s>\t</s> ", "a </s>", "<s>a</s>", "&lt;s&gt; a"]
    assert list(without_markers(lines, Path("text"))) == ["a <s> b", "", "a", "<s>a</s>", "&lt;s&gt; a"]
    assert "around 3 lines" in caplog.text
