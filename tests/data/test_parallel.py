import csv
import gzip
import io
import json
import re
import sys
import tracemalloc
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from xml.sax.saxutils import escape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError
from neureo.data.parallel import stream_monolingual, stream_pairs
from neureo.text.languages import language_of
from neureo.text.settings import CorpusSettings

PAIRS = [('Er sagt "ja".', 'He says "yes".'), ("Schön & <gut>", "Nice & <good>"), ("Nein", "")]


def as_tsv(pairs):
    return "".join(f"{source}\t{target}\n" for source, target in pairs)


def as_spreadsheet(pairs, **options):
    text = io.StringIO()
    csv.writer(text, "excel-tab", **options).writerows(pairs)
    return text.getvalue()


def as_jsonl(pairs):
    return "".join(json.dumps({"translation": {"en": en, "fr": "?", "de": de}}) + "\n" for de, en in pairs)


def as_tmx(pairs, doctype="", quote=escape):
    units = (
        f'<tu><tuv xml:lang="EN-GB"><note>no</note><seg>{quote(en)}</seg></tuv>\n'
        f'<tuv lang="de-DE"><seg>{quote(de)}</seg></tuv></tu>\n'
        for de, en in pairs
    )
    head = f'<?xml version="1.0" encoding="UTF-16"?>\n{doctype}\n<tmx><header srclang="de-DE"/>'
    return f"{head}<body>{''.join(units)}</body></tmx>"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpora")

    def pairs_of(text, name="corpus", languages=("de", "en"), encoding="utf-8", **settings):
        (folder / name).write_bytes(text.encode(encoding))
        return [pair[1:] for pair in stream_pairs(CorpusSettings(file=folder / name, **settings), languages)]

    return pairs_of


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        as_tsv(PAIRS),
        "de\ten\n" + as_tsv(PAIRS),
        "My corpus\n" + as_tsv(PAIRS),
        "My corpus\t\n\t\nSource text\tTarget text\n" + as_tsv(PAIRS).replace("\n", "\t\n\n"),
        "id\tEnglish\tGerman\n" + "".join(f"7\t{en}\t{de}\n" for de, en in PAIRS),
        as_spreadsheet(PAIRS),
        as_spreadsheet([("de", "en"), *((de.replace(" ", "\n"), en) for de, en in PAIRS)], quoting=csv.QUOTE_ALL),
        as_jsonl(PAIRS) + "\n",
        as_tmx(PAIRS),
        as_tmx(PAIRS, '<!DOCTYPE tmx SYSTEM "tmx14.dtd" [<!ENTITY ouml "&#246;">]>').replace("ö", "&ouml;"),
        as_tmx(PAIRS).replace("sagt", '<bpt i="1">&lt;b></bpt><hi>sagt</hi><ept i="1">&lt;/b></ept>'),
    ],
)
def test_every_format_gives_the_same_pairs(read, text, encoding):
    assert read(text, encoding=encoding) == PAIRS


def test_quotes_of_running_text_are_kept(read):
    pairs = [('"Ja."', '"Yes."'), ('"Offen', '"Open'), ('zu"', 'closed"')]
    assert read(as_tsv(pairs)) == pairs
    assert read(as_tsv(pairs[:1]), quoted=False) == pairs[:1]


def test_a_first_pair_is_not_taken_for_a_title_or_header(read):
    for first in (("Nein", ""), ("Englisch", "English"), ("Es regnet", "It rains")):
        assert read(as_tsv([first, *PAIRS]))[0] == first


