"""A branch of the table: its trie and pairs, which it has by itself, and its scores, which need all the others.

Each branch sends the targets of its pairs into bins by their hash, and gets the targets' totals back from there.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neureo.core.arrays import group, row_keys, sort_order
from neureo.core.discounts import counts_of_counts
from neureo.core.ragged import offsets_of
from neureo.core.storage import load_arrays, save_arrays
from neureo.phrases.bins import bins_of_keys, read_bin, write_bins
from neureo.phrases.occurrences import Branch
from neureo.phrases.pruning import among_best, worth_keeping
from neureo.phrases.scoring import Details, PairCounts, describe, distinct_pairs
from neureo.phrases.significance import SignificanceTest
from neureo.phrases.smoothing import TOTALS, Smoothing, totals_of
from neureo.phrases.spans import copy_phrases
from neureo.phrases.table import LOG_FLOOR
from neureo.phrases.trie import build_trie, depth_ranges
from neureo.text.vocabulary import MARKERS

PAIRS, SCORES = "pairs", "scores"

_TARGETS, _TOTALS = "targets", "totals"
_TARGET = np.dtype([("key", np.uint64), ("count", np.uint32), ("is_kept", bool)])


def write_pairs(branch: Branch, prune: bool, test: SignificanceTest | None, target_bins: int, out: Path) -> None:
    everything, owners = distinct_pairs(branch)
    kept = np.arange(len(everything.counts))
    if prune:
        kept = kept[worth_keeping(everything.counts, branch.records["source_length"][everything.examples])]
    if test is not None:
        kept = kept[test.passes(everything.source_keys[kept], everything.target_keys[kept])]
    rows = _places(kept, len(everything.counts))[owners]
    details = describe(branch.records.compress(rows >= 0), rows[rows >= 0], len(kept))
    best = np.arange(len(kept))
    if prune:
        best = best[among_best(everything.sources[kept], everything.counts[kept], details.lexical)]
    arrays, order = _trie_and_targets(branch, everything.examples[kept[best]])
    kept, details = kept[best[order]], Details(*(column[best[order]] for column in details))
    pairs = everything.select(kept)
    arrays |= _shared_rows(details, branch.records["source_length"][pairs.examples])
    arrays |= {
        "counts": pairs.counts.astype(np.uint32),
        "lexical": details.lexical,
        "source_totals": totals_of(everything.sources, everything.counts).take(pairs.sources).view(np.uint32),
        "answered": _send_targets(everything, kept, target_bins, out),
    }
    save_arrays(out / PAIRS, arrays, counts_of_counts(everything.counts).tolist())


def answer_targets(branches: Sequence[Path], target_bin: int, out: Path) -> None:
    parts = [read_bin(folder / _TARGETS, target_bin, _TARGET) for folder in branches]
    targets = np.concatenate([part.view(np.uint8) for part in parts]).view(_TARGET)
    phrases = group(targets["key"].copy()).ids
    senders = np.repeat(np.arange(len(parts)), [part["is_kept"].sum() for part in parts])
    totals = totals_of(phrases, targets["count"]).take(phrases[targets["is_kept"]])
    write_bins(out / _TOTALS, totals, senders, len(parts))


def write_scores(
    branches: Sequence[Path], answers: Sequence[Path], smoothing: Smoothing, index: int, out: Path
) -> None:
    pairs = load_arrays(branches[index] / PAIRS)[0]
    counts, sources = pairs["counts"], pairs["source_totals"].view(TOTALS)
    targets = np.empty_like(sources)
    targets.put(pairs["answered"], np.concatenate([read_bin(folder / _TOTALS, index, TOTALS) for folder in answers]))
    scores = np.empty((len(counts), 4), np.float32)
    scores[:, 0] = smoothing.log_probabilities(counts, targets, sources)
    scores[:, 2] = smoothing.log_probabilities(counts, sources, targets)
    scores[:, [1, 3]] = pairs["lexical"]
    scores = scores.clip(LOG_FLOOR, 0)
    save_arrays(out / SCORES, {"scores": scores}, [float(column.min(initial=0)) for column in scores.T])


def _trie_and_targets(branch: Branch, examples: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """As in a table, and the order of the pairs there: by their nodes, and then by their targets' lengths and words."""
    (trie, nodes), (_, ranks) = (
        build_trie(side.values, side.offsets[examples], side.lengths[examples]) for side in branch[1:]
    )
    order = sort_order(nodes * (ranks.max(initial=0) + 1) + ranks)
    rows = examples[order]
    targets = copy_phrases(branch.targets.values, branch.targets.offsets[rows], branch.records["target_length"][rows])
    return {
        "depths": np.array([end for _, end in depth_ranges(trie.child_offsets)]),  # where the nodes of each end
        "node_words": trie.node_words + len(MARKERS),
        "child_offsets": trie.child_offsets.astype(np.int32),
        "pair_offsets": offsets_of(np.bincount(nodes, minlength=len(trie.node_words))).astype(np.int32),
        "targets.values": targets.values + len(MARKERS),
        "targets.offsets": targets.offsets.astype(np.int32),
    }, order


def _shared_rows(details: Details, source_lengths: np.ndarray) -> dict[str, np.ndarray]:
    """The distinct alignments, each after its source's length, and the distinct orientation counts."""
    arrays: dict[str, np.ndarray] = {}
    for name, rows in (
        ("alignment", np.column_stack([source_lengths, details.links])),
        ("orientation", details.orientation_counts),
    ):
        keys = row_keys(rows.T[1:], rows[:, 0])
        examples, ids, _ = group(keys)
        arrays |= {f"{name}_ids": ids.astype(np.int32), f"{name}_rows": rows[examples], f"{name}_keys": keys[examples]}
    return arrays


def _send_targets(pairs: PairCounts, kept: np.ndarray, target_bins: int, out: Path) -> np.ndarray:
    """Return the kept pair that each answer will be for."""
    places = _places(kept, len(pairs.counts))
    targets = np.empty(len(places), _TARGET)
    targets["key"], targets["count"], targets["is_kept"] = pairs.target_keys, pairs.counts, places >= 0
    places = places[write_bins(out / _TARGETS, targets, bins_of_keys(pairs.target_keys, target_bins), target_bins)]
    return places[places >= 0].astype(np.int32)


def _places(chosen: np.ndarray, count: int) -> np.ndarray:
    """The place of each of `count` items among the chosen, or -1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places
