"""The trie over source phrases: building it from phrases, and reading phrases back from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import group
from neureo.core.ragged import Ragged, offsets_of


class Trie(NamedTuple):
    """As in `PhraseTable`."""

    node_words: np.ndarray
    child_offsets: np.ndarray


def build_trie(text: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> tuple[Trie, np.ndarray]:
    """The trie of some spans of a text, and the node of each."""
    nodes = np.zeros(len(starts), np.int64)
    node_words, parents = [np.zeros(1, np.int32)], [np.zeros(0, np.int64)]
    node_count, depth = 1, 0
    active = np.flatnonzero(lengths)
    while len(active):
        words = text[starts[active] + depth]
        first, children, _ = group(nodes[active] * (int(words.max()) + 1) + words)
        node_words.append(words[first])
        parents.append(nodes[active[first]])
        nodes[active] = node_count + children
        node_count, depth = node_count + len(first), depth + 1
        active = active[lengths[active] > depth]
    child_offsets = 1 + offsets_of(np.bincount(np.concatenate(parents), minlength=node_count))
    return Trie(np.concatenate(node_words), child_offsets), nodes


def depth_ranges(child_offsets: np.ndarray) -> Iterator[tuple[int, int]]:
    """The run of nodes at each depth, from the root down."""
    start, end = 0, 1
    while start < end:
        yield start, end
        start, end = end, int(child_offsets[end])


def node_phrases(trie: Trie, nodes: np.ndarray) -> Ragged:
    """The words on the way to each node."""
    steps = []  # from the last word back: the rows that still have one, and their words
    rows = np.arange(len(nodes))
    lengths = np.zeros(len(nodes), np.int64)
    while (is_inner := nodes > 0).any():
        rows, nodes = rows[is_inner], nodes[is_inner]
        steps.append((rows, trie.node_words[nodes]))
        lengths[rows] += 1
        nodes = np.searchsorted(trie.child_offsets, nodes, side="right") - 1
    offsets = offsets_of(lengths)
    values = np.empty(offsets[-1], np.int32)
    for back, (rows, words) in enumerate(steps, 1):
        values[offsets[rows + 1] - back] = words
    return Ragged(values, offsets)
