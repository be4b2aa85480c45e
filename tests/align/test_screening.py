import random
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from neureo.align.screening import outside_of, screen
from neureo.core.errors import NeureoError
from neureo.data.corpus import Corpus
from neureo.data.reader import read_lines
from neureo.text.sentence import Sentence

COUNT = 600


def synthetic(seed):
    """Word for word, with no spelling in common."""
    draw = random.Random(seed)
    rows = [draw.choices(range(150), k=draw.randint(4, 14)) for _ in range(COUNT)]
    return [[f"{number}abc" for number in row] for row in rows], [
        [f"{number + 500}xyz" for number in row] for row in rows
    ]


SOURCE, TARGET = synthetic(0)


def screened(source, target, usable=None):
    """The pairs stand from line 11 on."""
    places = np.column_stack([np.zeros(len(source), int), 11 + np.arange(len(source))])
    corpus = replace(Corpus(map(Sentence, source), target), places=places, files=["text.de"])
    return screen(corpus, np.ones(len(source), bool) if usable is None else usable)


def assert_untouched(source, target):
    found = screened(source, target)
    assert (found.findings, found.copied.tolist(), found.mismatched.tolist()) == ([], [], [])


@pytest.mark.parametrize("first_look", [100, 1000])
def test_a_lost_line_is_named_and_the_pairs_after_it_are_dropped(monkeypatch, first_look):
    monkeypatch.setattr("neureo.align.screening._FIRST_LOOK", first_look)
    usable = np.arange(COUNT - 1) % 10 != 5
    found = screened(SOURCE[:-1], TARGET[:400] + TARGET[401:], usable)
    assert found.mismatched.tolist() == [pair for pair in range(400, COUNT - 1) if usable[pair]]
    [finding] = found.findings
    assert "at line 411 of text.de: from there to the end" in finding and "1 line earlier" in finding


def test_sides_that_fall_back_into_step_are_kept_from_there():
    found = screened(SOURCE, TARGET[:100] + TARGET[:3] + TARGET[100:160] + TARGET[163:])
    last = found.mismatched[-1]
    assert found.mismatched.tolist() == list(range(100, last + 1)) and abs(last - 162) <= 1
    assert f"up to line {last + 11} of text.de" in found.findings[0] and "3 lines later" in found.findings[0]
    places = np.array([[0, 110], [0, 111], [0, last + 11], [0, last + 12], [1, 150]])
    held_out = Corpus(map(Sentence, SOURCE[:5]), TARGET[:5], places=places, files=["text.de", "other.de"])
    assert outside_of(found.passages, held_out).tolist() == [True, False, False, True, True]


def test_scattered_pairs_that_are_no_translations_are_dropped():
    other = synthetic(1)[1]
    found = screened(SOURCE, [other[pair] if pair % 5 == 0 else TARGET[pair] for pair in range(COUNT)])
    assert len(found.mismatched) > 0.9 * COUNT / 5 and (found.mismatched % 5 > 0).sum() < 3
    assert not found.findings


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (synthetic(1)[1], "From the start to the end, the two sides are not translations of each other. Only 0 of"),
        (TARGET[:60] + TARGET[62:] + TARGET[:2], "stop matching at line [67][0-9] of text.de.*2 lines earlier"),
        ([[word.upper() for word in words] for words in SOURCE], "600 of the 600 pairs .* have the same text"),
    ],
    ids=["unrelated", "shifted", "same"],
)
def test_a_corpus_of_which_little_is_left_is_refused(target, message):
    with pytest.raises(NeureoError, match=message):
        screened(SOURCE, target)


def test_untranslated_sentences_are_dropped_unless_both_sides_are_one_language():
    long = [pair for pair in range(100) if len("".join(SOURCE[pair])) >= 25]
    assert screened(SOURCE, SOURCE[:100] + TARGET[100:]).copied.tolist() == long
    assert_untouched(SOURCE, SOURCE[:400] + [[*words[:-1], "changed"] for words in SOURCE[400:]])


def test_what_gives_no_evidence_is_left_alone():
    assert_untouched(SOURCE, TARGET)
    assert_untouched([[f"{number}a"] for number in range(COUNT)], [[f"b{-number}"] for number in range(COUNT)])
    assert_untouched(*([words for words in side[:4] for _ in range(150)] for side in (SOURCE, TARGET)))
    assert_untouched(SOURCE[:50], TARGET[50:100])


@pytest.mark.parametrize(
    ("files", "count"),
    [
        (("americas/es-shp.train.es", "americas/es-shp.train.shp"), 1000),
        (("americas/es-hch.train.es", "americas/es-hch.train.hch"), 500),
        (("en-ja/train.en", "en-ja/train.ja"), 300),
    ],
)
def test_small_corpora_of_distant_languages_raise_no_alarm(data, files, count):
    assert_untouched(*([line.split() for line in read_lines(data / f"{file}.gz")][:count] for file in files))


def test_lists_of_rare_names_raise_no_alarm(data):
    sides = (
        [line.split() for line in islice(read_lines(data / f"kftt/train.{side}.bz2"), 5000)] for side in ("en", "ja")
    )
    assert_untouched(*sides)
