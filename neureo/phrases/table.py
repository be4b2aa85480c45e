"""The phrase table: a trie over source phrases, and flat arrays of the pairs below each."""

from dataclasses import dataclass

import numpy as np

from neureo.ragged import Ragged
from neureo.text.vocabulary import Vocabulary


@dataclass(frozen=True, eq=False)
class PhraseTable:
    """Trie nodes are numbered breadth first from the root, 0, so that a node's children are a run sorted by word."""

    source_vocabulary: Vocabulary
    target_vocabulary: Vocabulary
    node_words: np.ndarray  # [node] int32: the last word of the node's source phrase
    child_offsets: np.ndarray  # [node + 1] int64: the children of n are nodes child_offsets[n] to child_offsets[n + 1]
    pair_offsets: np.ndarray  # [node + 1] int64: likewise, its pairs
    targets: Ragged  # [pair][word] int32
    scores: np.ndarray  # [pair, score] float32: natural logs, floored at -100
    # Few alignments and orientation rows are distinct, so pairs share them.
    alignment_ids: np.ndarray  # [pair] int32: a row of `alignments`
    alignments: Ragged  # [alignment][link, (source, target)] int32, sorted; no links if the table has none
    alignment_lengths: np.ndarray  # [alignment] int32: the length of the source phrases that use it
    orientation_ids: np.ndarray  # [pair] int32: a row of `orientations`
    orientations: np.ndarray  # [row, 6] float32 logs; row 0 is all zeros, for pairs without an entry
