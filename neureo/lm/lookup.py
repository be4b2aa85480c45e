"""The one step of an n-gram model: a word's score in a state, and the state after it.

A state is the longest stretch of history that can still change a score, so hypotheses recombine as early as they can.
A table has one of three layouts: slots in a hash table, packed records (see `records.py`), or a probing file's hashes.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import lean_helper, record_type
from neureo.lm.records import NO_HISTORY as NO_HISTORY
from neureo.lm.records import NOT_FOUND, find_packed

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


class LmArrays(NamedTuple):
    """Scores are natural logs."""

    unigrams: np.ndarray  # [word] ENTRY
    slots: np.ndarray  # [homes + probes] ENTRY, probed linearly without wrapping round
    states: np.ndarray  # [state] STATE
    homes: int  # the slots that a key can hash to
    probes: int  # a key lies within this many slots of its home
    histories: np.ndarray  # [row] HISTORY, in place of `states`; empty unless the model is hashed
    packed: np.ndarray = np.zeros(0, np.uint64)  # in place of `slots` and `states`, unless it is empty


@lean_helper
def advance(lm: LmArrays, state: int, word: int) -> tuple[float, int]:
    """The log probability of a word in a state, and the state after it."""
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
    """KenLM's hashes of n-grams with one more word in front, in wrapping int64 arithmetic."""
    return keys * 8978948897894561157 ^ older_rows * -551886589553063673


def home_slots(keys, homes):  # type: ignore[no-untyped-def]
    """Where keys hash to. It needs only wrapping int64 arithmetic, so it serves arrays, tensors and kernels alike."""
    return ((keys * HASH_FACTOR >> 33) & 0x7FFFFFFF) * homes >> 31


_home, _longer = lean_helper(home_slots), lean_helper(longer_keys)
