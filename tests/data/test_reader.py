import bz2
import gzip
import io
import lzma
import os
import sys
import unicodedata
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError, NeureoError
from neureo.core.resources import limited_to
from neureo.data import reader
from neureo.data.reader import TextDecoder, assume_encoding, read_line_blocks, read_line_blocks_with_faults, read_lines
from neureo.data.tokenized import read_sentences

GERMAN = "Grüße aus Köln\n\n„Schön“ für 5 €\n"
ARABIC = "ذهب الولد إلى المدرسة\nلماذا؟\n"


@pytest.fixture(scope="module")
def file_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder with spaces")

    def write(content, name="some text"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write


@pytest.mark.parametrize("text", [GERMAN, ARABIC])
@pytest.mark.parametrize(
    "save",
    [
        *(lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        lambda text: text.encode("utf-32"),
        lambda text: text.encode("cp1252" if text == GERMAN else "cp1256"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\r") + "\n",
        lambda text: text.removesuffix("\n"),
        lambda text: unicodedata.normalize("NFD", text),
        *(lambda text, gap=gap: text.replace(" ", gap) for gap in ("  ", "\t", "\xa0", "\u200f \u202b", " \ufeff")),
        *(lambda text, gap=gap: text.replace(" ", gap) for gap in "\u2028\u2029\x85\f\v\r"),
        *(lambda text, module=module: module.compress(text.encode("utf-16")) for module in (gzip, bz2, lzma)),
        lambda text: gzip.compress(text.encode()[:3]) + gzip.compress(text.encode()[3:]),
    ],
)
def test_odd_files_give_the_clean_files_tokens(file_of, text, save):
    assert [sentence.words for sentence in read_sentences(file_of(save(text)))] == [
        line.split() for line in text.splitlines()
    ]


@pytest.mark.parametrize(("text", "encoding"), [("لماذا؟", "1256"), ("café", "1252"), ("Größe", "1252")])
def test_one_word_tells_the_code_page_with_a_notice(file_of, caplog, text, encoding):
    assert list(read_lines(file_of(text.encode(f"cp{encoding}")))) == [text]
    assert f"windows-{encoding}" in caplog.text


def test_a_code_page_may_show_only_after_the_first_block(file_of, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 16)
    assert list(read_lines(file_of(b"plain\n" * 9 + b"K\xf6ln\n")))[-1] == "Köln"


def test_the_named_encoding_overrides_detection(file_of):
    with assume_encoding("koi8-r"):
        assert list(read_lines(file_of("да".encode("koi8-r")))) == ["да"]
    with pytest.raises(NeureoError, match="Unknown encoding"), assume_encoding("klingon"):
        pass


@pytest.mark.parametrize("stored_as", ["iso-8859-2", "utf-8"])
def test_xml_is_read_as_it_declares_unless_it_was_converted(file_of, stored_as):
    line = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    assert list(read_lines(file_of(line.encode(stored_as)))) == [line]


def test_a_stray_cr_in_an_only_line_is_kept(file_of):
    assert list(read_lines(file_of("a\rb"))) == ["a\rb"]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("schön\n".encode() + b"K\xf6ln\n", 2, "not valid utf-8"),
        ("日本語".encode()[:-1], 1, "not valid utf-8"),
        (b"hello\0world\0\n", 1, "NUL"),
        (gzip.compress(b"text\n" * 99, mtime=0)[:-9], None, "cut short"),
        (lzma.compress(b"text\n" * 99)[:-9], None, "cut short"),
        (bz2.compress(b"text\n" * 99)[:-9], None, "cut short"),
    ],
)
def test_damage_is_named_with_its_line(file_of, content, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        list(read_lines(file_of(content)))
    assert caught.value.line == line


@pytest.mark.parametrize("threads", [1, 2])
def test_blocks_that_are_unpacked_ahead_keep_their_order(file_of, monkeypatch, threads):
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 50)
    lines = list(map(str, range(3000)))
    with limited_to(threads=threads):
        assert list(read_lines(file_of(bz2.compress("\n".join(lines).encode())))) == lines


def test_an_endless_line_is_refused(file_of):
    with pytest.raises(InputError, match=r"line 2.*limit"):
        list(read_lines(file_of(gzip.compress(b"a\n" + b"x" * 2**25, 1))))


def test_missing_files_and_folders_are_named(tmp_path):
    for path, cause in ((tmp_path / "nothing", "no such file"), (tmp_path, "is a folder")):
        with pytest.raises(InputError, match=cause):
            list(read_lines(path))


def test_tables_can_keep_invisible_marks(file_of):
    assert list(read_line_blocks(file_of("\ufeffa \u200e\n"), normalized=False)) == [["a \u200e"]]


def test_a_typed_line_is_decoded_at_once():
    for line in ("a\n", "é\n"):
        assert TextDecoder(None, None).decode(line.encode()) == line


@pytest.mark.parametrize("text", ["é\n", "\né"])
def test_a_file_shorter_than_a_byte_order_mark_has_its_lines(file_of, text):
    assert list(read_lines(file_of(text))) == text.splitlines()


def test_tags_must_match_their_tokens(file_of):
    words = file_of("a b\nc\n")
    assert read_sentences(words, file_of("X Y\nZ\n\n", "tags"))[1].tags == ["Z"]
    with pytest.raises(InputError, match="line 2: has 2 tags for 1 tokens"):
        read_sentences(words, file_of("X Y\nZ Z\n", "tags"))
    with pytest.raises(InputError, match="line 2: has 1 lines"):
        read_sentences(words, file_of("X Y\n", "tags"))


@given(
    st.lists(st.text("a é\u0301ب日😀\x85\u2028\u200f\ufeff")),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(1, 9),
)
def test_lines_read_back_wherever_blocks_end(file_of, lines, encoding, end, block_bytes):
    path = file_of("".join(line + end for line in lines).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "_BLOCK_BYTES", block_bytes)
        assert list(read_lines(path)) == list(map(reader.normalize, lines))


@given(
    st.sampled_from([b"", b"\x1f\x8b\x08", b"\xff\xfe", b"BZh91AY&SY", b"\xfd7zXZ\0", b"<?xml encoding='"]), st.binary()
)
def test_any_bytes_give_lines_or_our_error(file_of, head, rest):
    with suppress(InputError):
        assert not any("\n" in line or "\0" in line for line in read_lines(file_of(head + rest)))


@given(st.lists(st.text("a é", min_size=1), min_size=2), st.integers(1, 9))
def test_cr_ends_lines_wherever_blocks_end(file_of, lines, block_bytes):
    path = file_of("".join(f"{line}\r" for line in lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "_BLOCK_BYTES", block_bytes)
        assert list(read_lines(path)) == lines


def test_a_dash_is_standard_input_once(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a b\n\0\n")))
    lines = read_lines(Path("-"))
    assert next(lines) == "a b"
    with pytest.raises(InputError, match="standard input, line 2"):
        next(lines)
    with pytest.raises(NeureoError, match="both be standard input"):
        list(read_lines(None))


def test_on_a_pipe_each_bad_line_is_answered_at_once_and_costs_only_itself(monkeypatch):
    reading, writing = os.pipe()
    monkeypatch.setattr(reader, "MAX_LINE_BYTES", 20)
    with open(reading) as stdin, open(writing, "wb", buffering=0) as pipe:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", stdin)
        blocks = read_line_blocks_with_faults(None)

        def answer(line):
            pipe.write(line)
            return [own if isinstance(own, str) else own.line for own in next(blocks)]

        assert answer(b"plain\n") == ["plain"]
        assert answer(b"\x81 bad\n") == [2]
        assert answer(b"K\xf6ln\n") == ["Köln"]
        assert answer("Köln\n".encode()) == ["Köln"]
        assert answer(b"x" * 30) == [5]
        assert answer(b"still the same line\na\0b\nlast\n") == [6, "last"]


def test_tags_say_whether_a_no_break_space_parts_two_words(file_of):
    words = file_of("nur 10\xa0000\n")
    assert read_sentences(words, file_of("X Y\n", "tags"))[0].words == ["nur", "10\xa0000"]
    assert read_sentences(words, file_of("X Y Z\n", "tags"))[0].words == ["nur", "10", "000"]
