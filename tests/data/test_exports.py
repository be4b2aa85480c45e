"""Corpora as they are published, and as Python holds them."""

import json
import sys
import tarfile
import zipfile

import pyarrow
import pytest
from pyarrow import parquet

from neureo.core.errors import InputError, NeureoError
from neureo.data.importing import read_parts
from neureo.data.parallel import stream_pairs
from neureo.data.reader import as_file, assume_encoding, read_lines
from neureo.data.settings import AnnotatedCorpus
from neureo.text.settings import CorpusSettings
from neureo.waw.training.examples import Examples

PAIRS = [("Yes.", "Evet."), ("Thanks", "Sağ ol"), ("Later", None)]
READ = [(1, "Yes.", "Evet."), (2, "Thanks", "Sağ ol"), (3, "Later", "")]


def read(path, languages=(None, None)):
    return list(stream_pairs(CorpusSettings(file=path), languages))


def write_jsonl(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))


def write_parquet(path, records):
    parquet.write_table(pyarrow.Table.from_pylist(records), path)


@pytest.mark.parametrize("write", [write_jsonl, write_parquet])
@pytest.mark.parametrize("languages", [(None, None), ("en", "tr")])
@pytest.mark.parametrize(
    "record",
    [
        lambda en, tr: {"en": en, "tr": tr},
        lambda en, tr: {"id": "7", "score": 0.5, "en_text": en, "tr_text": tr},
        lambda en, tr: {"url": "x", "translation": tr, "source": en},
        lambda en, tr: {"source": "Tatoeba", "English": en, "Turkish": tr},
        lambda en, tr: {"id": "7", "translation": {"en": en, "tr": tr}},
    ],
)
def test_records_may_be_flat_or_nested(tmp_path, write, record, languages):
    write(tmp_path / "corpus", [record(*pair) for pair in PAIRS])
    assert read(tmp_path / "corpus", languages) == READ


def test_the_languages_pick_the_fields(tmp_path):
    write_jsonl(tmp_path / "corpus", [{"sw": "Ndiyo", "id": "Ya", "en": "Yes"}])
    assert read(tmp_path / "corpus", ("id", "sw")) == [(1, "Ya", "Ndiyo")]
    with pytest.raises(InputError, match="Name the source and the target language"):
        read(tmp_path / "corpus")


def test_parquet_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    write_parquet(path := tmp_path / "a.parquet", [{"en": "a", "tr": "b"}])
    with pytest.raises(InputError, match="is a Parquet file"):
        list(read_lines(path))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="not a whole Parquet file"):
        read(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"neureo\[parquet\]"):
        read(path)


@pytest.mark.parametrize("name", ["a.zip", "a.tar", "a.tar.gz", "a.tar.xz"])
def test_an_archive_is_called_an_archive(tmp_path, name):
    (tmp_path / "text").write_text("a\tb\n")
    if name == "a.zip":
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.write(tmp_path / "text")
    else:
        with tarfile.open(tmp_path / name, f"w:{name[6:]}") as archive:
            archive.add(tmp_path / "text")
    with pytest.raises(InputError, match=f"is a {name[2:5]} archive.*Unpack it"):
        read(tmp_path / name)


def test_a_range_of_verses_is_one_pair(tmp_path):
    (tmp_path / "a").write_text("<range>\na\nb\nc\nd\n<range>\ne\n<range>\n")
    (tmp_path / "b").write_text("Z\nA B C\n<range>\n<range>\nD\nDD\nE\n<Bereich>\n")
    (corpus,) = read_parts(AnnotatedCorpus(source=tmp_path / "a", target=tmp_path / "b"), (None, None))
    assert [" ".join(words) for words in corpus.words] == ["a b c", "d", "e"]
    assert [" ".join(words) for words in corpus.target] == ["A B C", "D DD", "E"]
    assert corpus.places[:, 1].tolist() == [2, 5, 7]


def test_strings_stand_for_the_lines_of_a_file():
    with assume_encoding("cp1252"), as_file(iter(["Sağ\r\nol", None, "b"]), "sources") as path:
        assert list(read_lines(path)) == ["Sağ  ol", "", "b"]
    with as_file([{"en": en, "tr": tr} for en, tr in PAIRS], "sources") as path:
        assert read(path) == READ


def test_errors_name_the_strings_and_no_temporary_file():
    with pytest.raises(InputError) as caught, as_file(["a", "b"], "sources") as one, as_file(["A"], "targets") as other:
        list(stream_pairs(CorpusSettings(source=one, target=other)))
    assert str(caught.value).startswith("sources, line 2: has 2 lines, but targets has 1.")
    with pytest.raises(InputError, match="sources, line 2: is 7, which is no text"), as_file(["a", 7], "sources"):
        pass
    with pytest.raises(NeureoError, match="`sources` cannot be 7"), as_file(7, "sources"):
        pass


def test_examples_are_read_from_strings():
    examples = Examples.read(["a b", "c"], (line for line in ["0-1 1-0", "0-0"]), ["B A", "C"], tags=["X Y", "Z"])
    assert [(sentence.words, sentence.tags) for sentence in examples.sentences] == [
        (["a", "b"], ["X", "Y"]),
        (["c"], ["Z"]),
    ]
    assert (examples.orders.values.tolist(), list(examples.targets)) == ([1, 0, 0], [["B", "A"], ["C"]])
    with pytest.raises(InputError, match=r"^links, line 2: link 5-0 is out of range"):
        Examples.read(["a", "c"], ["0-0", "5-0"])
