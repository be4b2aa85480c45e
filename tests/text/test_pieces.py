import pytest

from neureo.text.pieces import TIE, Pieces, join_subwords

STEMS, ENDINGS = ["uxa'arie", "+kit+a", "किताब", "ye̱'", "kuya"], ["ka", "x+", "ों", "t+r+", "tsie"]
WORDS = [stem + first + second for stem in STEMS for first in ENDINGS for second in ENDINGS]


@pytest.fixture(scope="module")
def pieces():
    return Pieces.learn(WORDS * 3, 130)


def test_words_with_signs_and_marks_are_split_and_joined_again(pieces):
    new_forms = [stem + "tsiex+ोंka" for stem in STEMS]
    parts = [pieces.subwords(word, with_signs=True) for word in new_forms]
    assert min(map(len, parts)) > 1
    assert all(any(map(str.isalpha, part)) for own in parts for part in own)
    assert join_subwords([part for own in parts for part in own], with_signs=True) == new_forms


def test_an_older_model_keeps_such_words_whole(pieces):
    assert pieces.subwords("+kit+atsiex+ka") == ["+kit+atsiex+ka"]
    assert join_subwords([f"ku{TIE}", "t+r+"]) == ["ku", "t+r+"]


@pytest.mark.parametrize("token", ["⟨number⟩", "(", "..."])
def test_punctuation_and_classes_are_neither_split_nor_joined(pieces, token):
    assert pieces.subwords(token, with_signs=True) == [token]
    assert join_subwords([f"x+{TIE}", token], with_signs=True) == ["x+", token]
