import pytest

from neureo.lm.arpa import read_arpa
from neureo.lm.kneser_ney import estimate
from neureo.lm.table import LmTable
from neureo.lm.text import estimate_to_arpa
from tests.lm.examples import assert_same_ngrams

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
    lm = LmTable.from_ngrams(read_arpa(train(tmp_path, "a <unk> b\n" * 5 + "a c d\n")))
    unseen, seen = lm.log_probs([["a", "new", "b"], ["a", "c", "d"]])
    assert unseen > seen
