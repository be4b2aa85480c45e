"""The phrase table: a trie over source phrases, and flat arrays of the pairs below each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neureo.phrases.validation import check_contents, check_layout
from neureo.ragged import Ragged
from neureo.storage import load_arrays, save_arrays
from neureo.text.vocabulary import Vocabulary

LOG_FLOOR = -100.0
MAX_COUNT = 255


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
    counts: np.ndarray | None = None  # [pair] uint8: how often it was extracted, up to MAX_COUNT; None if not known

    def __len__(self) -> int:
        return len(self.scores)

    def save(self, path: Path) -> None:
        arrays: dict[str, np.ndarray] = {}
        for name, value in vars(self).items():
            if isinstance(value, Ragged):
                arrays |= {f"{name}.values": value.values, f"{name}.offsets": value.offsets}
            elif value is not None:
                arrays[name] = value.to_array() if isinstance(value, Vocabulary) else value
        save_arrays(path, arrays)

    @classmethod
    def load(cls, path: Path) -> "PhraseTable":
        """Map a saved table, after checking every index in it."""
        arrays, _ = load_arrays(path)
        check_layout(path, arrays)
        source, target = (Vocabulary.from_array(arrays.pop(f"{side}_vocabulary")) for side in ("source", "target"))
        check_contents(path, arrays, len(source), len(target))
        targets, alignments = (
            Ragged(arrays.pop(f"{name}.values"), arrays.pop(f"{name}.offsets")) for name in ("targets", "alignments")
        )
        return cls(source, target, targets=targets, alignments=alignments, **arrays)
