"""The kernels that score a word in a language model's state, and give the state after it.

A state is the longest stretch of history that can still change a score, so hypotheses recombine as early as they can. A
model has one of three layouts: slots in a hash table, the hashes of a KenLM probing file, or packed records.

Packed records take a third of the size of a hash table. One array of 64-bit words holds a `RecordLayout`, the states,
and each state's entries in the order of their words. A record takes whole bytes, and its fields only the bits that they
need:

    state:  followers | first entry | shorter state | backoff       (one more closes the last state's entries)
    entry:  word | state after it | log probability

Every index is clamped as it is read, so a damaged table cannot mislead a kernel, and loading need not scan it.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import lean_helper, lean_kernel, record_type

NO_HISTORY, NOT_FOUND = 0, -1
FOLLOWER_BITS = 16  # a bit for each word that follows the state, which spares most of the searches that would miss
FLOAT_BITS = 32
STEP_UNIT = 2.0**-32
_LARGEST_SCORE = 1e31

EMPTY_KEY = -1
HASH_FACTOR = 0x2545F4914F6CDD1D

ENTRY = record_type(key="i8", log_prob="f4", state="i4")  # key: state << 32 | word; state: the one after the word
# `followers` has a bit for each word that follows the state, which spares most of the probes that would miss.
STATE = record_type(followers="i8", backoff="f4", shorter="i4")

# A hashed model, which comes from a probing file, knows an n-gram only by a hash of its words from the newest back.
# Its slots have those hashes as keys. Each n-gram below the top order has a HISTORY row; a word's is its key + 1.
# A slot's `state` is that row, negated if the n-gram can change no later score.
# A lookup that reaches an n-gram knows its words, and notes them in `link`: the row of the n-gram without its oldest
# word << 32 | that word's row. All threads write the same value there, so they need no lock.
HISTORY = record_type(link="i8", backoff="f4", length="i4")
OLDEST_WORD = 0xFFFFFFFF


class RecordLayout(NamedTuple):
    """The sizes and places of a packed model's records."""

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
    """Returns a word's log probability and next state or, if only the unigram is left, the backoffs and NOT_FOUND."""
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
    """Returns a state's backoff, and the state without its oldest word."""
    start = layout.states_start + state * layout.state_size + FOLLOWER_BITS + layout.entry_bits
    backoff = _score(packed, start + layout.state_bits, layout.score_bits, layout.backoff_step)
    return backoff, min(field(packed, start, layout.state_bits), state - 1)


@lean_helper
def entry_word(packed: np.ndarray, layout: RecordLayout, entry: int) -> int:
    return field(packed, layout.entries_start + entry * layout.entry_size, layout.word_bits)


@lean_helper
def entry_values(packed: np.ndarray, layout: RecordLayout, entry: int) -> tuple[np.float32, int]:
    """Returns an entry's log probability, and the state after it."""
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


class LmArrays(NamedTuple):
    """A language model as the kernels read it. Scores are natural logs."""

    unigrams: np.ndarray  # [word] ENTRY
    slots: np.ndarray  # [homes + probes] ENTRY, probed linearly without wrapping round
    states: np.ndarray  # [state] STATE
    homes: int  # the slots that a key can hash to
    probes: int  # a key lies within this many slots of its home
    histories: np.ndarray  # [row] HISTORY, in place of `states`; empty unless the model is hashed
    packed: np.ndarray = np.zeros(0, np.uint64)  # in place of `slots` and `states`, unless it is empty


@lean_helper
def advance(lm: LmArrays, state: int, word: int) -> tuple[float, int]:
    """Returns the log probability of a word in a state, and the state after it."""
    backoff = 0.0
    bit = np.int64(1) << (word & 63)
    while state != NO_HISTORY:
        if len(lm.histories):
            return _advance_hashed(lm, state, word)
        if len(lm.packed):
            backoff, after = find_packed(lm.packed, np.int64(state), np.int64(word))  # type: ignore[arg-type]
            if after != NOT_FOUND:
                return backoff, np.int32(after)  # type: ignore[return-value]
            break
        context = lm.states[np.uint64(state)]  # an unsigned index spares a test of its sign
        if context.followers & bit:
            key = np.int64(state) << 32 | word
            slot = np.uint64(_home(key, lm.homes))
            while lm.slots[slot].key != EMPTY_KEY:
                entry = lm.slots[slot]
                if entry.key == key:
                    return backoff + entry.log_prob, entry.state
                slot += np.uint64(1)
        backoff += context.backoff
        state = context.shorter
    entry = lm.unigrams[np.uint64(word)]
    return backoff + entry.log_prob, entry.state


@lean_helper
def _advance_hashed(lm: LmArrays, state: int, word: int) -> tuple[float, int]:
    """Match ever more of the history, and back off from what is left."""
    entry, history = lm.unigrams[np.uint64(word)], lm.histories[np.uint64(state)]
    key, row, log_prob, after = entry.key, entry.key + 1, np.float64(entry.log_prob), entry.state
    for unmatched in range(history.length, 0, -1):
        link, backoff = history.link, np.float64(history.backoff)
        for _ in range(unmatched - 1):
            shorter = lm.histories[np.uint64(link >> 32)]
            link, backoff = shorter.link, backoff + shorter.backoff
        key = _longer(key, link & OLDEST_WORD)
        slot = np.uint64(_home(key, lm.homes))
        while lm.slots[slot].key != key and lm.slots[slot].key != EMPTY_KEY:
            slot += np.uint64(1)
        entry = lm.slots[slot]
        if entry.key == EMPTY_KEY:
            return backoff + log_prob, after
        link, row = row << 32 | link & OLDEST_WORD, abs(np.int64(entry.state))
        if row and lm.histories[np.uint64(row)].link != link:
            lm.histories[np.uint64(row)].link = link
        log_prob, after = np.float64(entry.log_prob), max(after, entry.state)  # longer n-grams have higher rows
    return log_prob, after


def longer_keys(keys, older_rows):  # type: ignore[no-untyped-def]
    """Returns KenLM's hashes of n-grams with one more word in front, in wrapping int64 arithmetic."""
    return keys * 8978948897894561157 ^ older_rows * -551886589553063673


def home_slots(keys, homes):  # type: ignore[no-untyped-def]
    """Returns the slots that keys hash to, by wrapping int64 arithmetic that serves arrays, tensors and kernels."""
    return ((keys * HASH_FACTOR >> 33) & 0x7FFFFFFF) * homes >> 31


_home, _longer = lean_helper(home_slots), lean_helper(longer_keys)
