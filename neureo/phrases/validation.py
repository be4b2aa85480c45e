"""Checks on a saved phrase table, after which no kernel can read out of bounds."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from neureo.errors import InputError
from neureo.phrases.trie import depth_ranges
from neureo.storage import release_pages

Arrays = Mapping[str, np.ndarray]

# Name: type and shape. A size is a number, or a named count plus a number.
_LAYOUT: dict[str, tuple[type, list[tuple[str | None, int]]]] = {
    "source_vocabulary": (np.uint8, [("source bytes", 0)]),
    "target_vocabulary": (np.uint8, [("target bytes", 0)]),
    "node_words": (np.int32, [("nodes", 0)]),
    "child_offsets": (np.int64, [("nodes", 1)]),
    "pair_offsets": (np.int64, [("nodes", 1)]),
    "scores": (np.float32, [("pairs", 0), ("scores", 0)]),
    "targets.values": (np.int32, [("target words", 0)]),
    "targets.offsets": (np.int64, [("pairs", 1)]),
    "alignment_ids": (np.int32, [("pairs", 0)]),
    "alignment_lengths": (np.int32, [("alignments", 0)]),
    "alignments.values": (np.int32, [("links", 0), (None, 2)]),
    "alignments.offsets": (np.int64, [("alignments", 1)]),
    "orientation_ids": (np.int32, [("pairs", 0)]),
    "orientations": (np.float32, [("orientations", 0), (None, 6)]),
    "counts": (np.uint8, [("pairs", 0)]),
}
_OPTIONAL = {"counts"}
_ROWS_PER_SLICE = 2**16  # small enough to stay in the processor's cache
_SLICES_PER_RELEASE = 16


def check_layout(path: Path, arrays: Arrays) -> None:
    _require(path, arrays.keys() | _OPTIONAL == _LAYOUT.keys(), "list of arrays")
    counts: dict[str | None, int] = {None: 0}
    for name, (dtype, shape) in _LAYOUT.items():
        if (array := arrays.get(name)) is None:
            continue
        _require(path, array.dtype == dtype and array.ndim == len(shape), name)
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


def check_contents(path: Path, arrays: Arrays, source_words: int, target_words: int) -> None:
    _require(path, _is_finite(arrays["orientations"]) and not arrays["orientations"][0].any(), "orientations")
    shortest_targets = _check_alignments(path, arrays)
    for start, end in _slices(arrays, 0, len(arrays["node_words"])):
        _require(path, _is_below(arrays["node_words"][max(start, 1) : end], source_words), "node_words")
        for name in ("child_offsets", "pair_offsets"):
            _require(path, _is_sorted(arrays[name][start : end + 1]), name)
    for start, end in _slices(arrays, 0, len(arrays["targets.values"])):
        _require(path, _is_below(arrays["targets.values"][start:end], target_words), "targets.values")
    depths = list(depth_ranges(arrays["child_offsets"]))
    _require(path, depths[-1][1] == len(arrays["node_words"]), "child_offsets")
    for length, nodes in enumerate(depths):
        # An alignment that is for sources of another length asks for a target that no pair has.
        needed = np.where(arrays["alignment_lengths"] == length, shortest_targets, np.iinfo(np.int64).max)
        for start, end in _slices(arrays, *arrays["pair_offsets"][list(nodes)]):
            _check_pairs(path, arrays, slice(start, end), needed)


def _check_alignments(path: Path, arrays: Arrays) -> np.ndarray:
    """Return the fewest target words that each alignment fits."""
    links, offsets, lengths = arrays["alignments.values"], arrays["alignments.offsets"], arrays["alignment_lengths"]
    _require(path, _is_sorted(offsets), "alignments.offsets")
    owners = np.repeat(np.arange(len(lengths)), np.diff(offsets))
    _require(path, (links >= 0).all() and (links[:, 0] < lengths[owners]).all(), "alignments.values")
    _require(path, (lengths > 0).all() and _is_below(lengths, len(arrays["node_words"])), "alignment_lengths")
    shortest = np.zeros(len(lengths), np.int64)
    np.maximum.at(shortest, owners, links[:, 1].astype(np.int64) + 1)
    return shortest


def _check_pairs(path: Path, arrays: Arrays, pairs: slice, shortest_targets: np.ndarray) -> None:
    offsets, alignments = arrays["targets.offsets"][pairs.start : pairs.stop + 1], arrays["alignment_ids"][pairs]
    _require(path, _is_sorted(offsets), "targets.offsets")
    _require(path, _is_finite(arrays["scores"][pairs]), "scores")
    _require(path, _is_below(arrays["orientation_ids"][pairs], len(arrays["orientations"])), "orientation_ids")
    _require(path, _is_below(alignments, len(shortest_targets)), "alignment_ids")
    _require(path, (np.diff(offsets) >= shortest_targets.take(alignments)).all(), "alignment_ids")


def _slices(arrays: Arrays, start: int, end: int) -> Iterator[tuple[int, int]]:
    """The pages read so far are given back every so often, so a large table is never resident."""
    for count, first in enumerate(range(start, end, _ROWS_PER_SLICE), 1):
        yield first, min(first + _ROWS_PER_SLICE, end)
        if count % _SLICES_PER_RELEASE == 0 or first + _ROWS_PER_SLICE >= end:
            release_pages(arrays["node_words"])


def _is_below(values: np.ndarray, limit: int) -> bool:
    return bool(values.view(np.uint32).max(initial=0) < max(limit, 1 - len(values)))  # negative values read as huge


def _is_sorted(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _is_finite(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all())


def _require(path: Path, holds: object, part: str) -> None:
    if not holds:
        raise InputError(path, None, f"is not a valid phrase table (bad {part})", "Restore it from a whole copy")
