"""Scores many words in a language model at once, with the very results of `lookup.advance`.

One lookup waits for memory and mispredicts a branch at every step of backing off. Here each lookup has a *lane*, and a
set of lanes is the bits of an integer. All lanes take each step together, without a branch, and what a later step
reads is prefetched.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from neureo.core.arrays import Ragged
from neureo.core.kernels import lean_helper, lean_kernel
from neureo.lm.lookup import EMPTY_KEY, NO_HISTORY, LmArrays, advance, home_slots
from neureo.lm.settings import MAX_ORDER
from neureo.text.vocabulary import BEGIN

LANES = 62
_WINDOW = 4  # the slots that are compared at once. Few keys lie further from their home.

_home = lean_helper(home_slots)


class Lookups(NamedTuple):
    """The lanes of one thread."""

    words: np.ndarray  # [lane]
    states: np.ndarray  # [lane]: before the word, and then after it
    log_probs: np.ndarray  # [lane]: of the word
    totals: np.ndarray  # [lane]: the caller's own sum over several words
    keys: np.ndarray  # [level, lane]: the n-gram to look for after backing off so often
    backoffs: np.ndarray  # [level, lane]: what that has cost
    probed: np.ndarray  # [level]: the lanes whose n-gram may exist

    @classmethod
    def allocate(cls) -> "Lookups":
        words, states = np.zeros((2, LANES), np.int32)
        keys, backoffs = np.zeros((MAX_ORDER, LANES), np.int64), np.zeros((MAX_ORDER + 1, LANES))
        return cls(words, states, np.zeros(LANES), np.zeros(LANES), keys, backoffs, np.zeros(MAX_ORDER, np.int64))


@lean_helper
def next_lane(lanes: int) -> tuple[np.uint64, int]:
    """Return the lowest lane of a set, and the others."""
    return np.uint64(_trailing_zeros(lanes)), lanes & (lanes - 1)


@lean_helper
def lane_if(condition: bool | np.bool_, lane: Any) -> int:
    """Return the set of one lane, or the empty set."""
    return np.int64(condition) << np.int64(lane)  # type: ignore[return-value]


@lean_helper
def advance_all(lm: LmArrays, lookups: Lookups, lanes: int) -> None:
    """In each of these lanes, score the word in the state, and replace the state by the next one."""
    if len(lm.histories) or len(lm.packed) or len(lm.slots) < _WINDOW:
        while lanes:
            lane, lanes = next_lane(lanes)
            lookups.log_probs[lane], lookups.states[lane] = advance(lm, lookups.states[lane], lookups.words[lane])
        return
    levels = _list_ngrams(lm, lookups, lanes)
    for level in range(levels):
        lanes &= ~_probe(lm, lookups, level, lookups.probed[level] & lanes)
    while lanes:
        lane, lanes = next_lane(lanes)
        entry = lm.unigrams[np.uint64(lookups.words[lane])]
        lookups.log_probs[lane], lookups.states[lane] = lookups.backoffs[MAX_ORDER, lane] + entry.log_prob, entry.state


@lean_kernel
def score_rows(lm: LmArrays, rows: Ragged, lookups: Lookups, totals: np.ndarray) -> None:
    """Sum the log probabilities of each row's words, from the start of a sentence."""
    for first in range(0, len(totals), LANES):
        starts, ends, going, step = rows.offsets[first:], rows.offsets[first + 1 :], 0, 0
        for row in range(min(len(ends), LANES)):
            lookups.states[row], totals[first + row] = lm.unigrams[BEGIN].state, 0.0
            going |= lane_if(starts[row] < ends[row], row)
        while going:
            lanes = going
            while lanes:
                lane, lanes = next_lane(lanes)
                lookups.words[lane] = rows.values[starts[lane] + step]
            advance_all(lm, lookups, going)
            lanes, going, step = going, 0, step + 1
            while lanes:
                lane, lanes = next_lane(lanes)
                totals[first + np.int64(lane)] += lookups.log_probs[lane]
                going |= lane_if(starts[lane] + step < ends[lane], lane)


@lean_helper
def _list_ngrams(lm: LmArrays, lookups: Lookups, lanes: int) -> int:
    """Back off all the way, noting the n-grams that may exist, and last the cost of all. Return the count of levels."""
    level, going, cost = 0, 0, lookups.backoffs[MAX_ORDER]
    while lanes:
        lane, lanes = next_lane(lanes)
        cost[lane] = 0.0
        prefetch(lm.unigrams, np.int64(lookups.words[lane]))
        going |= lane_if(lookups.states[lane] != NO_HISTORY, lane)
    while going and level < MAX_ORDER:
        keys, backoffs = lookups.keys[level], lookups.backoffs[level]
        lanes, going, probed = going, 0, 0
        while lanes:
            lane, lanes = next_lane(lanes)
            state, word, so_far = np.int64(lookups.states[lane]), np.int64(lookups.words[lane]), cost[lane]
            context, key = lm.states[np.uint64(state)], state << 32 | word
            may_exist, shorter, backoff = (context.followers >> (word & 63)) & 1, context.shorter, context.backoff
            home = _home(key, lm.homes) & -may_exist
            prefetch(lm.slots, home)
            prefetch(lm.slots, home + _WINDOW - 1)
            prefetch(lm.states, np.int64(shorter))
            keys[lane], backoffs[lane], cost[lane], lookups.states[lane] = key, so_far, so_far + backoff, shorter
            probed |= lane_if(may_exist, lane)
            going |= lane_if(shorter != NO_HISTORY, lane)
        lookups.probed[level] = probed
        level += 1
    return level


@lean_helper
def _probe(lm: LmArrays, lookups: Lookups, level: int, lanes: int) -> int:
    """Look for the lanes' n-grams of one level, and return the lanes that found theirs. The others get nonsense."""
    slots, keys, backoffs, found = lm.slots, lookups.keys[level], lookups.backoffs[level], 0
    while lanes:
        lane, lanes = next_lane(lanes)
        key = keys[lane]
        home = _home(key, lm.homes)
        slot = first = np.uint64(min(home, len(slots) - _WINDOW))
        for offset in range(1, _WINDOW):
            slot = max(slot, first + np.uint64(offset * (slots[first + np.uint64(offset)].key == key)))
        last = first + np.uint64(_WINDOW - 1)
        # Keys lie in the order of their homes, so the window's last one tells whether any further one can match.
        if (slots[slot].key != key) & (slots[last].key != EMPTY_KEY) & (_home(slots[last].key, lm.homes) <= home):
            slot = last
            while slots[slot].key != key and slots[slot].key != EMPTY_KEY:
                slot += np.uint64(1)
        entry = slots[slot]
        found |= lane_if(entry.key == key, lane)
        lookups.log_probs[lane], lookups.states[lane] = backoffs[lane] + entry.log_prob, entry.state
    return found


def _typed_prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, number = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, number(0), number(3), number(1)])  # for reading, into all levels, of data

    return types.void(array, types.int64), generate


def _typed_trailing_zeros(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, arguments: builder.cttz(arguments[0], cgutils.true_bit)


# (array, index): brings an item of the flattened array into the cache. One past the end does no harm.
prefetch: Any = intrinsic(_typed_prefetch)
_trailing_zeros: Any = intrinsic(_typed_trailing_zeros)