def test_columns_and_languages_can_be_chosen_or_left_open(read):
    assert read("1\tyes\tja\n", columns=(3, 2)) == [("ja", "yes")]
    assert read(as_tmx(PAIRS), languages=(None, None)) == PAIRS
    assert read(as_tmx(PAIRS), languages=("en", None)) == [pair[::-1] for pair in PAIRS]
    assert read("en\tde\nyes\tja\n", languages=("de", None)) == [("ja", "yes")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\nc\td\ne\tf\tg\n", "line 3: has 3 columns"),
        ("1\ta\tb\n", "3 columns and no header"),
        ("fr\ten\na\tb\n", "has the columns fr, en"),
        ("a b\nc, d\ne\n", "no row with two columns"),
        (as_jsonl(PAIRS) + "{", "line 4: is not valid JSON"),
        ('{"id": 1}', "line 1: has no text for each language"),
        ('{"translation": {"de": "\\ud800", "en": "a"}}', "surrogate"),
        ('{"translation": {"de": "a", "fr": "b"}}', "de, fr, but not en"),
        (as_tmx(PAIRS)[:-9], "not valid XML"),
        ("<?xml version='1.0'?><html/>", "not TMX"),
        (as_tmx([("&b;", "")], '<!DOCTYPE tmx [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]>', str), "line 2: the entity `b`"),
        (as_tmx([("&b;", "")], '<!DOCTYPE tmx [<!ENTITY b "&#38;a;&#38;a;">]>', str), "the entity `b`"),
        (as_tmx([("&a;", "")], f'<!DOCTYPE tmx [<!ENTITY a "{"x" * 101}">]>', str), "past the limit"),
        (as_tmx([("&a;", "")], '<!DOCTYPE tmx [<!ENTITY a SYSTEM "other.txt">]>', str), "past the limit"),
        (as_tmx([("&a;", "")], '<!DOCTYPE tmx SYSTEM "tmx14.dtd">', str), "not defined"),
        (as_tmx([("<hi>" * 100, "")], quote=str), "deeper than"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


sentences = st.lists(st.text("abö\"'\\|<>&,", min_size=1), min_size=1).map(" ".join)


@given(st.lists(st.tuples(sentences, sentences), min_size=1), st.sampled_from([as_spreadsheet, as_jsonl, as_tmx]))
def test_what_is_written_reads_back(read, pairs, write):
    assert read(write(pairs)) == pairs


@given(
    st.sampled_from([as_tsv, as_spreadsheet, as_jsonl, as_tmx]),
    st.integers(0, 400),
    st.integers(0, 20),
    st.text('"\t\n<>&{}[\\u0/'),
)
def test_damage_gives_pairs_or_our_error(read, write, start, length, junk):
    text = write(PAIRS)
    start %= len(text)
    with suppress(InputError):
        assert not any("\n" in side for pair in read(text[:start] + junk + text[start + length :]) for side in pair)


def test_parallel_files_keep_their_lines_together(tmp_path):
    source, target = tmp_path / "a.de", tmp_path / "a.en.gz"
    source.write_text("eins\u2028zwei\n\ndrei\n\n\n", "utf-8")
    target.write_bytes(gzip.compress(b"one  two\nlost\nthree"))
    files = CorpusSettings(source=source, target=target)
    assert list(stream_pairs(files)) == [(1, "eins zwei", "one two"), (2, "", "lost"), (3, "drei", "three")]
    assert list(stream_monolingual(source)) == [(1, "eins zwei"), (3, "drei")]
    source.write_text("eins\n")
    with pytest.raises(InputError, match=r"a\.de, line 2: has 1 lines"):
        list(stream_pairs(files))


def test_languages_come_from_file_endings():
    names = {
        "news.de.gz": "de",
        "a.de-en.en.txt": "en",
        "a.pt-BR": "pt",
        "a.deu_Latn": "de",
        "a.src": None,
        "a.gz": None,
    }
    assert {name: language_of(Path(name)) for name in names} == names


@pytest.mark.parametrize("name", ["corpus.csv", "corpus"])
@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize("top", ["", "sep={0}\r\n", "My corpus\r\n", "My corpus{0}\r\n{0}\r\nde{0}en\r\n"])
def test_a_spreadsheets_csv(read, name, separator, top):
    pairs = [("Ja, gut; danke", "Yes, fine; thanks"), ("3,5 Meter, nicht mehr", "3.5 metres"), *PAIRS]
    assert read(top.format(separator) + as_spreadsheet(pairs, delimiter=separator), name) == pairs


def test_a_semicolon_in_every_row_outweighs_the_commas_of_prose(read):
    assert read("Ja, gut;Fine\nNein, nie;Never\n", "a.csv") == [("Ja, gut", "Fine"), ("Nein, nie", "Never")]


def test_a_macs_csv_ends_rows_with_cr_and_breaks_cells_with_lf(read):
    assert read('"Ja,\ngut",Yes\rNein,No\r', "a.csv") == [("Ja, gut", "Yes"), ("Nein", "No")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nc,d\ne, f,g\n", "line 3: has 3 columns.*quotes around sentences with commas"),
        ('a,b\n"c,d\ne,f\n', "line 2: has a stray quote"),
    ],
)
def test_faults_of_csv_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "a.csv")


