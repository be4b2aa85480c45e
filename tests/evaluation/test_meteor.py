import pytest

from neureo.core.errors import InputError
from neureo.evaluation.meteor import Meteor


@pytest.fixture(autouse=True)
def no_wordnet(monkeypatch):
    monkeypatch.setenv("WNSEARCHDIR", "")


@pytest.fixture
def wordnet(tmp_path, monkeypatch):
    """A synthetic database in WordNet's format."""
    for part in ("noun", "verb", "adj", "adv"):
        (tmp_path / f"index.{part}").write_text("  1 WordNet 9.9 is a made-up version\n")
        (tmp_path / f"{part}.exc").write_text("")
    (tmp_path / "index.noun").write_text("town n 2 1 @ 2 0 001 002\ncity n 1 0 1 0 002\nriver n 1 0 1 0 003\n")
    (tmp_path / "index.verb").write_text("buy v 1 0 1 0 003\npurchase v 1 0 1 0 003\n")
    (tmp_path / "verb.exc").write_text("bought buy\n")
    monkeypatch.setenv("WNSEARCHDIR", str(tmp_path))
    return tmp_path


def measure(output, *references, language="en"):
    return Meteor(language).measure([output.split()], [[reference.split() for reference in references]])


def test_the_formula():
    precision, recall = 4 / 5, 4 / 6
    expected = 10 * precision * recall / (recall + 9 * precision) * (1 - 0.5 * (2 / 4) ** 3)
    assert measure("c d x a b", "a b c d e f").score == pytest.approx(100 * expected)
    assert measure("", "a").score == measure("a", "").score == measure("a", "b").score == 0


@pytest.mark.parametrize(
    ("output", "reference", "matches", "chunks"),
    [
        ("the old dog saw the big cat", "the big cat saw the old dog", 7, 3),
        ("a a a", "a a", 2, 1),
        ("The ministers signs", "the minister signed", 3, 1),
        ("walks walked", "walked", 1, 1),
        ("x walks", "walked x walking", 2, 1),
    ],
)
def test_matches_form_few_chunks(output, reference, matches, chunks):
    assert measure(output, reference).statistics[0, :2].tolist() == [matches, chunks]


def test_the_best_reference_counts():
    assert measure("a b c", "c b a", "a b c d", "x").score == measure("a b c", "a b c d").score


def test_the_signature_names_the_stages():
    assert "match:exact+stem(de)|" in measure("häuser", "haus", language="de").signature
    assert measure("häuser", "haus", language="de").score == 50
    assert "match:exact|" in measure("walks", "walked", language="ja").signature
    assert measure("walks", "walked", language="ja").score == 0


def test_synonyms_match_through_their_base_forms(wordnet):
    found = measure("bought cities", "purchased towns")
    assert found.statistics[0, :2].tolist() == [2, 1]
    assert "exact+stem(en)+synonym(wordnet-9.9)" in found.signature
    assert measure("river", "buy").score == 0  # synset numbers count within a part of speech


def test_a_damaged_wordnet_is_named(wordnet):
    (wordnet / "index.adj").write_text("good a\n")
    with pytest.raises(InputError, match=r"index\.adj, line 1"):
        Meteor("en")
