"""The checks that a saved phrase table gets as it loads. They read none of its large arrays."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from neureo.core.errors import InputError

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
    """Return the fewest target words that each alignment fits."""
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
