"""The phrase table: a trie of source phrases with flat arrays of their translations, mapped from disk.

Loading checks the arrays' shapes, but reads none of the large ones. Each node is checked when search first meets it,
after which no kernel reads out of bounds below it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, group, offsets_of
from neureo.core.errors import InputError
from neureo.core.kernels import lean_helper, lean_kernel
from neureo.core.parallel import shared_zeros
from neureo.core.storage import load_arrays, release_pages, save_arrays
from neureo.text.vocabulary import Vocabulary

Arrays = Mapping[str, np.ndarray]

_OFFSETS = "int64 int32"
# Name: the types that it may have, and its shape. A size is a number, or a named count plus a number.
_LAYOUT: dict[str, tuple[str, list[tuple[str | None, int]]]] = {
    "source_vocabulary": ("uint8", [("source bytes", 0)]),
    "target_vocabulary": ("uint8", [("target bytes", 0)]),
    "node_words": ("int32", [("nodes", 0)]),
    "child_offsets": (_OFFSETS, [("nodes", 1)]),
    "pair_offsets": (_OFFSETS, [("nodes", 1)]),
    "scores": ("float32 uint16 uint8", [("pairs", 0), ("scores", 0)]),
    "score_steps": ("float32", [("scores", 0)]),
    "targets.values": ("int32", [("target words", 0)]),
    "targets.offsets": (_OFFSETS, [("pairs", 1)]),
    "alignment_ids": ("int32", [("pairs", 0)]),
    "alignment_lengths": ("int32", [("alignments", 0)]),
    "alignments.values": ("int32", [("links", 0), (None, 2)]),
    "alignments.offsets": ("int64", [("alignments", 1)]),
    "orientation_ids": ("int32", [("pairs", 0)]),
    "orientations": ("float32", [("orientations", 0), (None, 6)]),
    "counts": ("uint8", [("pairs", 0)]),
}

LOG_FLOOR = -100.0
MAX_COUNT = 255

_CHECKED_AT_ONCE = 2**20  # pairs, or nodes


class Trie(NamedTuple):
    """The two arrays of a `PhraseTable` that make its trie."""

    node_words: np.ndarray
    child_offsets: np.ndarray


def build_trie(text: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> tuple[Trie, np.ndarray]:
    """Returns the trie of some spans of a text, and the node of each."""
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
    """Yields the run of nodes at each depth, from the root down."""
    start, end = 0, 1
    while start < end:
        yield start, end
        start, end = end, int(child_offsets[end])


def node_phrases(trie: Trie, nodes: np.ndarray) -> Ragged:
    """Returns the words on the way to each node."""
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


class NodeChecks(NamedTuple):
    """The arrays of a `PhraseTable`, and what they must fit."""

    node_words: np.ndarray
    child_offsets: np.ndarray
    pair_offsets: np.ndarray
    targets: Ragged
    scores: np.ndarray
    orientation_ids: np.ndarray
    alignment_ids: np.ndarray
    alignment_lengths: np.ndarray
    shortest_targets: np.ndarray  # [alignment]: the fewest target words that it fits
    sizes: tuple[int, int, int]  # of the two vocabularies, and the number of orientation rows
    passed: np.ndarray  # [node] uint8: 1 + the length that it has passed with; empty for a table that needs no checks
    failed: np.ndarray  # [1] bool


@lean_helper
def is_sound(checks: NodeChecks, node: int, length: int) -> bool:
    """Whether a node, whose phrase has `length` words, is safe to read. Threads all write the same, so need no lock."""
    if len(checks.passed) == 0 or checks.passed[node] == length + 1:
        return True
    return check_nodes(checks, node, node + 1, length)


@lean_kernel
def check_nodes(checks: NodeChecks, first: int, end: int, length: int) -> bool:
    for node in range(first, end):
        if not _node_fits(checks, node, length):
            checks.failed[0] = True
            return False
        checks.passed[node] = length + 1
    return True


@lean_helper
def _node_fits(checks: NodeChecks, node: int, length: int) -> bool:
    first, end = checks.pair_offsets[node], checks.pair_offsets[node + 1]
    if not (
        0 <= checks.node_words[node] < checks.sizes[0]
        and node < checks.child_offsets[node] <= checks.child_offsets[node + 1] <= len(checks.node_words)
        and 0 <= first <= end <= len(checks.scores)
    ):
        return False
    return first == end or _pairs_fit(checks, first, end, length)


@lean_helper
def _pairs_fit(checks: NodeChecks, first: int, end: int, length: int) -> bool:
    """Check a run of pairs array by array, in loops without a branch: a frequent word has thousands."""
    offsets, alignments = checks.targets.offsets[first : end + 1], checks.alignment_ids[first:end]
    if not (
        0 <= offsets[0] <= offsets[end - first] <= len(checks.targets.values)
        and _are_under(checks.orientation_ids[first:end], checks.sizes[2])
        and _are_under(alignments, len(checks.alignment_lengths))
        and _are_under(checks.targets.values[offsets[0] : offsets[end - first]], checks.sizes[1])
    ):
        return False
    fits = True
    for pair in range(len(alignments)):
        alignment, words = alignments[pair], np.int64(offsets[pair + 1]) - np.int64(offsets[pair])
        fits &= (checks.alignment_lengths[alignment] == length) & (checks.shortest_targets[alignment] <= words)
    scores = checks.scores[first:end].flat
    for index in range((end - first) * checks.scores.shape[1]):
        fits &= np.isfinite(scores[index])
    return fits


@lean_helper
def _are_under(values: np.ndarray, limit: int) -> bool:
    fits = True
    for index in range(len(values)):
        fits &= (values[index] >= 0) & (values[index] < limit)
    return fits


def check_layout(path: Path, arrays: Arrays) -> None:
    is_quantized = "scores" in arrays and arrays["scores"].dtype != np.float32
    wanted = _LAYOUT.keys() - (set() if is_quantized else {"score_steps"})
    _require(path, arrays.keys() | {"counts"} == wanted, "list of arrays")
    counts: dict[str | None, int] = {None: 0}
    for name, (types, shape) in _LAYOUT.items():
        if (array := arrays.get(name)) is None:
            continue
        _require(path, array.dtype.name in types.split() and array.ndim == len(shape), name)
        for size, (count, extra) in zip(array.shape, shape, strict=True):
            _require(path, size == counts.setdefault(count, size - extra) + extra, name)
    _require(path, counts["nodes"] > 0 and counts["orientations"] > 0, "list of arrays")
    for name, first, count in (
        ("child_offsets", 1, "nodes"),
        ("pair_offsets", 0, "pairs"),
        ("targets.offsets", 0, "target words"),
        ("alignments.offsets", 0, "links"),
    ):
        _require(path, arrays[name][0] == first and arrays[name][-1] == counts[count], name)
    _require(path, np.isfinite(arrays["orientations"]).all() and not arrays["orientations"][0].any(), "orientations")
    _require(path, np.isfinite(arrays.get("score_steps", 0)).all(), "score_steps")


def check_alignments(path: Path, arrays: Arrays) -> np.ndarray:
    """Checks the stored alignments, and returns the fewest target words that each fits."""
    links, offsets, lengths = arrays["alignments.values"], arrays["alignments.offsets"], arrays["alignment_lengths"]
    _require(path, (offsets[1:] >= offsets[:-1]).all(), "alignments.offsets")
    owners = np.repeat(np.arange(len(lengths)), np.diff(offsets))
    _require(path, (links >= 0).all() and (links[:, 0] < lengths[owners]).all(), "alignments.values")
    _require(path, ((lengths > 0) & (lengths < len(arrays["node_words"]))).all(), "alignment_lengths")
    shortest = np.zeros(len(lengths), np.int64)
    np.maximum.at(shortest, owners, links[:, 1].astype(np.int64) + 1)
    return shortest


def damaged(path: Path, part: str) -> InputError:
    return InputError(path, None, f"is not a valid phrase table (bad {part})", "Restore it from a whole copy")


def _require(path: Path, holds: object, part: str) -> None:
    if not holds:
        raise damaged(path, part)


@dataclass(frozen=True, eq=False)
class PhraseTable:
    """The phrase pairs of a model, with their scores, alignments and orientations.

    Trie nodes are numbered breadth first from the root, 0, so that a node's children are a run sorted by word. A
    quantised table has integer scores, and int32 offsets if they fit.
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
        """The float32 factor of each score that turns `scores` into logs."""
        return np.ones(self.scores.shape[1], np.float32) if self.score_steps is None else self.score_steps

    def log_scores(self, pairs: np.ndarray | slice | int) -> np.ndarray:
        return self.scores[pairs] * self.score_factors

    @cached_property
    def checks(self) -> NodeChecks:
        """What kernels give to `is_sound` before they use a node. Only a loaded table has anything to check."""
        return self._checks(np.empty(0, np.int64), 0)

    def report_damage(self) -> None:
        """Fail if a kernel has met a node that is not sound."""
        if self.checks.failed[0]:
            raise damaged(vars(self)["_path"], "phrases")

    def check_whole(self) -> None:
        """Checks every node, for whoever reads them all. Pages are given back, so a large table is never resident."""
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
        """Maps a stored table. A small one is checked now, and a large one as it is used."""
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
            shared_zeros((nodes,), np.uint8),
            np.zeros(1, bool),
        )
