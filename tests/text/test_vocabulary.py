from hypothesis import given
from hypothesis import strategies as st

from neureo.text.escapes import escape, unescape
from neureo.text.vocabulary import MARKERS, UNKNOWN, Vocabulary

ODD = ["|", "|||", "<s>", "</s>", "<unk>", "[x]", "&amp;", "&#124;", '"', "'", "\\", "&"]
words = st.lists(st.sampled_from(ODD) | st.text("a;&#é😀", min_size=1))


@given(words)
def test_words_survive_ids_and_storage(sentence):
    vocabulary = Vocabulary.from_array(Vocabulary(sentence).to_array())
    ids = vocabulary.encode(sentence)
    assert vocabulary.decode(ids) == sentence
    assert (ids >= len(MARKERS)).all()


def test_new_words_are_unknown_until_added():
    vocabulary = Vocabulary(["a"])
    assert vocabulary.encode_all([["a", "<s>"], []]).values.tolist() == [3, UNKNOWN]
    assert [vocabulary.add(word) for word in ("<s>", "a", "<s>")] == [4, 3, 4]


@given(words.map("".join))
def test_escapes_hide_what_moses_reserves_and_come_undone(text):
    assert not set(escape(text)) & set("|<>[]'\"")
    assert unescape(escape(text)) == text
