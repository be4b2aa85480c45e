import random

import numpy as np
import pytest

from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.lm.arpa import read_arpa
from neureo.lm.table import LmTable
from tests.search.enumerator import lm_score
from tests.search.synthetic import random_lm, write_arpa_text


def table_of(lm, folder):
    return LmTable.from_ngrams(read_arpa(write_arpa_text(lm, folder / "arpa")))


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6, 10])
def test_scores_are_those_of_backing_off(order, tmp_path):
    rng = random.Random(order)
    lm = random_lm(rng, order)
    table_of(lm, tmp_path).save(tmp_path / "table")
    sentences = [rng.choices("wxyzaq", k=rng.randint(0, 12)) for _ in range(200)]
    expected = [lm_score(lm, ["<s>"], [*words, "</s>"]) for words in sentences]
    assert LmTable.load(tmp_path / "table").log_probs(sentences) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_ngrams_come_back_out(order, tmp_path):
    lm = random_lm(random.Random(order), order)
    model = table_of(lm, tmp_path).to_ngrams()
    recovered = {
        tuple(model.vocabulary.decode(words)): (log_prob, backoff)
        for ngrams in model.orders
        for words, log_prob, backoff in zip(*ngrams, strict=True)
    }
    assert recovered.keys() == lm.keys()
    assert np.array([recovered[ngram] for ngram in lm]) == pytest.approx(np.array(list(lm.values())), abs=1e-5)


@pytest.mark.parametrize(
    ("array", "index", "value"),
    [
        ("unigrams", 3, 2**60),
        ("slots", 1, -(2**40)),
        ("slots", -2, 7),
        ("states", 3, 5 << 32),
        ("states", 3, 0x7FC00000),
    ],
    ids=["state past the end", "negative state", "no end to probing", "backoff cycle", "backoff not a number"],
)
def test_a_table_that_would_mislead_a_kernel_is_refused(array, index, value, tmp_path):
    table_of(random_lm(random.Random(0), 3), tmp_path).save(tmp_path / "table")
    arrays, metadata = load_arrays(tmp_path / "table")
    arrays[array][index] = value
    save_arrays(tmp_path / "damaged", arrays, metadata)
    with pytest.raises(InputError, match="damaged language model"):
        LmTable.load(tmp_path / "damaged")
