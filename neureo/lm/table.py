"""The language model as both engines read it: an automaton with integer states, mapped from disk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from neureo.core.arrays import sort_order
from neureo.core.errors import InputError, NeureoError
from neureo.core.kernels import lean_helper, lean_kernel
from neureo.core.storage import load_arrays, save_arrays
from neureo.lm.lookup import EMPTY_KEY, ENTRY, HISTORY, NO_HISTORY, STATE, LmArrays, advance, home_slots
from neureo.lm.ngrams import NgramModel, Ngrams
from neureo.lm.packing import FORMAT_VERSION, sound_layout, unpack
from neureo.lm.settings import MAX_ORDER
from neureo.text.vocabulary import BEGIN, END, MARKERS, Vocabulary

_SLOTS_PER_ENTRY = 1.7

_home = lean_helper(home_slots)


def build_automaton(model: NgramModel) -> tuple[np.ndarray, np.ndarray]:
    """Returns an entry for every n-gram, and a state for each that has a backoff or is the context of another."""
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
    """Returns the numbers of each n-gram's context and suffix."""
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
    """Lists the n-grams of an automaton, order by order. A state belongs to the shortest n-gram that leads to it."""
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


@dataclass(frozen=True, eq=False)
class LmTable:
    """A back-off n-gram model that is ready to score."""

    spellings: np.ndarray  # the vocabulary as it is stored
    arrays: LmArrays
    order: int

    @classmethod
    def from_ngrams(cls, model: NgramModel) -> "LmTable":
        return cls._with_slots(model.vocabulary.to_array(), *build_automaton(model), len(model.orders))

    @classmethod
    def _with_slots(cls, spellings: np.ndarray, entries: np.ndarray, states: np.ndarray, order: int) -> "LmTable":
        unigrams = entries[: _word_count(spellings)].copy()
        slots, homes, probes = fill_slots(entries[len(unigrams) :])
        return cls(spellings, LmArrays(unigrams, slots, states, homes, probes, np.zeros(0, HISTORY)), order)

    @classmethod
    def uniform(cls) -> "LmTable":
        """Returns a model that scores every text 0, for a system that has no language model."""
        vocabulary = Vocabulary()
        words, zeros = np.arange(len(vocabulary), dtype=np.int32)[:, None], np.zeros(len(vocabulary), np.float32)
        return cls.from_ngrams(NgramModel(vocabulary, [Ngrams(words, zeros, zeros)]))

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """The words, decoded on first use: an operation sequence model has a million tokens and needs none of them."""
        return Vocabulary.from_array(self.spellings)

    @property
    def is_hashed(self) -> bool:
        return len(self.arrays.histories) > 0

    @property
    def is_packed(self) -> bool:
        return len(self.arrays.packed) > 0

    @property
    def state_count(self) -> int:
        return int(self.arrays.packed[0]) if self.is_packed else len(self.arrays.states)

    def automaton(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns a copy of all entries, in the order of their keys, and the states."""
        if self.is_hashed:
            raise NeureoError("A probing KenLM model keeps only hashes, so its n-grams cannot be listed.")
        if self.is_packed:
            return unpack(self.arrays.packed, self.arrays.unigrams)
        entries = np.concatenate([self.arrays.unigrams, self.arrays.slots[self.arrays.slots["key"] != EMPTY_KEY]])
        return entries[sort_order(entries["key"])], self.arrays.states

    def with_slots(self) -> "LmTable":
        """Returns the same model in a hash table, which is larger and quicker."""
        return self._with_slots(self.spellings, *self.automaton(), self.order)

    def to_ngrams(self) -> NgramModel:
        return NgramModel(self.vocabulary, recover_ngrams(*self.automaton(), self.order))

    def log_probs(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        """Returns the natural log of each sentence's probability, its end included."""
        text = self.vocabulary.encode_all(sentences)
        totals = np.zeros(len(sentences))
        _score_sentences(self.arrays, text.values, text.offsets, totals)
        return totals

    def perplexity(self, sentences: Sequence[Sequence[str]]) -> float:
        """Returns the perplexity of the sentences, unknown words and sentence ends included."""
        return math.exp(-self.log_probs(sentences).sum() / sum(len(words) + 1 for words in sentences))

    def save(self, path: Path) -> None:
        records = {"unigrams": self.arrays.unigrams.view(np.int64), "vocabulary": self.spellings}
        if self.is_packed:
            save_arrays(
                path, records | {"packed": self.arrays.packed}, {"order": self.order, "version": FORMAT_VERSION}
            )
            return
        records |= {name: getattr(self.arrays, name).view(np.int64) for name in ("slots", "states")}
        if self.is_hashed:
            histories = self.arrays.histories.copy()
            histories["link"][histories["length"] > 1] = 0  # so that the file is the same whatever was looked up
            records["histories"] = histories.view(np.int64)
        save_arrays(path, records, {"order": self.order, "probes": self.arrays.probes})

    @classmethod
    def load(cls, path: Path) -> "LmTable":
        stored, metadata = load_arrays(path)
        try:
            if (version := dict(metadata).get("version", 1)) > FORMAT_VERSION:
                cause = f"has format version {version}, but this Neureo reads up to {FORMAT_VERSION}"
                raise InputError(path, None, cause, "Upgrade Neureo")
            unigrams, histories = stored["unigrams"].view(ENTRY), stored.get("histories", np.zeros(0)).view(HISTORY)
            if "packed" in stored:
                arrays = LmArrays(
                    unigrams, np.zeros(0, ENTRY), np.zeros(0, STATE), 0, 0, histories[:0], stored["packed"]
                )
            else:
                slots, probes = stored["slots"].view(ENTRY), int(metadata["probes"])
                arrays = LmArrays(unigrams, slots, stored["states"].view(STATE), len(slots) - probes, probes, histories)
            table = cls(stored["vocabulary"], arrays, int(metadata["order"]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(path, None, f"is not a language model ({error!r})", "Export the model again") from None
        if not table._is_sound():
            raise InputError(path, None, "holds a damaged language model", "Export the model again")
        return table

    def _is_sound(self) -> bool:
        unigrams, slots, states, _, _, histories, packed = self.arrays
        if not (unigrams.shape == (_word_count(self.spellings),) and 1 <= self.order <= MAX_ORDER):
            return False
        if not self.is_packed:
            shapes_fit = slots.ndim == states.ndim == histories.ndim == packed.ndim == 1 and packed.dtype == np.uint64
            return shapes_fit and _are_slots_sound(self.arrays, self.order)
        if (layout := sound_layout(packed, len(unigrams))) is None:
            return False
        is_state = (unigrams["state"] >= 0) & (unigrams["state"] < layout.state_count)
        return bool(is_state.all() and np.isfinite(unigrams["log_prob"]).all())


def _word_count(spellings: np.ndarray) -> int:
    return len(MARKERS) + int(np.count_nonzero(spellings == ord("\n")))


@lean_kernel
def _score_sentences(lm: LmArrays, words: np.ndarray, offsets: np.ndarray, totals: np.ndarray) -> None:
    for sentence in range(len(totals)):
        state = lm.unigrams[BEGIN].state
        for index in range(offsets[sentence], offsets[sentence + 1] + 1):
            log_prob, state = advance(lm, state, words[index] if index < offsets[sentence + 1] else END)
            totals[sentence] += log_prob


@lean_kernel
def _are_slots_sound(lm: LmArrays, order: int) -> bool:
    """Whether `advance` stays within the arrays and comes to an end, and every score is finite."""
    if lm.homes < 1 or lm.probes < 1 or len(lm.states) < 1 or lm.slots[len(lm.slots) - 1].key != EMPTY_KEY:
        return False
    rows = len(lm.histories)
    for row in range(rows):
        history = lm.histories[row]
        if not (0 <= history.link >> 32 < rows and 0 <= history.length < order and math.isfinite(history.backoff)):
            return False
    for word in range(len(lm.unigrams)):
        if lm.unigrams[word].state < 0 or (rows and not 0 <= lm.unigrams[word].key < rows - 1):
            return False
    lowest, end = (1 - rows, rows) if rows else (0, len(lm.states))
    for entries in (lm.unigrams, lm.slots):
        for index in range(len(entries)):
            if not (lowest <= entries[index].state < end and math.isfinite(entries[index].log_prob)):
                return False
    for state in range(len(lm.states)):
        if not (0 <= lm.states[state].shorter < max(state, 1) and math.isfinite(lm.states[state].backoff)):
            return False
    return True


def fill_slots(entries: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Builds the hash table of the entries. They go in by order of their home, which keeps the longest probe short."""
    homes = int(len(entries) * _SLOTS_PER_ENTRY) + 1
    places = np.zeros(homes, np.uint32)
    probes = _plan_places(entries, places)
    slots = np.zeros(homes + probes, ENTRY)
    slots["key"] = EMPTY_KEY
    _place(entries, places, slots)
    return slots, homes, probes


@lean_kernel
def _plan_places(entries: np.ndarray, places: np.ndarray) -> int:
    """Find the first slot for the entries of each home, and return the longest probe."""
    for entry in entries:
        places[_home(entry.key, len(places))] += 1
    free, probes = 0, 1
    for home in range(len(places)):
        first = max(free, home)
        free, places[home] = first + places[home], first
        probes = max(probes, free - home)
    return probes


@lean_kernel
def _place(entries: np.ndarray, places: np.ndarray, slots: np.ndarray) -> None:
    for entry in entries:
        home = _home(entry.key, len(places))
        slots[places[home]] = entry
        places[home] += 1
