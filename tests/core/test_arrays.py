import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.arrays import Ragged, group, ragged_keys, sort_order


@given(st.lists(st.sampled_from([0, 1, 2**31, 2**61 + 1, 2**62, 2**63, 2**64 - 1]) | st.integers(0, 2**64 - 1)))
def test_grouping_agrees_with_numpy(values):
    keys = np.array(values, np.uint64)
    assert sort_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
    _, *expected = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    assert [column.tolist() for column in group(keys)] == [column.tolist() for column in expected]


@given(st.lists(st.lists(st.integers(0, 2), max_size=3).map(tuple)))
def test_rows_share_a_key_only_if_they_are_equal(rows):
    keys = ragged_keys(Ragged.from_rows(rows)).tolist()
    assert len(set(keys)) == len(set(rows)) == len(set(zip(keys, rows, strict=True)))
