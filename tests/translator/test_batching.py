from neureo.text.sentence import Sentence
from neureo.translator.batching import in_batches


def test_long_sentences_come_in_smaller_batches():
    short, long = Sentence(["a"] * 20), Sentence(["a"] * 2000)
    assert [len(batch) for batch in in_batches([short] * 600)] == [512, 88]
    assert [len(batch) for batch in in_batches([long] * 7)] == [3, 3, 1]
