"""The trie over source phrases: building it from phrases, and reading phrases back from it."""

from typing import NamedTuple

import numpy as np

from neureo.ragged import Ragged, offsets_of


class Trie(NamedTuple):
    """As in `PhraseTable`."""

    node_words: np.ndarray
    child_offsets: np.ndarray


def build_trie(phrases: Ragged) -> tuple[Trie, np.ndarray]:
    """The trie of the phrases, and the node of each."""
    nodes, lengths = np.zeros(phrases.row_count, np.int64), phrases.lengths
    levels, node_count = [], 1
    active = np.flatnonzero(lengths)
    while len(active):
        words = phrases.values[phrases.offsets[active] + len(levels)]
        edges, inverse = np.unique(nodes[active] << 32 | words, return_inverse=True)
        nodes[active] = node_count + inverse
        node_count += len(edges)
        levels.append(edges)
        active = active[lengths[active] > len(levels)]
    edges = np.concatenate([np.zeros(1, np.int64), *levels])
    child_offsets = 1 + offsets_of(np.bincount(edges[1:] >> 32, minlength=node_count))
    return Trie((edges & 0xFFFFFFFF).astype(np.int32), child_offsets), nodes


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
