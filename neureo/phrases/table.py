"""The phrase table: a trie over source phrases, and flat arrays of the pairs below each."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from neureo.core.ragged import Ragged
from neureo.core.storage import load_arrays, release_pages, save_arrays
from neureo.phrases.node_checks import NodeChecks, check_nodes
from neureo.phrases.trie import depth_ranges
from neureo.phrases.validation import check_alignments, check_layout, damaged
from neureo.text.vocabulary import Vocabulary

LOG_FLOOR = -100.0
MAX_COUNT = 255

_CHECKED_AT_ONCE = 2**20  # pairs, or nodes


@dataclass(frozen=True, eq=False)
class PhraseTable:
    """Trie nodes are numbered breadth first from the root, 0, so that a node's children are a run sorted by word.

    A quantised table has integer scores, and int32 offsets if they fit.
    """

    source_vocabulary: Vocabulary
    target_vocabulary: Vocabulary
    node_words: np.ndarray  # [node] int32: the last word of the node's source phrase
    child_offsets: np.ndarray  # [node + 1] int64: the children of n are nodes child_offsets[n] to child_offsets[n + 1]
    pair_offsets: np.ndarray  # [node + 1] int64: likewise, its pairs
    targets: Ragged  # [pair][word] int32
    scores: np.ndarray  # [pair, score] float32: natural logs, floored at -100; or uint8 or uint16 numbers of steps
    # Few alignments and orientation rows are distinct, so pairs share them.
    alignment_ids: np.ndarray  # [pair] int32: a row of `alignments`
    alignments: Ragged  # [alignment][link, (source, target)] int32, sorted; no links if the table has none
    alignment_lengths: np.ndarray  # [alignment] int32: the length of the source phrases that use it
    orientation_ids: np.ndarray  # [pair] int32: a row of `orientations`
    orientations: np.ndarray  # [row, 6] float32 logs; row 0 is all zeros, for pairs without an entry
    counts: np.ndarray | None = None  # [pair] uint8: how often it was extracted, up to MAX_COUNT; None if not known
    score_steps: np.ndarray | None = None  # [score] float32: what a step of a quantised score is worth

    def __len__(self) -> int:
        return len(self.scores)

    @cached_property
    def score_factors(self) -> np.ndarray:
        """[score] float32: what turns `scores` into logs."""
        return np.ones(self.scores.shape[1], np.float32) if self.score_steps is None else self.score_steps

    def log_scores(self, pairs: np.ndarray | slice | int) -> np.ndarray:
        return self.scores[pairs] * self.score_factors

    @cached_property
    def checks(self) -> NodeChecks:
        """For kernels, which ask `is_sound` before they use a node. Only a loaded table has anything to check."""
        return self._checks(np.empty(0, np.int64), 0)

    def report_damage(self) -> None:
        """Fail if a kernel has met a node that is not sound."""
        if self.checks.failed[0]:
            raise damaged(vars(self)["_path"], "phrases")

    def check_whole(self) -> None:
        """For whoever reads all of it. The pages are given back on the way, so a large table is never resident."""
        if not len(self.checks.passed):
            return
        for length, (start, end) in enumerate(depth_ranges(self.child_offsets)):
            for first in range(start, end, _CHECKED_AT_ONCE):
                check_nodes(self.checks, first, min(first + _CHECKED_AT_ONCE, end), length)
                self.report_damage()
                release_pages(self.node_words)
        if end != len(self.node_words):
            raise damaged(vars(self)["_path"], "child_offsets")

    def save(self, path: Path) -> None:
        arrays: dict[str, np.ndarray] = {}
        for name, value in ((field.name, getattr(self, field.name)) for field in fields(self)):
            if isinstance(value, Ragged):
                arrays |= {f"{name}.values": value.values, f"{name}.offsets": value.offsets}
            elif value is not None:
                arrays[name] = value.to_array() if isinstance(value, Vocabulary) else value
        save_arrays(path, arrays)

    @classmethod
    def load(cls, path: Path) -> "PhraseTable":
        """A small table is checked now, and a large one as it is used."""
        arrays = load_arrays(path)[0]
        check_layout(path, arrays)
        shortest_targets = check_alignments(path, arrays)
        source, target = (Vocabulary.from_array(arrays.pop(f"{side}_vocabulary")) for side in ("source", "target"))
        targets, alignments = (
            Ragged(arrays.pop(f"{name}.values"), arrays.pop(f"{name}.offsets")) for name in ("targets", "alignments")
        )
        table = cls(source, target, targets=targets, alignments=alignments, **arrays)
        vars(table).update(_path=path, checks=table._checks(shortest_targets, len(table.node_words)))
        if len(table) <= _CHECKED_AT_ONCE:
            table.check_whole()
        check_nodes(table.checks, 0, 1, 0)
        table.report_damage()
        return table

    def _checks(self, shortest_targets: np.ndarray, nodes: int) -> NodeChecks:
        return NodeChecks(
            self.node_words,
            self.child_offsets,
            self.pair_offsets,
            self.targets,
            self.scores,
            self.orientation_ids,
            self.alignment_ids,
            self.alignment_lengths,
            shortest_targets,
            (len(self.source_vocabulary), len(self.target_vocabulary), len(self.orientations)),
            np.zeros(nodes, np.uint8),
            np.zeros(1, bool),
        )
