"""What holds for every format, and documents as files."""

import gzip
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError
from neureo.data.documents import format_of, read_document, translate_document
from neureo.data.parallel import stream_pairs
from neureo.text.settings import CorpusSettings
from tests.data.documents.translators import shout, texts

PO = 'msgid ""\nmsgstr "Language: de\\n"\n"Content-Type: text/plain; charset=UTF-8\\n"\n\nmsgid "{}"\nmsgstr "{}"\n'
XLIFF = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<xliff version="1.2"><file target-language="de"><body>\n\n\n'
    "<trans-unit><source>{}</source><target>{}</target></trans-unit></body></file></xliff>\n"
)
DOCUMENTS = {
    "po": PO.format("žluť %s", "") + '\nmsgid "a"\nmsgid_plural "b"\nmsgstr[0] ""\nmsgstr[1] ""\n',
    "xliff": XLIFF.format('žluť <g id="1">a</g> <bx id="2"/>b<ex id="2"/>', ""),
    "html": '<meta charset="UTF-8">\n<p>žluť <a title="a">b</a> <code>c</code>\n',
    "markdown": "# žluť\n\n> - *a* [b] `c`  \n>   <b>d</b>\n\n<p>\ne\n\n|f|\n|-|\n\n[b]: /u\n",
    "srt": "1\n00:00:01,000 --> 00:00:02,000\n<i>žluť</i> a\nb\n",
}


def translated(path, kind):
    document = read_document(path, kind)
    return document.translated(shout(document.texts))


@pytest.mark.parametrize(
    ("name", "kind"),
    [("de.PO", "po"), ("a.b.xlf.gz", "xliff"), ("a.htm", "html"), ("a.md.txt", None), ("md", None), ("md.gz", None)],
)
def test_the_name_tells_the_format(name, kind):
    assert format_of(Path(name)) == kind


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_a_file_keeps_its_line_ends_and_comes_out_in_utf8(tmp_path, kind):
    text, path = DOCUMENTS[kind], tmp_path / "document"
    expected, mark = translate_document(text, kind, shout), "" if kind == "po" else "\ufeff"
    assert "ŽLUŤ" in expected
    saved = {
        gzip.compress(text.encode()): expected,
        text.replace("\n", "\r").encode(): expected.replace("\n", "\r"),
        text.replace("\n", "\r\n").encode("utf-8-sig"): mark + expected.replace("\n", "\r\n"),
        text.replace("UTF-8", "UTF-16").encode("utf-16"): mark + expected,
    }
    if "UTF-8" in text:
        saved[text.replace("UTF-8", "ISO-8859-2").encode("iso-8859-2")] = expected
    for content, wanted in saved.items():
        path.write_bytes(content)
        assert translated(path, kind) == wanted


def test_bad_bytes_and_too_many_are_refused(tmp_path, monkeypatch):
    (tmp_path / "a.md").write_bytes("schön\n\n".encode() + b"K\xf6ln\n")
    with pytest.raises(InputError, match="line 3: is not valid utf-8"):
        read_document(tmp_path / "a.md", "markdown")
    with pytest.raises(InputError, match=r"line 2: holds U\+D800"):
        texts("a\n\ud800", "html")
    monkeypatch.setattr("neureo.data.reader.MAX_DOCUMENT_BYTES", 5)
    with pytest.raises(InputError, match="larger than the limit"):
        read_document(tmp_path / "a.md", "markdown")


@pytest.mark.parametrize("kind", DOCUMENTS)
@given(start=st.integers(0, 250), length=st.integers(0, 9), junk=st.text('"\r\n\t<>/&[]*`\\|!#- é', max_size=6))
def test_damage_gives_our_error_or_a_document_that_a_second_run_leaves_alone(kind, start, length, junk):
    text, drafted = DOCUMENTS[kind], None
    start %= len(text)
    with suppress(InputError):
        drafted = translate_document(text[:start] + junk + text[start + length :], kind, shout)
    if drafted is not None:
        assert translate_document(drafted, kind, shout) == drafted


@pytest.mark.parametrize(("form", "name"), [(PO, "de.po"), (PO, "corpus"), (XLIFF, "a.xlf"), (XLIFF, "a.xml")])
def test_a_bilingual_document_is_a_corpus(tmp_path, form, name):
    def read(languages, target="Ja,\nbitte", **options):
        text = form.format(*(side.replace("\n", "\\n" if form is PO else "\n") for side in ("Yes,\nplease", target)))
        (tmp_path / name).write_text(text)
        return list(stream_pairs(CorpusSettings(file=tmp_path / name), languages, **options))

    assert read((None, None)) == read(("en", "de")) == [(5, "Yes, please", "Ja, bitte")]
    assert read(("de", "en"), keeps_lines=True) == [(5, "Ja,\nbitte", "Yes,\nplease")]
    with pytest.raises(InputError, match="is translated into de, not into fr"):
        read(("en", "fr"))
    with pytest.raises(InputError, match="no finished translation"):
        read((None, None), "")
