"""A backoff model as an automaton with integer states, and back."""

import math

import numpy as np

from neureo.lm.lookup import ENTRY, NO_HISTORY, STATE
from neureo.lm.ngrams import NgramModel, Ngrams


def build_automaton(model: NgramModel) -> tuple[np.ndarray, np.ndarray]:
    """An entry for every n-gram, and a state for each that has a backoff or is the context of another."""
    contexts, suffixes = _link_ngrams(model)
    # N-grams are numbered from 1 through all orders; 0 is the empty one.
    words = np.concatenate([[0], *(ngrams.words[:, -1] for ngrams in model.orders)])
    backoffs = np.concatenate([np.zeros(1, np.float32), *(ngrams.backoffs for ngrams in model.orders)])
    is_state = backoffs != 0
    is_state[contexts] = True
    state_of = np.cumsum(is_state, dtype=np.int32) - 1
    for _ in model.orders:
        state_of = np.where(is_state, state_of, state_of[suffixes])

    entries = np.empty(len(words) - 1, ENTRY)
    entries["key"] = (state_of[contexts].astype(np.int64) << 32 | words)[1:]
    entries["log_prob"] = np.concatenate([ngrams.log_probs for ngrams in model.orders]) * math.log(10)
    entries["state"] = state_of[1:]
    followers = np.zeros(is_state.sum(), np.int64)
    np.bitwise_or.at(followers, state_of[contexts], np.int64(1) << (words & 63))
    states = np.empty(len(followers), STATE)
    states["followers"] = followers
    states["backoff"] = backoffs[is_state] * math.log(10)
    states["shorter"] = state_of[suffixes[is_state]]
    return entries, states


def _link_ngrams(model: NgramModel) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of each n-gram's context and suffix."""
    contexts = np.zeros(1 + sum(len(ngrams.words) for ngrams in model.orders), np.int64)
    suffixes = contexts.copy()
    lookups: list[tuple[np.ndarray, np.ndarray]] = []  # from bigrams up: sorted keys, and their n-grams

    def extend(length: int, ngrams: np.ndarray, words: np.ndarray) -> np.ndarray:
        if length == 0:
            return words.astype(np.int64) + 1
        keys, numbers = lookups[length - 1]
        return numbers[np.searchsorted(keys, ngrams << 32 | words)]

    first = 1 + len(model.vocabulary)
    for length, ngrams in enumerate(model.orders[1:], 1):
        rows = slice(first, first + len(ngrams.words))
        for position in range(length):
            contexts[rows] = extend(position, contexts[rows], ngrams.words[:, position])
        suffixes[rows] = extend(length - 1, suffixes[contexts[rows]], ngrams.words[:, -1])
        keys = contexts[rows] << 32 | ngrams.words[:, -1]
        order = np.argsort(keys)
        lookups.append((keys[order], order + first))
        first = rows.stop
    return contexts, suffixes


def recover_ngrams(entries: np.ndarray, states: np.ndarray, order: int) -> list[Ngrams]:
    """The n-grams of an automaton, order by order. A state belongs to the shortest n-gram that leads to it."""
    contexts, words = entries["key"] >> 32, (entries["key"] & 0xFFFFFFFF).astype(np.int32)
    rows = np.full(len(states), -1)  # of each state's n-gram, within its order
    histories, history_states = np.empty((1, 0), np.int32), np.array([NO_HISTORY])
    rows[NO_HISTORY] = 0
    orders = []
    for _ in range(order):
        chosen = np.flatnonzero(np.isin(contexts, history_states))
        histories = np.column_stack([histories[rows[contexts[chosen]]], words[chosen]])
        reached = entries["state"][chosen]
        is_own = rows[reached] < 0
        history_states = reached[is_own]
        rows[history_states] = np.flatnonzero(is_own)
        backoffs = np.where(is_own, states["backoff"][reached], 0)
        orders.append(Ngrams(histories, entries["log_prob"][chosen] / math.log(10), backoffs / math.log(10)))
    return orders
