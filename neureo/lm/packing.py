"""Writes a language model as packed records, a block at a time, and unpacks it. `lookup` describes the layout."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from neureo.core.arrays import offsets_of, sort_order
from neureo.core.kernels import lean_kernel
from neureo.core.storage import atomic_path
from neureo.lm.lookup import (
    ENTRY,
    FLOAT_BITS,
    FOLLOWER_BITS,
    STATE,
    STEP_UNIT,
    RecordLayout,
    entry_values,
    entry_word,
    first_entry,
    layout_of,
    state_values,
)
from neureo.text.vocabulary import Vocabulary

FORMAT_VERSION = 2  # a table without one has slots

_SCORE_BITS = (8, 16, FLOAT_BITS)
_MOST_STATES, _MOST_ENTRIES = 2**31 - 1, 2**48


class StateBlock(NamedTuple):
    """A run of states with all their entries. Scores are natural logs, in float32."""

    sizes: np.ndarray  # [state]: its number of entries
    shorter: np.ndarray  # [state]
    backoffs: np.ndarray  # [state]
    words: np.ndarray  # [entry], in any order within a state
    states: np.ndarray  # [entry]: the one after the word
    log_probs: np.ndarray  # [entry]


def plan_layout(
    states: int, entries: int, words: int, score_bits: int = FLOAT_BITS, lowest: tuple[float, float] = (0, 0)
) -> RecordLayout:
    """Chooses the widths and places of the records.

    `states` counts the empty history, and `entries` no unigrams. `lowest` is the least log probability and backoff.
    """
    state_bits, entry_bits, word_bits = states.bit_length(), entries.bit_length(), words.bit_length()
    state_size = _rounded_up(FOLLOWER_BITS + entry_bits + state_bits + score_bits, 8)
    entry_size = _rounded_up(word_bits + state_bits + score_bits, 8)
    states_start = 64 * len(RecordLayout._fields)
    places = states_start, state_size, states_start + (states + 1) * state_size, entry_size
    steps = (max(math.ceil(-score / STEP_UNIT / (2**score_bits - 1)), 1) for score in lowest)
    return RecordLayout(states, entries, *places, state_bits, entry_bits, word_bits, score_bits, *steps)


def sound_layout(packed: np.ndarray, words: int) -> RecordLayout | None:
    """Returns the layout of a packed array, if all its records lie within it."""
    if packed.dtype != np.uint64 or packed.ndim != 1 or len(packed) < len(RecordLayout._fields):
        return None
    layout = RecordLayout(*packed[: len(RecordLayout._fields)].tolist())
    if not (0 < layout.state_count <= _MOST_STATES and layout.entry_count <= _MOST_ENTRIES):
        return None
    if layout.score_bits not in _SCORE_BITS or len(packed) != _length(layout):
        return None
    return layout if layout[:-2] == plan_layout(*layout[:2], words, layout.score_bits)[:-2] else None


def write_packed(
    path: Path,
    vocabulary: Vocabulary,
    order: int,
    unigrams: np.ndarray,
    layout: RecordLayout,
    blocks: Iterable[StateBlock],
) -> None:
    """Writes a packed model. The blocks give every state after the empty history, shorter ones first."""
    state_widths = FOLLOWER_BITS, layout.entry_bits, layout.state_bits, layout.score_bits
    entry_widths = layout.word_bits, layout.state_bits, layout.score_bits
    others = {"unigrams": unigrams.view(np.int64), "vocabulary": vocabulary.to_array()}
    with atomic_path(path) as partial, partial.open("wb") as file:
        start = _write_around(file, _length(layout), others, {"order": order, "version": FORMAT_VERSION})

        def write(first_bit: int, size: int, widths: tuple[int, ...], *columns: Any) -> None:
            fields = np.array(columns, np.int64)
            records = np.zeros(fields.shape[1] * size // 64 + 2, np.uint64)
            _pack(fields, np.array(widths), size, records)
            file.seek(start + first_bit // 8)
            file.write(records.view(np.uint8)[: fields.shape[1] * size // 8].data)

        file.seek(start)
        file.write(np.array(layout, np.uint64).data)
        state, entry = 1, 0
        for block in blocks:
            owners = np.repeat(np.arange(len(block.sizes)), block.sizes)
            followers, firsts = _followers(block), entry + offsets_of(block.sizes)[:-1]
            backoffs = _codes(block.backoffs, layout.score_bits, layout.backoff_step)
            first_bit = layout.states_start + state * layout.state_size
            write(first_bit, layout.state_size, state_widths, followers, firsts, block.shorter, backoffs)
            by_word = sort_order(owners << layout.word_bits | block.words)
            columns = block.words, block.states, _codes(block.log_probs, layout.score_bits, layout.log_prob_step)
            first_bit = layout.entries_start + entry * layout.entry_size
            write(first_bit, layout.entry_size, entry_widths, *(column[by_word] for column in columns))
            state, entry = state + len(block.sizes), entry + len(block.words)
        if (state, entry) != layout[:2]:
            raise ValueError("the blocks do not fill the layout")
        write(layout.entries_start - layout.state_size, layout.state_size, state_widths, [0], [entry], [0], [0])


def unpack(packed: np.ndarray, unigrams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the entries, in the order of their keys, and the states."""
    entries, states = np.zeros(len(unigrams) + int(packed[1]), ENTRY), np.zeros(int(packed[0]), STATE)
    entries[: len(unigrams)] = unigrams
    _unpack(packed, entries[len(unigrams) :], states)
    return entries, states


