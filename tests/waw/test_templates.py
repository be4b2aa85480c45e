import logging
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from neureo.core.arrays import Ragged
from neureo.core.errors import NeureoError
from neureo.text.sentence import Sentence
from neureo.waw import templates as template_ids
from neureo.waw.pairs import band_pairs
from neureo.waw.readers import Annotator
from neureo.waw.settings import WawSettings, template_numbers
from neureo.waw.templates import TEMPLATES, FeatureIndex, Templates, frequent_keys

SENTENCE = Sentence(
    ["er", "hat", "das", "neue", "buch", "gelesen"],
    ["PPER", "VAFIN", "ART", "ADJA", "NN", "VVPP"],
    ["B-NP", "B-VP", "B-NP", "I-NP", "I-NP", "B-VP"],
)


def test_the_features_of_one_jump():
    assert list(Templates(range(1, 22)).describe(SENTENCE, 1, 4)) == [
        (1, "hat buch"),
        (2, "er hat buch"),
        (3, "<s> er hat buch"),
        (4, "er hat buch gelesen"),
        (5, "hat das neue buch"),
        (6, "forward hat [das] buch"),
        (6, "forward hat [neue] buch"),
        (7, "forward hat [das neue] buch"),
        (8, "VAFIN NN"),
        (9, "PPER VAFIN NN"),
        (10, "<s> PPER VAFIN NN"),
        (11, "PPER VAFIN NN VVPP"),
        (12, "VAFIN ART ADJA NN"),
        (13, "PPER VAFIN ART ADJA NN VVPP"),
        (14, "forward VAFIN [ART] NN"),
        (14, "forward VAFIN [ADJA] NN"),
        (15, "forward VAFIN [ART ADJA] NN"),
        (16, "hat NN"),
        (17, "VAFIN buch"),
        (18, "VP NP"),
        (19, "NP VP NP NP NP VP"),
        (20, "hat buch"),
        (21, "no"),
    ]


tokens = st.tuples(st.sampled_from("abc"), st.sampled_from("aN"), st.sampled_from(["B-NP", "I-NP", "O"]))
sentences = st.lists(tokens, min_size=1, max_size=11).map(lambda rows: Sentence(*zip(*rows, strict=True)))


@given(st.lists(sentences, min_size=1, max_size=3), st.integers(1, 500))
def test_two_features_have_one_key_exactly_when_they_are_equal(sentences, block_keys):
    templates = Templates(list(TEMPLATES))
    pairs = band_pairs(np.array([len(sentence) for sentence in sentences]), 20)
    blocks = templates.key_blocks(templates.encode(sentences), pairs, block_keys)
    keys = [key for block in blocks for key in block.values.tolist()]
    described = [each for at, i, j in zip(*pairs, strict=True) for each in templates.describe(sentences[at], i, j)]
    assert len(set(zip(keys, described, strict=True))) == len(set(keys)) == len(set(described))


@pytest.mark.parametrize("min_count", [1, 3, 20, 300])
def test_frequent_keys_are_counted_exactly_despite_collisions(min_count, monkeypatch):
    monkeypatch.setattr(template_ids, "_SKETCH_BITS", (6, 6))
    monkeypatch.setattr(template_ids, "_MERGE_KEYS", 100)
    rng = np.random.default_rng(0)
    keys = rng.integers(2**64, size=2000, dtype=np.uint64)[rng.zipf(1.3, 5000) % 2000]
    expected = sorted(key for key, count in Counter(keys.tolist()).items() if count >= min_count)
    found = frequent_keys(
        lambda _: (Ragged.from_rows([row], np.uint64) for row in np.split(keys, 20)), min_count, len(keys)
    )
    assert expected and found.tolist() == expected


edge_keys = st.integers(0, 9) | st.integers(2**64 - 9, 2**64 - 1) | st.integers(0, 2**64 - 1)


@given(st.sets(edge_keys), st.lists(st.lists(edge_keys)))
def test_the_index_finds_its_keys_and_no_others(known, rows):
    known = sorted(known - {2**64 - 1})
    found = FeatureIndex(np.array(known, np.uint64)).find(Ragged.from_rows(rows, np.uint64))
    assert [ids.tolist() for ids in found.rows()] == [[known.index(key) for key in row if key in known] for row in rows]


@pytest.mark.parametrize(
    ("text", "numbers"),
    [("W", range(1, 8)), ("p", range(8, 16)), ("W+P", range(1, 18)), ("W,P,C", range(1, 22)), ("2-3 + 16", [2, 3, 16])],
)
def test_template_groups(text, numbers):
    assert template_numbers(text) == list(numbers)


@pytest.mark.parametrize("text", ["", "X", "0", "22", "7-1", "W+"])
def test_unknown_templates_are_refused(text):
    with pytest.raises(ValidationError, match="numbers from 1 to 21"):
        WawSettings(templates=text)


@pytest.mark.parametrize(
    ("sentence", "templates", "usable", "notices"),
    [
        (SENTENCE, None, range(1, 22), 0),
        (Sentence(SENTENCE.words, SENTENCE.tags), None, range(1, 18), 1),
        (Sentence(SENTENCE.words, SENTENCE.tags), "W+P+C", range(1, 22), 0),
        (Sentence(SENTENCE.words), "W+P+C", range(1, 8), 2),
    ],
)
def test_templates_without_annotation_switch_off_with_a_notice(sentence, templates, usable, notices, caplog):
    settings = WawSettings(templates=templates)
    with caplog.at_level(logging.WARNING, "neureo"):
        assert Annotator.learn([sentence], settings).usable_templates(settings) == list(usable)
    assert len(caplog.records) == notices


def test_a_model_needs_a_template():
    settings = WawSettings(templates="P")
    with pytest.raises(NeureoError, match="No WaW template is left"):
        Annotator.learn([Sentence(["a"])], settings).usable_templates(settings)
