import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import NeureoError
from neureo.data.alignments import links_from_rows
from neureo.data.cleaning import choose_dev, clean
from neureo.data.corpus import Corpus, save_joined
from neureo.data.layers import Layer
from neureo.text.sentence import Sentence
from neureo.text.settings import CleanSettings
from neureo.text.vocabulary import Vocabulary

ROWS = st.lists(st.lists(st.sampled_from(["a", "b", "<s>", "c d", "é\n"]), max_size=4), max_size=12)


def corpus_of(rows):
    return Corpus(map(Sentence, rows), rows)


@given(ROWS, st.slices(12))
def test_a_stored_layer_reads_as_its_rows_do(tmp_path_factory, rows, cut):
    folder = tmp_path_factory.mktemp("layer")
    Layer.of(rows).save(folder, "words")
    layer = pickle.loads(pickle.dumps(Layer.load(folder, "words")[cut]))
    assert list(layer) == [layer[index - len(layer)] for index in range(len(layer))] == rows[cut]
    vocabulary, ids = layer.encoded()
    expected = Vocabulary(word for row in rows[cut] for word in row)
    assert vocabulary.words == expected.words
    assert [row.tolist() for row in ids.rows()] == [expected.encode(row).tolist() for row in rows[cut]]
    hashes = layer.row_hashes().tolist()
    assert [hashes.index(value) for value in hashes] == [rows[cut].index(row) for row in rows[cut]]


def test_corpora_join_with_every_layer_and_their_places(tmp_path):
    source = [Sentence(["<s>", "a b"], ["X", "Y"], heads=[-1, 0]), Sentence(["1"], lemmas=["1"])]
    links = links_from_rows([[(1, 0)], []])
    first = Corpus([Sentence(["x"])], [[]], links_from_rows([[]]), np.array([[0, 3]]), ["first"])
    save_joined(tmp_path, [first, Corpus(source, [["|||"], ["x"]], links, np.array([[0, 7], [0, 9]]), ["second"])])
    corpus = Corpus.load(tmp_path)
    assert (list(corpus.source), list(corpus.target)) == ([Sentence(["x"]), *source], [[], ["|||"], ["x"]])
    assert [row.tolist() for row in corpus.links.rows()] == [[], [[1, 0]], []]
    last = pickle.loads(pickle.dumps(corpus.part(range(1, 3)).part(range(1, 2))))
    assert [str(corpus.place(0)), str(last.place(0))] == ["line 3 of first", "line 9 of second"]
    assert list(last.source) == source[1:]


def test_a_shard_travels_as_its_path(tmp_path):
    corpus_of([[str(number), "x"] for number in range(5000)]).save(tmp_path)
    corpus = Corpus.load(tmp_path)
    assert corpus.shards(4001) == [range(2000), range(2000, 4000), range(4000, 5000)]
    assert len(pickle.dumps((corpus.part(range(2000)), corpus.words[:2000]))) < 1000


def test_a_sample_keeps_to_its_size_and_to_the_order():
    corpus = corpus_of([[number] * 3 for number in range(100)])
    numbers = [row[0] for row in corpus.sample(31, seed=1).target]
    assert len(set(numbers)) == 10 and numbers == sorted(numbers) != list(range(10))
    assert corpus.sample(300, seed=1) is corpus


def test_cleaning_accounts_for_every_pair():
    lengths = np.array([(2, 2), (0, 9), (5, 4), (1, 3), (4, 2), (0, 0)])
    cleaning = clean(*lengths.T, CleanSettings(max_length=4, max_ratio=2))
    assert np.flatnonzero(cleaning.keep).tolist() == [0, 4]
    assert cleaning.counts == {"empty": 2, "too_long": 1, "ratio": 1}
    summary = cleaning.summary(lambda index: f"line {10 + index}", held_out=3, copies=1)
    assert "Kept 2 of 10 sentence pairs; held out 3 as the dev set; dropped 1 that repeat" in summary
    assert "1 longer than 4 tokens (the first is line 12)" in summary


@pytest.mark.parametrize(("repeats", "dev_size"), [(1, 60), (2, 30), (10, 6)])
def test_a_dev_set_leaves_no_copy_in_training_and_costs_a_tenth(repeats, dev_size):
    rows = [[number % (600 // repeats)] for number in range(600)]
    dev, copies = choose_dev(corpus_of(rows), 1000, seed=1)
    assert len({rows[index][0] for index in dev}) == len(dev) == dev_size and len(dev) + len(copies) == 60
    assert not {rows[index][0] for index in dev} & {row[0] for row in np.delete(rows, [*dev, *copies], axis=0)}


def test_a_frequent_sentence_stays_in_training():
    dev, copies = choose_dev(corpus_of([[max(number, 60)] for number in range(1000)]), 50, seed=1)
    assert len(dev) == 50 and dev.min() > 60 and not len(copies)
    with pytest.raises(NeureoError, match="different pairs"):
        choose_dev(corpus_of([["same"]] * 1000), 50, seed=1)
