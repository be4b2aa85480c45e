import random
from collections import Counter

import pytest

from neureo.data.layers import Layer
from neureo.lm.classes import induce_classes
from neureo.lm.counting import learn_tagger
from neureo.text.sentence import Sentence
from tests.lm.examples import zipf_text

KINDS = [["the", "a", "this"], ["cat", "dog", "bird", "fish"], ["sees", "likes", "eats"]]


def assert_kinds_found(classes):
    assert sorted(sorted({classes[word] for word in kind}) for kind in KINDS) == [["C0"], ["C1"], ["C2"]]


@pytest.fixture
def sentences():
    choose = random.Random(0).choice
    return [[choose(KINDS[kind]) for kind in (0, 1, 2, 0, 1)] for _ in range(200)]


def test_words_in_the_same_places_share_a_class(sentences):
    classes = induce_classes([*sentences, []], count=3, seed=1)
    assert_kinds_found(classes)
    assert classes == induce_classes(sentences, count=3, seed=1)
    assert set(induce_classes([["<s>", "once", "7"]])) == {"<s>", "once", "7"}
    assert induce_classes([]) == {}


def test_classes_do_not_depend_on_blocks(request):
    whole = induce_classes(zipf_text(500), count=10)
    request.getfixturevalue("small_shards")
    assert induce_classes(Layer.of([*zipf_text(500), ["unused"]])[:500], count=10) == whole


def test_a_sample_gives_every_word_a_class(sentences, monkeypatch):
    monkeypatch.setattr("neureo.lm.classes.SAMPLE_WORDS", 400)
    classes = induce_classes([sentences[0], ["left-out"], *sentences], count=3, seed=1)
    assert_kinds_found(classes)
    assert "left-out" in classes


def test_a_tagger_gives_each_word_its_commonest_tag_and_a_tie_the_later(small_shards):
    draw = random.Random(0)
    tagged = [Sentence(words, draw.choices("NVA", k=len(words))) for words in zipf_text(500)]
    counts = Counter(pair for sentence in tagged for pair in zip(sentence.words, sentence.tags, strict=True))
    expected = dict(sorted(counts, key=counts.get))
    tagger = learn_tagger([*tagged[:200], Sentence(["w1", "untagged"]), *tagged[200:]])
    assert tagger.tag(list(expected)) == list(expected.values())
