import gzip
import math
from contextlib import suppress
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError, NeureoError
from neureo.data import reader
from neureo.lm.arpa import read_arpa, write_arpa
from neureo.lm.table import LmTable
from neureo.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN
from tests.lm.examples import assert_guarantees, assert_same_ngrams, backed_off, estimate, ngram_values
from tests.phrases.examples import ODD_WORDS, damaged

ARPA = """\
\\data\\
ngram 1=5
ngram 2=2

\\1-grams:
-2\t<unk>
-100\t<s>\t-0.5
-1\t</s>
-0.75\tfür\t-0.25
-1.5\t&amp;\t0

\\2-grams:
-0.125\t<s> für
-0.5\tfür </s>

\\end\\
"""
EXPECTED = {
    (UNKNOWN,): (-2, 0), (BEGIN,): (-100, -0.5), (END,): (-1, 0), ("für",): (-0.75, -0.25), ("&",): (-1.5, 0),
    (BEGIN, "für"): (-0.125, 0), ("für", END): (-0.5, 0),
}  # fmt: skip
VARIANTS = {
    "clean": ARPA,
    "crlf": ARPA.replace("\n", "\r\n"),
    "spaces for tabs": ARPA.replace("\t", "  ").replace("\n", " \n"),
    "tabs for spaces": ARPA.replace(" ", "\t"),
    "no-break spaces": ARPA.replace(" ", "\u00a0"),
    "no-break spaces for tabs": ARPA.replace("\t", "\u00a0"),
    "direction marks": ARPA.replace("\n", "\u200f\n\u200e"),
    "decomposed accents": ARPA.replace("ü", "u\u0308", 2),
    "text around it": "\ufeff\n\nMade by a toolkit\n\\ngram 1=9\n" + ARPA + "done\n",
    "no blank lines": ARPA.replace("\n\n", "\n").rstrip(),
    "more blank lines": ARPA.replace("\n", "\n\n"),
    "padded counts": ARPA.replace("ngram ", "ngram  ").replace("=", "=     "),
    "backoff on the top order": ARPA.replace("für </s>", "für </s>\t-0.3"),
    "empty order": ARPA.replace("2=2", "2=2\nngram 3=0").replace("\\end", "\\3-grams:\n\n\\end"),
    "empty order without a section": ARPA.replace("2=2", "2=2\nngram 11=0"),
    "minus infinity": ARPA.replace("-100", "-inf"),
    "unescaped": ARPA.replace("&amp;", "&"),
    "repeated n-gram": ARPA.replace("1=5", "1=6").replace("-1\t", "-3\t&\n-1\t"),
}


def read(folder, content):
    (folder / "lm").write_bytes(content if isinstance(content, bytes) else content.encode())
    model = read_arpa(folder / "lm")
    assert_guarantees(model)
    return model


@pytest.mark.parametrize("block_bytes", [16, 2**20])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_spelling_gives_the_same_model(tmp_path, monkeypatch, variant, block_bytes):
    monkeypatch.setattr(reader, "_BLOCK_BYTES", block_bytes)
    assert ngram_values(read(tmp_path, VARIANTS[variant])) == EXPECTED


@pytest.mark.parametrize("word", ["1\u00a0000", "\u00a0", "\u200e", "\ufeff", "a\u2028b", "-0.5"])
def test_odd_word_of_another_toolkit_stays_one_word(tmp_path, word):
    expected = {tuple(word if w == "für" else w for w in ngram): values for ngram, values in EXPECTED.items()}
    assert ngram_values(read(tmp_path, ARPA.replace("für", word))) == expected


def test_unknown_word(tmp_path):
    assert ngram_values(read(tmp_path, ARPA.replace("<unk>", "other")))[UNKNOWN,] == (-100, 0)
    assert ngram_values(read(tmp_path, ARPA.replace("<unk>", "<UNK>")))[UNKNOWN,] == (-2, 0)


def test_word_without_a_unigram_is_as_likely_as_the_unknown_word(tmp_path):
    assert ngram_values(read(tmp_path, ARPA.replace("<s> für", "<s> new")))["new",] == (-2, 0)


