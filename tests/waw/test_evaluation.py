import numpy as np
import pytest

from neureo.data.alignments import links_from_rows, read_alignments
from neureo.data.tokenized import read_sentences
from neureo.text.sentence import Sentence
from neureo.waw.evaluation import evaluate_waw


class Fixed:
    def __init__(self, probabilities):
        self.scores = np.log(np.array(probabilities, np.float32))

    def pair_scores(self, sentences, reach):
        return [self.scores for _ in sentences]


def corpus(order):
    return [Sentence(["w"] * len(order)), Sentence([])], links_from_rows([zip(order, range(99), strict=False), []])


def test_a_worked_example():
    # Order 1 0 2. The first step ranks its word second and rejects it; the second also accepts a wrong word.
    model = Fixed([[0.6, 0.3, 0.1], [0.1, 0.1, 0.9], [0.8, 0.1, 0.7], [0.1, 0.1, 0.1]])
    figures = evaluate_waw(model, *corpus([1, 0, 2]), distortion_limit=18)
    expected = {"precision": 50, "recall": 200 / 3, "f1": 400 / 7, "dl_error": 0, "top1": 200 / 3, "top3": 100}
    assert figures == pytest.approx(expected | {"top3_long_back": None, "top3_long_forward": None})


@pytest.mark.parametrize(("limit", "dl_error", "long_back"), [(8, 20, None), (10, 0, 0), (-1, 0, 0)])
def test_a_jump_beyond_the_limit_is_a_miss_and_no_long_jump(limit, dl_error, long_back):
    figures = evaluate_waw(None, *corpus([9, *range(9)]), limit)  # distortions 9 and 10, then monotone
    assert (figures["dl_error"], figures["top3_long_back"], figures["f1"]) == (dl_error, long_back, None)
    assert figures["top1"] == 80


def test_the_distortion_ranking_of_real_data(data):
    sentences = read_sentences(data / "de-en/test.de.gz")
    figures = evaluate_waw(None, sentences, read_alignments(data / "de-en/test.links.gz", sentences), 18)
    names = ("top1", "top3", "top3_long_back", "top3_long_forward")
    assert [round(figures[name], 1) for name in names] == [85.5, 91.2, 9.5, 32.4]