def test_bars_give_a_pair_for_every_line(read):
    assert read("de ||| en\n\na|||b ||| c , d\nlost |||\n") == [
        ("de", "en"),
        ("", ""),
        ("a|||b", "c , d"),
        ("lost", ""),
    ]
    assert read("a ||| b ||| 0-0\n", columns=(1, 2)) == [("a", "b")]
    for text, message in (("a ||| b ||| 0-0\n", "line 1: has 3 fields"), ("a ||| b\nc ||| d\ne\n", "line 3: has no")):
        with pytest.raises(InputError, match=message):
            read(text)


@pytest.mark.parametrize("write", [as_tsv, as_jsonl, as_tmx])
def test_a_corpus_may_come_from_standard_input(monkeypatch, write):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(write(PAIRS).encode())))
    assert [pair[1:] for pair in stream_pairs(CorpusSettings(file=Path("-")), ("de", "en"))] == PAIRS


@pytest.mark.parametrize(
    "fault",
    ["&#xB;", "\x0b", "\0", "\udcff", "R & D", "&nbsp;", "<b>", "</seg>", "<![CDATA[", "<!--", "<tuv/>", "<a b='"],
)
def test_a_bad_unit_costs_only_itself(tmp_path, caplog, fault):
    text = as_tmx([("Größe", "size"), (fault, "bad"), ("zwei", "two"), (fault, "bad"), ("vier", "four")], quote=str)
    (tmp_path / "a.tmx").write_bytes(text.encode("utf-8", "surrogateescape"))
    pairs = stream_pairs(CorpusSettings(file=tmp_path / "a.tmx"), ("de", "en"))
    assert [source for _, source, _ in pairs] == ["Größe", "", "zwei", "", "vier"]
    assert re.search(r"leaving out 2 of 5 units. The first is at line [56]:", caplog.text)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("Title\n\nde\ten\n" + as_tsv(PAIRS).replace("\n", "\n\n"), [4, 6, 8]),
        (as_spreadsheet([("a\nb", "c"), *PAIRS]), [1, 3, 4, 5]),
        ("sep=;\n" + as_spreadsheet([("a\nb", "c"), *PAIRS], delimiter=";"), [2, 4, 5, 6]),
        ("\n" + as_jsonl(PAIRS), [2, 3, 4]),
        (as_tmx(PAIRS), [3, 5, 7]),
        ("a ||| b\n\nc ||| d\n", [1, 2, 3]),
    ],
)
def test_a_pair_knows_its_line(tmp_path, text, lines):
    (tmp_path / "corpus").write_text(text, "utf-8", newline="")
    assert [pair[0] for pair in stream_pairs(CorpusSettings(file=tmp_path / "corpus"), ("de", "en"))] == lines


@pytest.mark.parametrize("size", range(5, 12))
def test_a_memory_is_read_alike_wherever_its_blocks_end(read, monkeypatch, size):
    monkeypatch.setattr("neureo.data.reader._BLOCK_BYTES", size)
    text = as_tmx([("<![CDATA[a <tu> b]]>", "c<!-- <tu> -->d"), ("e", "f")], quote=str)
    assert read(text, "a.tmx") == [("a <tu> b", "cd"), ("e", "f")]


@pytest.mark.parametrize("write", [as_tsv, as_spreadsheet, as_jsonl, as_tmx])
def test_a_file_that_is_read_twice_gives_its_notices_once(read, caplog, write):
    read(write(PAIRS).replace("\\u00f6", "ö"), encoding="cp1252")
    assert sum("windows-1252" in message for message in caplog.messages) == 1


