import numpy as np
import pytest

from neureo.core.kernels import lean_kernel
from neureo.lm.batches import LANES, Lookups, advance_all
from neureo.lm.lookup import advance, home_slots
from neureo.lm.table import LmTable
from tests.lm.examples import estimate, zipf_text


@lean_kernel
def both_ways(lm, lookups, lanes, log_probs, states):
    for lane in range(LANES):
        if lanes >> lane & 1:
            log_probs[lane], states[lane] = advance(lm, lookups.states[lane], lookups.words[lane])
    advance_all(lm, lookups, lanes)


@pytest.mark.parametrize("order", [1, 5])
def test_lanes_give_exactly_what_single_lookups_give(order):
    table, rng, lookups = (
        LmTable.from_ngrams(estimate(zipf_text(600), order)),
        np.random.default_rng(0),
        Lookups.allocate(),
    )
    lm, keys = table.arrays, table.automaton()[0]["key"]
    taken = np.flatnonzero(lm.slots["key"] >= 0)
    assert order == 1 or (taken - home_slots(lm.slots["key"][taken], lm.homes)).max() > 4  # past the window
    unseen = rng.integers(table.state_count, size=len(keys)) << 32 | rng.permutation(keys) & 0xFFFFFFFF
    for number, asked in enumerate(np.resize(rng.permutation([*keys, *unseen]), (len(keys) // 10, LANES))):
        lookups.states[:], lookups.words[:] = asked >> 32, asked & 0xFFFFFFFF
        log_probs, states = lookups.log_probs.copy(), lookups.states.copy()
        both_ways(lm, lookups, int(rng.integers(2**LANES)) if number % 2 else 2**LANES - 1, log_probs, states)
        assert (lookups.log_probs.tolist(), lookups.states.tolist()) == (log_probs.tolist(), states.tolist())
