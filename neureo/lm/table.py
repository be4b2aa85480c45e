"""The language model in one hash table that both engines read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.errors import InputError, NeureoError
from neureo.grouping import sort_order
from neureo.kernels import lean_helper, lean_kernel, record_type
from neureo.lm.automaton import ENTRY, NO_HISTORY, STATE, build_automaton, recover_ngrams
from neureo.lm.ngrams import NgramModel, Ngrams
from neureo.lm.settings import MAX_ORDER
from neureo.storage import load_arrays, save_arrays
from neureo.text.vocabulary import BEGIN, END, Vocabulary

EMPTY_KEY = -1
HASH_FACTOR = 0x2545F4914F6CDD1D

# A hashed model, which comes from a probing file, knows an n-gram only by a hash of its words from the newest back.
# Its slots have those hashes as keys. Each n-gram below the top order has a HISTORY row; a word's is its key + 1.
# A slot's `state` is that row, negated if the n-gram can change no later score.
# A lookup that reaches an n-gram knows its words, and notes them in `link`: the row of the n-gram without its oldest
# word << 32 | that word's row. All threads write the same value there, so they need no lock.
HISTORY = record_type(link="i8", backoff="f4", length="i4")
OLDEST_WORD = 0xFFFFFFFF

_SLOTS_PER_ENTRY = 1.7


class LmArrays(NamedTuple):
    """Scores are natural logs."""

    unigrams: np.ndarray  # [word] ENTRY
    slots: np.ndarray  # [homes + probes] ENTRY, probed linearly without wrapping round
    states: np.ndarray  # [state] STATE
    homes: int  # the slots that a key can hash to
    probes: int  # a key lies within this many slots of its home
    histories: np.ndarray  # [row] HISTORY, in place of `states`; empty unless the model is hashed


@dataclass(frozen=True, eq=False)
class LmTable:
    vocabulary: Vocabulary
    arrays: LmArrays
    order: int

    @classmethod
    def from_ngrams(cls, model: NgramModel) -> "LmTable":
        entries, states = build_automaton(model)
        unigrams = entries[: len(model.vocabulary)].copy()
        slots, homes, probes = fill_slots(entries[len(unigrams) :])
        arrays = LmArrays(unigrams, slots, states, homes, probes, np.zeros(0, HISTORY))
        return cls(model.vocabulary, arrays, len(model.orders))

    @classmethod
    def uniform(cls) -> "LmTable":
        """Scores every text 0. Search uses it for a model that has no language model."""
        vocabulary = Vocabulary()
        words, zeros = np.arange(len(vocabulary), dtype=np.int32)[:, None], np.zeros(len(vocabulary), np.float32)
        return cls.from_ngrams(NgramModel(vocabulary, [Ngrams(words, zeros, zeros)]))

    @property
    def is_hashed(self) -> bool:
        return len(self.arrays.histories) > 0

    def to_ngrams(self) -> NgramModel:
        if self.is_hashed:
            raise NeureoError("A probing KenLM model keeps only hashes, so its n-grams cannot be listed.")
        entries = np.concatenate([self.arrays.unigrams, self.arrays.slots[self.arrays.slots["key"] != EMPTY_KEY]])
        return NgramModel(self.vocabulary, recover_ngrams(entries, self.arrays.states, self.order))

    def log_probs(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        """The natural log of each sentence's probability, its end included."""
        text = self.vocabulary.encode_all(sentences)
        totals = np.zeros(len(sentences))
        _score_sentences(self.arrays, text.values, text.offsets, totals)
        return totals

    def perplexity(self, sentences: Sequence[Sequence[str]]) -> float:
        """Unknown words and sentence ends count."""
        return math.exp(-self.log_probs(sentences).sum() / sum(len(words) + 1 for words in sentences))

    def save(self, path: Path) -> None:
        records = {name: getattr(self.arrays, name).view(np.int64) for name in ("unigrams", "slots", "states")}
        if self.is_hashed:
            histories = self.arrays.histories.copy()
            histories["link"][histories["length"] > 1] = 0  # so that the file is the same whatever was looked up
            records["histories"] = histories.view(np.int64)
        metadata = {"order": self.order, "probes": self.arrays.probes}
        save_arrays(path, records | {"vocabulary": self.vocabulary.to_array()}, metadata)

    @classmethod
    def load(cls, path: Path) -> "LmTable":
        stored, metadata = load_arrays(path)
        try:
            slots, probes = stored["slots"].view(ENTRY), int(metadata["probes"])
            unigrams, states = stored["unigrams"].view(ENTRY), stored["states"].view(STATE)
            histories = stored.get("histories", np.zeros(0, np.int64)).view(HISTORY)
            arrays = LmArrays(unigrams, slots, states, len(slots) - probes, probes, histories)
            table = cls(Vocabulary.from_array(stored["vocabulary"]), arrays, int(metadata["order"]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(path, None, f"is not a language model ({error!r})", "Export the model again") from None
        shapes_fit = unigrams.shape == (len(table.vocabulary),) and slots.ndim == states.ndim == histories.ndim == 1
        if not (shapes_fit and 1 <= table.order <= MAX_ORDER and _is_sound(arrays, table.order)):
            raise InputError(path, None, "holds a damaged language model", "Export the model again")
        return table


@lean_helper
def advance(lm: LmArrays, state: int, word: int) -> tuple[float, int]:
    """The log probability of a word in a state, and the state after it."""
    backoff = 0.0
    bit = np.int64(1) << (word & 63)
    while state != NO_HISTORY:
        if len(lm.histories):
            return _advance_hashed(lm, state, word)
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


@lean_kernel
def _score_sentences(lm: LmArrays, words: np.ndarray, offsets: np.ndarray, totals: np.ndarray) -> None:
    for sentence in range(len(totals)):
        state = lm.unigrams[BEGIN].state
        for index in range(offsets[sentence], offsets[sentence + 1] + 1):
            log_prob, state = advance(lm, state, words[index] if index < offsets[sentence + 1] else END)
            totals[sentence] += log_prob


@lean_kernel
def _is_sound(lm: LmArrays, order: int) -> bool:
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
    """Entries go in by order of their home, which keeps the longest probe short."""
    homes = int(len(entries) * _SLOTS_PER_ENTRY) + 1
    wanted = home_slots(entries["key"], homes)
    order = sort_order(wanted)
    wanted, rank = wanted[order], np.arange(len(entries))
    taken = np.maximum.accumulate(wanted - rank) + rank
    probes = int((taken - wanted).max(initial=0)) + 1
    slots = np.zeros(homes + probes, ENTRY)
    slots["key"] = EMPTY_KEY
    slots[taken] = entries[order]
    return slots, homes, probes
