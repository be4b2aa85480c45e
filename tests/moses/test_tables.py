import gzip
from contextlib import suppress
from math import log

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError
from neureo.data import reader
from neureo.moses.tables import read_moses_table, write_moses_table
from neureo.phrases.table import PhraseTable
from tests.phrases.examples import ODD_WORDS, aligned_corpora, assert_same_entries, damaged, entries, table_of

TABLE = """\
das haus ||| the house ||| 0.5 0.25 ||| 1-1 0-0 ||| 2 4 1 ||| |||
für ||| for ||| 1 0 ||| 0-0 ||| 1 1 1 ||| |||
das haus ||| home ||| 1e-2 2.718 ||| 1-0 ||| 1 4 1 ||| |||
&#124; ||| &quot; x ||| 0.1 0.1 ||| ||| 1 1 1 ||| |||
"""
ORIENTATIONS = """\
| ||| " x ||| 0.2 0.2 0.6 0.2 0.2 0.6
nie ||| never ||| 0.2 0.6 0.2 0.2 0.6 0.2
das haus ||| the house ||| 0.6 0.2 0.2 0.6 0.2 0.2
"""
EXPECTED = {
    ("das haus", "the house"): ([log(0.5), log(0.25)], "0-0 1-1", [log(0.6), log(0.2), log(0.2)] * 2),
    ("das haus", "home"): ([log(0.01), log(2.718)], "1-0", None),
    ("für", "for"): ([0, -100], "0-0", None),
    ("|", '" x'): ([log(0.1), log(0.1)], "", [log(0.2), log(0.2), log(0.6)] * 2),
}
VARIANTS = {
    "clean": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "utf-16 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "blank lines": lambda text: ("\n \n" + text.replace("\n", "\n\n").rstrip()).encode(),
    "doubled spaces": lambda text: text.replace(" ", "  ").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "tight separators": lambda text: text.replace("s ||| ", "s|||").encode(),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308").encode(),
    "direction marks": lambda text: text.replace("\n", "\u200f\n\u200e").replace("haus", "haus\u200e").encode(),
    "uneven fields": lambda text: (
        text.replace(" ||| 1 1 1 ||| |||", "").replace("4 1 ||| |||", "||| ||| a ||| b").encode()
    ),
}


def read(folder, table, orientations=None):
    (folder / "table").write_bytes(table)
    (folder / "orientations").write_bytes(orientations or b"")
    return read_moses_table(folder / "table", orientations and folder / "orientations")


@pytest.mark.parametrize("block_bytes", [40, 2**20])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_spelling_gives_the_same_table(tmp_path, monkeypatch, variant, block_bytes):
    monkeypatch.setattr(reader, "_BLOCK_BYTES", block_bytes)
    encode = VARIANTS[variant]
    assert_same_entries(entries(read(tmp_path, encode(TABLE), encode(ORIENTATIONS))), EXPECTED)


def test_odd_words_keep_their_places(tmp_path):
    table = read(tmp_path, "\u200e a ||| 1\u00a0000 \u00a0 b ||| 1 ||| 1-2\n".encode())
    assert entries(table) == {("\u200e a", "1\u00a0000 \u00a0 b"): ([0], "1-2", None)}


def test_empty_target_is_kept_and_empty_source_is_skipped(tmp_path, caplog):
    assert list(entries(read(tmp_path, b"a |||  ||| 1\n ||| b ||| 1\n"))) == [("a", "")]
    assert "skipped 1 lines" in caplog.text


def test_unrelated_orientation_table_is_noticed(tmp_path, caplog):
    assert not read(tmp_path, b"a ||| b ||| 1", ORIENTATIONS.encode()).orientation_ids.any()
    assert "no entry for any pair" in caplog.text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a ||| b", "too few fields"),
        ("a ||| b ||| 0.5", "expected 2 scores, but found '0.5'"),
        ("a ||| b ||| 0,5 1", "not all numbers"),
        ("a ||| b ||| -0.5 1", "not their logs"),
        ("a ||| b ||| nan 1", "not all numbers"),
        ("a ||| b ||| 1 1 ||| 0-x", "'0-x' is no alignment"),
        ("a ||| b ||| 1 1 ||| 1-0", "points outside"),
        ("a b ||| b ||| 1 1 ||| 0-1", "points outside"),
        ("a ||| b ||| 1 1 ||| 0-0 ||| 1 1 1 ||| domain_news 1", "sparse features"),
    ],
)
def test_bad_line_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=f"table, line 6: .*{message}"):
        read(tmp_path, f"{TABLE}\n{line}\n".encode())


@pytest.mark.parametrize(
    ("table", "orientations", "message"),
    [
        (b"\n", None, "no phrase pairs"),
        (b"A title ||| ||| \n", None, "line 1: has no scores"),
        (b"[X][X] a [X] ||| b [X][X] [X] ||| 1 ||| 0-1\n", None, "chart"),
        (b"a ||| b ||| 1", b"a ||| b ||| 0.5 0.25 0.25", "orientations, line 1: expected 6 scores"),
    ],
)
def test_other_kinds_of_table_are_refused(tmp_path, table, orientations, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table, orientations)


def test_written_form(tmp_path):
    write_moses_table(read(tmp_path, TABLE.encode(), ORIENTATIONS.encode()), tmp_path / "a", tmp_path / "b")
    assert sorted((tmp_path / "a").read_text("utf-8").splitlines()) == [
        "&#124; ||| &quot; x ||| 0.1 0.1 ||| ",
        "das haus ||| home ||| 0.01 2.718 ||| 1-0",
        "das haus ||| the house ||| 0.5 0.25 ||| 0-0 1-1",
        "für ||| for ||| 1 0 ||| 0-0",
    ]
    assert len((tmp_path / "b").read_text("utf-8").splitlines()) == 2


@given(aligned_corpora(ODD_WORDS, longest=4), st.sampled_from(["hierarchical", None]))
def test_what_is_written_reads_back(tmp_path, rows, orientation):
    table, paths = table_of(rows, orientation=orientation), (tmp_path / "table.gz", tmp_path / "orientations")
    write_moses_table(table, *paths)
    assert_same_entries(entries(read_moses_table(*paths)), entries(table))


@given(
    st.tuples(damaged(TABLE.encode()), st.just(ORIENTATIONS.encode()))
    | st.tuples(st.just(TABLE.encode()), damaged(ORIENTATIONS.encode()).filter(bool))
)
def test_damage_gives_our_error_or_a_valid_table(tmp_path, files):
    table = None
    with suppress(InputError):
        table = read(tmp_path, *files)
    if table is not None:
        table.save(tmp_path / "saved")
        assert entries(PhraseTable.load(tmp_path / "saved")) == entries(table)
