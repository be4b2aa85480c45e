import gzip

import pytest

from neureo.cli import lm
from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to
from neureo.lm.arpa import read_arpa
from neureo.lm.table import LmTable
from neureo.lm.training import estimate_to_arpa
from tests.lm.examples import assert_same_ngrams, estimate, zipf_text

PLAIN = [["it", "'s", "10\u00a0000", "&", "&lt;"], [], ["a", "|", "<s>", "b"]]


def train(folder, text):
    (folder / "text").write_text(text, "utf-8")
    estimate_to_arpa(folder / "text", 3, folder / "lm")
    return folder / "lm"


@pytest.mark.parametrize(
    "text",
    [
        "it &apos;s 10\u00a0000 &amp; &amp;lt;\n\na &#124; &lt;s&gt; b\n",
        "it 's 10\u00a0000 & &amp;lt;\n\na | &lt;s&gt; b\n",
        "<s> it 's 10\u00a0000 &amp; &amp;lt; </s>\n<s> </s>\n<s> a &#124; &lt;s&gt; b </s>\n",
    ],
)
def test_words_keep_their_meaning_and_their_spelling(tmp_path, text):
    path = train(tmp_path, text)
    assert_same_ngrams(read_arpa(path), estimate(PLAIN, 3))
    peer = pytest.importorskip("kenlm").Model(str(path))
    assert all(word in peer for word in text.replace("\n", " ").split(" ") if word)


def test_two_spellings_are_one_word(tmp_path, caplog):
    path = train(tmp_path, "it 's\nit &apos;s\nhe 's\n")
    assert_same_ngrams(read_arpa(path), estimate([["it", "'s"], ["it", "'s"], ["he", "'s"]], 3))
    assert "&apos;" not in path.read_text()
    assert "1 words occur with and without escapes" in caplog.text


def test_unk_in_the_text_is_the_unknown_word(tmp_path):
    table = LmTable.from_ngrams(read_arpa(train(tmp_path, "a <unk> b\n" * 5 + "a c d\n")))
    unseen, seen = table.log_probs([["a", "new", "b"], ["a", "c", "d"]])
    assert unseen > seen


@pytest.mark.parametrize("name", ["lm.arpa", "lm.arpa.gz"])
def test_the_file_does_not_depend_on_shards_memory_or_threads(tmp_path, request, name):
    (tmp_path / "text").write_text("".join(" ".join(words) + "\n" for words in zipf_text(300)))
    with limited_to(threads=1):
        estimate_to_arpa(tmp_path / "text", 4, tmp_path / "whole", (0, 0, 1))
    request.getfixturevalue("small_shards")
    with limited_to(threads=3):
        estimate_to_arpa(tmp_path / "text", 4, tmp_path / name, (0, 0, 1))
    content = (tmp_path / name).read_bytes()
    assert (gzip.decompress(content) if name.endswith(".gz") else content) == (tmp_path / "whole").read_bytes()
    assert {file.name for file in tmp_path.iterdir()} == {"text", "whole", name}
    assert_same_ngrams(read_arpa(tmp_path / name), estimate(zipf_text(300), 4, (0, 0, 1)))
    assert pytest.importorskip("kenlm").Model(str(tmp_path / name)).order == 4


def test_command_writes_the_model(neureo, tmp_path):
    (tmp_path / "a text").write_text("für <s> | sie\n\nfür sie\n", "cp1252")
    options = ["--order", 3, "--encoding", "cp1252", "--prune", "0,1", "--memory", "1G", "--threads", 2]
    neureo("lm", "train", tmp_path / "a text", "--out", tmp_path / "lm.arpa.gz", *options)
    expected = estimate([["für", "<s>", "|", "sie"], [], ["für", "sie"]], 3, (0, 1))
    assert_same_ngrams(read_arpa(tmp_path / "lm.arpa.gz"), expected)
    assert expected.counts == [7, 2, 0]


@pytest.mark.parametrize(
    ("text", "out", "prune", "message"),
    [
        ("\n", "lm", "0", "holds no words"),
        ("a\n", "text", "0", "text itself"),
        ("a\n", "lm", "1,0", "none lower than"),
        ("a\n", "lm", "0,-1", "whole number"),
        ("a\n", "lm", "0,1e-7", "whole number"),
        ("a\n", "lm", "0,0,0,0,0,1", "has order 5"),
    ],
)
def test_command_refuses(tmp_path, text, out, prune, message):
    (tmp_path / "text").write_text(text)
    with pytest.raises(NeureoError, match=message):
        lm.train(tmp_path / "text", tmp_path / out, prune=prune)
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]
