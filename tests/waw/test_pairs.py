import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.arrays import Ragged, offsets_of
from neureo.waw.pairs import band_pairs, length_batches, runs_within, simulate_decoding
from neureo.waw.readers import overlapping_windows

orders = st.lists(st.integers(0, 12).flatmap(lambda length: st.permutations(range(length))), max_size=4)
lengths = st.lists(st.integers(0, 30), max_size=12).map(lambda values: np.array(values, np.int64))


def as_tuples(pairs):
    return list(zip(*(column.tolist() for column in pairs), strict=True))


@given(orders, st.integers(1, 14))
def test_samples_are_those_of_a_plain_walk(orders, window):
    expected = []
    for sentence, order in enumerate(orders):
        for step, (i, right) in enumerate(zip([-1, *order], order, strict=False)):
            wrong = sorted(j for j in order[step + 1 :] if abs(j - i - 1) < window)
            expected.append([(sentence, i, j) for j in [right, *wrong]])
    samples = simulate_decoding(Ragged.from_rows(orders), window)
    assert Ragged(as_tuples(samples.pairs), samples.offsets).rows() == expected


@given(lengths, st.integers(0, 40))
def test_the_band_holds_every_pair_within_reach(lengths, reach):
    assert as_tuples(band_pairs(lengths, reach)) == [
        (sentence, i, j)
        for sentence, length in enumerate(lengths)
        for i in range(-1, length)
        for j in range(length)
        if i != j and abs(j - i - 1) <= reach
    ]


@given(lengths, st.integers(1, 60), st.booleans())
def test_batches_hold_each_sentence_once_within_the_token_budget(lengths, tokens, shuffled):
    batches = length_batches(lengths, tokens, np.random.default_rng(0) if shuffled else None)
    assert sorted(index for batch in batches for index in batch) == np.flatnonzero(lengths).tolist()
    assert all(len(batch) == 1 or len(batch) * lengths[batch].max() <= tokens for batch in batches)


@given(lengths, st.integers(1, 60))
def test_runs_cover_their_sequence(costs, budget):
    runs = list(runs_within(costs, budget))
    assert [index for run in runs for index in range(*run)] == list(range(len(costs)))
    assert all(costs[start : end - 1].sum() < budget for start, end in runs)


@given(st.lists(st.integers(1, 70), min_size=1, max_size=5), st.integers(1, 20))
def test_every_item_has_a_window_with_context_on_both_sides(lengths, size):
    offsets = offsets_of(lengths)
    windows = overlapping_windows(np.array(lengths), size)
    assert windows.items.ravel()[windows.cells].tolist() == list(range(offsets[-1]))
    rows, before = np.divmod(windows.cells, windows.items.shape[1])
    owners = np.repeat(np.arange(len(lengths)), lengths)
    positions = np.arange(offsets[-1]) - offsets[owners]
    after = windows.lengths[rows] - 1 - before
    assert (windows.lengths[rows] == np.minimum(np.array(lengths)[owners], size)).all()
    assert (before >= np.minimum(positions, size // 4)).all()
    assert (after >= np.minimum(np.array(lengths)[owners] - 1 - positions, size // 4)).all()