@given(st.dictionaries(st.text("ab", min_size=2, max_size=4), st.tuples(st.integers(-9, 0), st.integers(-3, 1))))
def test_missing_lower_orders_change_no_score(tmp_path, longer):
    given_values = {tuple(ngram): values for ngram, values in ({"a": (-1, -2), "b": (-3, 1)} | longer).items()}
    sections = [
        [f"{p}\t{' '.join(ngram)}\t{b}\n" for ngram, (p, b) in given_values.items() if len(ngram) == n]
        for n in range(1, 5)
    ]
    header = "".join(f"ngram {n}={len(lines)}\n" for n, lines in enumerate(sections, 1))
    body = "".join(f"\\{n}-grams:\n{''.join(lines)}" for n, lines in enumerate(sections, 1))
    values = ngram_values(read(tmp_path, f"\\data\\\n{header}{body}\\end\\\n"))
    for ngram in (ngram for n in range(1, 5) for ngram in product("ab", repeat=n)):
        assert backed_off(values, ngram) == backed_off(given_values, ngram)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", r"no \\data\\ line"),
        (ARPA[:-7], "cut short"),
        (gzip.compress(ARPA.encode(), mtime=0)[:-20], "cut short"),
        (ARPA.replace("2=2", "2=3"), "line 3: declares 3 2-grams, but the file holds 2"),
        (ARPA.replace("2=2", "2=2\nngram 11=1"), "line 4: has order 11"),
        (ARPA.replace("ngram 2", "gram 2"), "line 3: 'gram 2=2' is not ARPA"),
        (ARPA.replace("-0.75", "nan"), "line 9: .* is not a 1-gram"),
        (ARPA.replace("-0.25", "-0,25"), "line 9: .* is not a 1-gram"),
        (ARPA.replace("<s> für", "für"), "line 13: .* is not a 2-gram"),
        (ARPA.replace("<s> für", "<s> für für"), "line 13: .* is not a 2-gram"),
        ("\\data\\\n\\end\\\n", "no 1-grams"),
        ("iARPA\n" + ARPA, "compile-lm"),
        (b"blmt 3 9 9 9\n\0", "binary IRSTLM"),
    ],
)
def test_bad_file_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@given(st.lists(st.lists(st.sampled_from(ODD_WORDS), max_size=5)).filter(any), st.integers(1, 6))
def test_what_is_written_reads_back(tmp_path, sentences, order):
    model = estimate(sentences, order)
    write_arpa(model, tmp_path / "lm.gz")
    assert_same_ngrams(read_arpa(tmp_path / "lm.gz"), model)


def test_escapes(tmp_path):
    write_arpa(estimate([["it's", "|", "&", "<s>", "&amp;"]], 5), tmp_path / "lm")
    assert "\tit&apos;s &#124; &amp; &lt;s&gt; &amp;amp;\n" in (tmp_path / "lm").read_text("utf-8")


@pytest.mark.parametrize("word", ["", "new york"])
def test_word_that_no_file_can_hold_is_refused(tmp_path, word):
    with pytest.raises(NeureoError, match="would not read back"):
        write_arpa(estimate([[word]], 2), tmp_path / "lm")


@given(damaged(ARPA.encode()))
def test_damage_gives_our_error_or_a_valid_model(tmp_path, content):
    with suppress(InputError):
        model = read(tmp_path, content)  # which checks the guarantees of an `NgramModel`
        values, table = ngram_values(model), LmTable.from_ngrams(model)
        for word in model.vocabulary.words[len(MARKERS) :]:
            ngrams = (BEGIN, word), (BEGIN, word, END)
            expected = sum(backed_off(values, ngram[-len(model.orders) :]) for ngram in ngrams)
            assert table.log_probs([[word]])[0] / math.log(10) == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", ["fr-en/europarl.lm.gz", "early-distortion/mini.irstlm.en.3g.lm"])
def test_kenlm_scores_real_files_and_our_copies_as_we_do(data, tmp_path, name):
    kenlm = pytest.importorskip("kenlm")
    original = data.parent / "moses" / name
    model = read_arpa(original)
    write_arpa(model, tmp_path / "copy", str)
    values, peers = ngram_values(model), [kenlm.Model(str(path)) for path in (original, tmp_path / "copy")]
    for line in reader.read_lines(original.with_name("output.txt")):
        words = (BEGIN, *(word if word in model.vocabulary else UNKNOWN for word in line.split()), END)
        score = sum(
            backed_off(values, words[max(0, end - len(model.orders)) : end]) for end in range(2, len(words) + 1)
        )
        assert [peer.score(line) for peer in peers] == pytest.approx([score, score], rel=1e-5)
