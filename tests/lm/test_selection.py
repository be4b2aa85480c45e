import random

from neureo.data.layers import Layer
from neureo.lm.selection import gain_by_selecting, most_like


def text(count, letters, seed):
    """Synthetic. Words hardly recur, so only their spelling tells two texts apart."""
    draw = random.Random(seed)
    return [["".join(draw.choices(letters, k=9)) for _ in range(draw.randint(1, 6))] for _ in range(count)]


OLD, NEW = text(200, "cquhaei", 1), text(200, "kwjaei", 2)
MIXED = Layer.of([sentence for pair in zip(OLD, NEW, strict=True) for sentence in (*pair, [])])


def test_the_sentences_in_the_samples_spelling_are_kept_in_their_order():
    assert list(most_like(MIXED, Layer.of(text(100, "kwjaei", 3)), 1 / 3)) == NEW


def test_only_a_sample_that_is_like_a_part_of_the_text_gains():
    alike = text(50, "cquhaei", 3) + text(50, "kwjaei", 4)
    random.Random(0).shuffle(alike)
    part, whole = (gain_by_selecting(MIXED, Layer.of(sample), 1 / 3) for sample in (text(100, "kwjaei", 3), alike))
    assert part > 0.3 and whole < 0


def test_a_sample_of_one_line_or_no_word_selects_something():
    for sample in ([["kwa"]], [[]]):
        assert len(most_like(MIXED, Layer.of(sample), 0.0001)) == 1
        assert gain_by_selecting(MIXED, Layer.of(sample), 0.5) < 1