def _length(layout: RecordLayout) -> int:
    """Returns the array's length in words, with two to spare, since a field is read with what follows it."""
    return (layout.entries_start + layout.entry_count * layout.entry_size) // 64 + 2


def _rounded_up(value: int, unit: int) -> int:
    return value + -value % unit


def _followers(block: StateBlock) -> np.ndarray:
    bits = np.append(1 << (block.words & FOLLOWER_BITS - 1), 0)
    return np.bitwise_or.reduceat(bits, offsets_of(block.sizes)[:-1]) * (block.sizes > 0)


def _codes(scores: np.ndarray, bits: int, step: int) -> np.ndarray:
    if bits == FLOAT_BITS:
        return scores.view(np.uint32)
    return np.rint(scores.astype(np.float64) / -(step * STEP_UNIT)).clip(0, 2**bits - 1)


def _write_around(file: BinaryIO, length: int, others: Mapping[str, np.ndarray], metadata: Any) -> int:
    """Write what `save_arrays` would, but leave a hole for the array `packed`. Returns where that starts."""
    header: dict[str, Any] = {"__metadata__": {"neureo": json.dumps(metadata, sort_keys=True)}}
    header["packed"], end = {"dtype": "U64", "shape": [length], "data_offsets": [0, 8 * length]}, 8 * length
    for name, array in others.items():
        dtype = f"{array.dtype.kind.upper()}{8 * array.itemsize}"
        header[name] = {"dtype": dtype, "shape": array.shape, "data_offsets": [end, end := end + array.nbytes]}
    text = json.dumps(header).encode()
    text = text.ljust(_rounded_up(len(text), 8))
    file.write(len(text).to_bytes(8, "little") + text)
    start = file.tell()
    file.seek(start + 8 * length)
    file.writelines(array.data for array in others.values())
    return start


@lean_kernel
def _pack(fields: np.ndarray, widths: np.ndarray, size: int, records: np.ndarray) -> None:
    for record in range(fields.shape[1]):
        start = record * size
        for column, width in enumerate(widths):
            value, shift = np.uint64(fields[column, record]), np.uint64(start & 63)
            records[start >> 6] |= value << shift
            records[(start >> 6) + 1] |= value >> np.uint64(1) >> (shift ^ np.uint64(63))
            start += width


@lean_kernel
def _unpack(packed: np.ndarray, entries: np.ndarray, states: np.ndarray) -> None:
    layout = layout_of(packed)
    for state in range(1, len(states)):
        states[state].backoff, states[state].shorter = state_values(packed, layout, state)
        for entry in range(first_entry(packed, layout, state), first_entry(packed, layout, state + 1)):
            word = entry_word(packed, layout, entry)
            states[state].followers |= 1 << (word & 63)
            entries[entry].key = state << 32 | word
            entries[entry].log_prob, entries[entry].state = entry_values(packed, layout, entry)
