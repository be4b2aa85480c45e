"""The growing table of learned phrases, against plain counting."""

import random
from collections import Counter
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from neureo.features import PhrasePair
from neureo.features.adaptation import LearnedPhrases
from neureo.lattice.graph import Edge, Lattice, lattice_from_edges
from neureo.text.sentence import Sentence


@pytest.fixture
def phrases():
    learned = LearnedPhrases()
    learned.load(None, SimpleNamespace(table=SimpleNamespace(scores=np.empty((0, 4)))))
    return learned


def word_for_word(source, target):
    return PhrasePair(source.split(), target.split(), [(i, i) for i in range(len(source.split()))])


def generated(phrases, lattice):
    """By path and target: the links, the share, and whether it is the latest."""
    if isinstance(lattice, str):
        lattice = Lattice.from_sentence(Sentence(lattice.split()))
    if (found := phrases.extra_options(lattice)) is None:
        return {}
    words = iter(found.words)
    return {
        (tuple(path), " ".join(next(words) for _ in range(length))): (links.tolist(), share / len(path), latest > 0)
        for path, length, links, (_, _, share, latest, *_) in zip(
            found.paths.rows(), found.lengths, found.links.rows(), found.values, strict=True
        )
    }


def test_phrases_are_counted_however_the_pairs_arrive(phrases):
    rng, seen = random.Random(0), {}
    for size in [1, 1, 5, 1, 40, 2]:  # the arrays grow several times
        sentences = [rng.choices("abcd", k=rng.randint(1, 7)) for _ in range(size)]
        pairs = [(words, [word + rng.choice("1112") for word in words]) for words in sentences]
        phrases.add([word_for_word(" ".join(source), " ".join(target)) for source, target in pairs])
        for source, target in pairs:
            for start, end in combinations(range(len(source) + 1), 2):
                seen.setdefault("".join(source[start:end]), []).append(" ".join(target[start:end]))
        query = pairs[-1][0] + rng.choices("abcde", k=8)
        found = generated(phrases, " ".join(query))
        known = [
            (a, b) for a, b in combinations(range(len(query) + 1), 2) if b - a <= 5 and "".join(query[a:b]) in seen
        ]
        assert {path for path, _ in found} == {tuple(range(*span)) for span in known}
        for (path, target), (_, share, is_latest) in found.items():
            latest = seen["".join(query[edge] for edge in path)][-16:]
            assert share == pytest.approx(Counter(latest)[target] / (len(latest) + 0.5))
            assert is_latest == (target == latest[-1])


def test_the_latest_translation_is_offered_against_many_older_ones(phrases):
    phrases.add([word_for_word("a", "old")] * 30 + [word_for_word("a", "new")])
    assert {target: is_latest for (_, target), (*_, is_latest) in generated(phrases, "a").items()} == {
        "old": False,
        "new": True,
    }


def test_links_are_kept_and_a_phrase_that_they_tear_is_not_offered(phrases):
    phrases.add([PhrasePair(["a", "b", "c"], ["A", "C", "B"], [(0, 0), (1, 2), (2, 1)])])
    found = generated(phrases, "x a b c")
    assert set(found) == {((1,), "A"), ((2,), "B"), ((3,), "C"), ((2, 3), "C B"), ((1, 2, 3), "A C B")}
    assert found[(2, 3), "C B"][0] == [[0, 1], [1, 0]]


def test_a_value_counts_the_target_words_so_that_tuning_can_hold_the_length(phrases):
    phrases.add([PhrasePair(["a"], ["A", "B", "C"], [(0, 0), (0, 1), (0, 2)])])
    (values,) = phrases.extra_options(Lattice.from_sentence(Sentence(["a"]))).values
    assert (values[1], values[4]) == (1, 3)


def test_phrases_follow_the_paths_of_a_lattice(phrases):
    phrases.add([word_for_word("a c", "A C")])
    lattice = lattice_from_edges([Edge(0, 1, "a", 0), Edge(0, 2, "a", 0), Edge(1, 2, "b", 0), Edge(2, 3, "c", 0)])
    (path,) = (path for path, target in generated(phrases, lattice) if target == "A C")
    assert [(lattice.starts[edge], lattice.ends[edge]) for edge in path] == [(0, 2), (2, 3)]