@pytest.mark.parametrize(
    "write", [as_tsv, as_spreadsheet, lambda pairs: as_spreadsheet(pairs, delimiter=","), as_jsonl, as_tmx]
)
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, write):
    monkeypatch.setattr("neureo.data.reader._BLOCK_BYTES", 2**12)

    def peak(count):
        (tmp_path / "corpus").write_bytes(gzip.compress(write(PAIRS * count).encode()))
        tracemalloc.start()
        try:
            assert sum(1 for _ in stream_pairs(CorpusSettings(file=tmp_path / "corpus"), ("de", "en"))) == 3 * count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    small = peak(500)
    assert peak(2000) < 1.5 * small


def memory(*units):
    variant = '<tuv xml:lang="{}"><seg>{}</seg></tuv>'.format
    body = "".join(f"<tu>{''.join(starmap(variant, unit.items()))}</tu>" for unit in units)
    return f"<tmx><body>{body}</body></tmx>"


@pytest.mark.parametrize(
    ("names", "wanted", "chosen"),
    [
        ("zh-TW zh-CN", "zh-Hans", "zh-CN"),
        ("zh-CN zh-HK", "zho_Hant", "zh-HK"),
        ("zh-Hant zh-Hans", "zh-CN", "zh-Hans"),
        ("zh-Hant-HK zh-Hant-TW", "zh-TW", "zh-Hant-TW"),
        ("sr-Cyrl-RS sr-Latn-RS", "sr-Latn", "sr-Latn-RS"),
        ("pt-PT pt pt-BR", "pt_br", "pt-BR"),
        ("pt-PT pt", "pt-BR", "pt"),
        ("pt-PT pt", "pt", "pt"),
        ("pt-PT", "pt-BR", "pt-PT"),
        ("pt-PT pt-BR", "pt", None),
        ("zh-TW zh-CN", "zh", None),
        ("zh-TW", "zh-Hans", None),
    ],
)
@pytest.mark.parametrize("write", [memory, lambda unit: "\t".join(unit) + "\n" + "\t".join(unit.values())])
def test_scripts_and_regions_stay_apart(read, write, names, wanted, chosen):
    text = write({"en": "yes", **{name: f"in {name}" for name in names.split()}})
    if chosen:
        assert read(text, languages=("en", wanted)) == [("yes", f"in {chosen}")]
    else:
        with pytest.raises(InputError, match=names.lower().replace(" ", ", ")):
            read(text, languages=("en", wanted))


def test_regions_of_different_units_are_pooled_with_a_notice_but_scripts_are_not(read, caplog):
    assert read(memory({"de": "a", "en-US": "b"}, {"de": "c", "en-GB": "d"})) == [("a", "b"), ("c", "d")]
    assert "reading en-us and en-gb as en" in caplog.text
    with pytest.raises(InputError, match="variants zh-cn, zh-tw"):
        read(memory({"de": "a", "zh-CN": "b"}, {"de": "c", "zh-TW": "d"}), languages=("de", "zh"))


@pytest.mark.parametrize(
    ("segment", "text"),
    [
        ("one<ph>&lt;br/></ph>two", "one two"),
        ('End.<ph x="1"/><ph x="2"/>Next<ph/>.', "End. Next."),
        ('<bpt i="1">&lt;td></bpt>a<ept i="1">&lt;/td></ept><bpt i="2">&lt;td></bpt>b<ept i="2"/>', "a b"),
        ('a<it pos="end">&lt;/p></it>b<ut>\\tab</ut>c<ph>note<sub>x<ph/></sub></ph>d', "a b c d"),
        ('H<bpt i="1">&lt;sub></bpt>2<ept i="1">&lt;/sub></ept>O', "H2O"),
        ('<bpt i="1" type="bold"/>B<ept i="1"/>old (<ph/>x<ph/>)', "Bold (x)"),
        ("日本<ph/>語", "日本語"),
    ],
)
def test_an_inline_code_joins_no_words_and_cuts_none(read, segment, text):
    assert read(memory({"de": segment, "en": "a"})) == [(text, "a")]
