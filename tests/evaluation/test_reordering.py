from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.evaluation.reordering import brevity_penalties, fuzzy, jump_statistics, kendall_distance, krs, tau


@given(
    st.permutations(range(7)), st.permutations(range(7)), st.lists(st.booleans(), min_size=7, max_size=7).filter(any)
)
def test_the_distance_is_the_weighted_share_of_opposite_pairs(order, reference, verbs):
    pairs = list(combinations(range(7), 2))
    opposite = [
        (a, b) for a, b in pairs if (order.index(a) < order.index(b)) != (reference.index(a) < reference.index(b))
    ]
    weighted = sum(verbs[a] + verbs[b] for a, b in opposite) / sum(verbs[a] + verbs[b] for a, b in pairs)
    assert kendall_distance(order, reference) == pytest.approx(len(opposite) / len(pairs))
    assert kendall_distance(order, reference, np.array(verbs, float)) == pytest.approx(weighted)


def test_a_verb_left_before_its_subject():
    # The verb, word 0, belongs after words 1 and 2: that is 2 of all 6 pairs, and 2 of its own 3.
    orders, references = [[0, 1, 2, 3], [0], []], [[[1, 2, 0, 3], [0], []]]
    verbs = [np.array([1, 0, 0, 0]), np.array([1]), np.array([])]
    assert krs(orders, references).score == pytest.approx(100 * (1 - (2 / 6) ** 0.5))
    assert krs(orders, references, verbs=verbs).score == pytest.approx(100 * (1 - (2 / 3) ** 0.5))
    assert tau(orders, references).score == pytest.approx(100 * 4 / 6)
    assert fuzzy(orders, references).score == pytest.approx(100 / 3)
    assert krs(orders, references, verbs=[0 * mask for mask in verbs]).score is None


def test_each_sentence_takes_its_best_reference_with_that_ones_penalty():
    references = [[[0, 1], [1, 0]], [[1, 0], [0, 1]]]
    penalties = brevity_penalties(np.array([2, 4]), np.array([[4, 9], [2, 3]]))
    assert krs([[0, 1], [0, 1]], references, penalties).score == pytest.approx(100 * (np.exp(-1) + 1) / 2)
    assert brevity_penalties(np.array([0, 0]), np.array([1, 0])).tolist() == [0, 1]


def test_jumps_are_counted_by_direction_and_length():
    found = jump_statistics([[*range(1, 9), 0, 9], [], [1, 0]])
    assert (found["steps"], found["mean_distortion"]) == (12, (1 + 9 + 8 + 1 + 2) / 12)
    assert {span: count for span, count in found["forward"].items() if count} == {"1": 2, "6-8": 1}
    assert {span: count for span, count in found["backward"].items() if count} == {"2": 1, "9-14": 1}
