import random
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.errors import NeureoError
from neureo.files.reader import read_lines
from neureo.files.tokenized import read_tokens
from neureo.lm.arpa import read_arpa
from neureo.lm.kneser_ney import estimate
from neureo.lm.table import LmTable
from neureo.text.vocabulary import BEGIN, UNKNOWN
from tests.lm.examples import assert_guarantees, assert_same_ngrams, backed_off, ngram_values

texts = st.lists(st.lists(st.sampled_from(["a", "b", "c", "<s>"]), max_size=10), max_size=15).filter(any)


@given(texts, st.integers(1, 10))
def test_every_context_gives_a_distribution(sentences, order):
    model = estimate(sentences, order)
    assert_guarantees(model)
    values = ngram_values(model)
    words = [ngram[0] for ngram in values if len(ngram) == 1 and ngram != (BEGIN,)]
    for context in [(), *(ngram for ngram in values if len(ngram) < order)]:
        assert sum(10 ** backed_off(values, (*context, word)) for word in words) == pytest.approx(1, abs=1e-5)


def test_tiny_text_uses_the_fallback_discounts_and_says_so(caplog):
    values = ngram_values(estimate([["a", "a", "a", "b", "b", "b"]], 1))
    uniform_share = (1.5 + 1.5 + 0.5) / 7 / 4
    assert 10 ** values["a",][0] == pytest.approx((3 - 1.5) / 7 + uniform_share)
    assert 10 ** values[UNKNOWN,][0] == pytest.approx(uniform_share)
    assert "0.5, 1 and 1.5" in caplog.text


@pytest.mark.parametrize(("sentences", "order", "message"), [([[]], 3, "no words"), ([["a"]], 11, "from 1 to 10")])
def test_impossible_model_is_refused(sentences, order, message):
    with pytest.raises(NeureoError, match=message):
        estimate(sentences, order)


def test_model_equals_that_of_lmplz(data):
    sentences = [line.split() for line in islice(read_lines(data / "de-en/train.en.gz"), 500)]
    assert_same_ngrams(estimate(sentences, 4), read_arpa(data.parent / "moses/training/lm.arpa.gz"))


def test_perplexity_equals_that_of_lmplz(data):
    table = LmTable.from_ngrams(estimate(read_tokens(data / "de-en/train.en.gz"), 5))
    assert table.perplexity(read_tokens(data / "de-en/test.en.gz")) == pytest.approx(390.7, abs=0.05)


def test_command_writes_the_model(neureo, tmp_path):
    (tmp_path / "a text").write_text("für <s> | sie\n\nfür sie\n", "cp1252")
    neureo("lm", "train", tmp_path / "a text", "--order", 3, "--out", tmp_path / "lm.arpa.gz", "--encoding", "cp1252")
    expected = estimate([["für", "<s>", "|", "sie"], [], ["für", "sie"]], 3)
    assert_same_ngrams(read_arpa(tmp_path / "lm.arpa.gz"), expected)


@pytest.mark.parametrize(("text", "out", "message"), [("\n", "lm", "holds no words"), ("a\n", "text", "text itself")])
def test_command_refuses(neureo, tmp_path, text, out, message):
    (tmp_path / "text").write_text(text)
    assert message in neureo("lm", "train", tmp_path / "text", "--out", tmp_path / out, code=2).stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


def test_regular_unigrams_under_sound_bigrams_need_no_notice(caplog):
    draw = random.Random(0)
    text = [[str(int(draw.random() ** 2 * 40)) for _ in range(10)] for _ in range(200)]
    estimate(text, 2)
    assert not caplog.text
    estimate(text, 1)
    assert "for order 1;" in caplog.text
