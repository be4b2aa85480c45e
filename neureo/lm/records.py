"""Packed records, the layout of a large n-gram model: a third of the size of a hash table, and written in one pass.

One array of 64-bit words holds a `RecordLayout`, the states, and the entries of each state in the order of their words.
A record takes whole bytes, and its fields only the bits that they need:

    state:  followers | first entry | shorter state | backoff       (one more closes the last state's entries)
    entry:  word | state after it | log probability

Every index is clamped as it is read, so a damaged table cannot mislead a kernel, and loading need not scan it.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel

NO_HISTORY, NOT_FOUND = 0, -1
FOLLOWER_BITS = 16  # a bit for each word that follows the state, which spares most of the searches that would miss
FLOAT_BITS = 32
STEP_UNIT = 2.0**-32
_LARGEST_SCORE = 1e31


class RecordLayout(NamedTuple):
    state_count: int
    entry_count: int
    states_start: int  # this and the following are in bits
    state_size: int
    entries_start: int
    entry_size: int
    state_bits: int
    entry_bits: int
    word_bits: int
    score_bits: int
    log_prob_step: int  # a score of fewer than FLOAT_BITS counts steps down from 0, each of this many STEP_UNITs
    backoff_step: int


@lean_kernel
def find_packed(packed: np.ndarray, state: int, word: int) -> tuple[float, int]:
    """A log probability and the state after it; or, if only the unigram is left, the backoffs and NOT_FOUND."""
    layout, backoff = layout_of(packed), 0.0
    while state != NO_HISTORY:
        if field(packed, layout.states_start + state * layout.state_size + (word & FOLLOWER_BITS - 1), 1):
            entry = first_entry(packed, layout, state)
            count = first_entry(packed, layout, state + 1) - entry
            while count > 1:
                half = count >> 1
                entry += half if entry_word(packed, layout, entry + half) <= word else 0
                count -= half
            if count == 1 and entry_word(packed, layout, entry) == word:
                log_prob, after = entry_values(packed, layout, entry)
                return backoff + float(log_prob), after
        own_backoff, state = state_values(packed, layout, state)
        backoff += float(own_backoff)
    return backoff, NOT_FOUND


@lean_helper
def layout_of(packed: np.ndarray) -> RecordLayout:
    def at(index: int) -> np.int64:
        return np.int64(packed[index])

    return RecordLayout(at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7), at(8), at(9), at(10), at(11))  # type: ignore[arg-type]


@lean_helper
def first_entry(packed: np.ndarray, layout: RecordLayout, state: int) -> int:
    start = layout.states_start + state * layout.state_size + FOLLOWER_BITS
    return min(field(packed, start, layout.entry_bits), layout.entry_count)


@lean_helper
def state_values(packed: np.ndarray, layout: RecordLayout, state: int) -> tuple[np.float32, int]:
    """Its backoff, and the state without its oldest word."""
    start = layout.states_start + state * layout.state_size + FOLLOWER_BITS + layout.entry_bits
    backoff = _score(packed, start + layout.state_bits, layout.score_bits, layout.backoff_step)
    return backoff, min(field(packed, start, layout.state_bits), state - 1)


@lean_helper
def entry_word(packed: np.ndarray, layout: RecordLayout, entry: int) -> int:
    return field(packed, layout.entries_start + entry * layout.entry_size, layout.word_bits)


@lean_helper
def entry_values(packed: np.ndarray, layout: RecordLayout, entry: int) -> tuple[np.float32, int]:
    """Its log probability, and the state after it."""
    start = layout.entries_start + entry * layout.entry_size + layout.word_bits
    log_prob = _score(packed, start + layout.state_bits, layout.score_bits, layout.log_prob_step)
    return log_prob, min(field(packed, start, layout.state_bits), layout.state_count - 1)


@lean_helper
def field(packed: np.ndarray, start: int, bits: int) -> int:
    index, shift = np.uint64(start >> 6), np.uint64(start & 63)
    joined = packed[index] >> shift | packed[index + np.uint64(1)] << np.uint64(1) << (shift ^ np.uint64(63))
    return np.int64(joined) & (1 << bits) - 1  # type: ignore[return-value]


@lean_helper
def _score(packed: np.ndarray, start: int, bits: int, step: int) -> np.float32:
    code = field(packed, start, bits)
    if bits < FLOAT_BITS:
        return np.float32(-(code * step) * STEP_UNIT)
    score = np.uint32(code).view(np.float32)
    return score if abs(score) < _LARGEST_SCORE else np.float32(0)
