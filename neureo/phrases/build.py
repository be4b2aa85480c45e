"""Builds a phrase table from a word-aligned corpus on disk, with the scores of Moses' training (Koehn et al. 2003).

Each step works on shards of the corpus, branches of the source trie, or bins of target phrases. The text alone decides
those, and memory holds one for each thread. A branch has its trie and its pairs by itself. For its scores it sends its
target phrases into bins by their hash, and gets their totals back from there.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from neureo.core.arrays import group, offsets_of, row_keys, sort_order
from neureo.core.discounts import counts_of_counts
from neureo.core.errors import NeureoError
from neureo.core.resources import spare_memory
from neureo.core.sharding import run_shards
from neureo.core.storage import atomic_path, load_arrays, save_arrays
from neureo.data.corpus import Corpus
from neureo.phrases.extraction import copy_phrases
from neureo.phrases.lexical import LinkCounts, save_probabilities
from neureo.phrases.occurrences import (
    OCCURRENCES,
    Branch,
    bin_bytes,
    bins_of_keys,
    branch_keys,
    read_bin,
    read_branch,
    write_bins,
    write_occurrences,
)
from neureo.phrases.pruning import SignificanceTest, among_best, worth_keeping
from neureo.phrases.scoring import (
    TOTALS,
    Details,
    PairCounts,
    Smoothing,
    describe,
    distinct_pairs,
    orientation_scores,
    totals_of,
)
from neureo.phrases.settings import PhraseSettings
from neureo.phrases.table import LOG_FLOOR, MAX_COUNT, build_trie, depth_ranges
from neureo.text.vocabulary import MARKERS, Vocabulary

Layout = Mapping[str, tuple[DTypeLike, tuple[int, ...]]]
Write = Callable[[str, int, np.ndarray], None]

PAIRS, SCORES = "pairs", "scores"

_TARGETS, _TOTALS = "targets", "totals"
_TARGET = np.dtype([("key", np.uint64), ("count", np.uint32), ("is_kept", bool)])

Arrays = dict[str, np.ndarray]

_NODES, _PAIRS, _WORDS = range(3)

SHARD_WORDS, BRANCH_WORDS = 2**18, 2**17  # source words; each starts about five occurrences

_SURVEY = "survey"
_SAMPLES_PER_BRANCH = 128
_BRANCHES_PER_TARGET_BIN = 2
_SHARD_MEMORY = 2**28  # about what any step takes for one shard, or for a branch of the usual size
_MEMORY_PER_BYTE = 12  # of a branch's occurrences


@contextmanager
def array_file(path: Path, layout: Layout) -> Iterator[Write]:
    """Yields `write(name, first row, rows)`, which fills in a safetensors file part by part.

    The library would want every array whole. `layout` has each array's type and shape.
    """
    types = {name: np.dtype(dtype).newbyteorder("<") for name, (dtype, _) in layout.items()}
    header, starts, size = {}, {}, 0
    for name in sorted(layout, key=lambda name: -types[name].itemsize):  # so that every array is aligned
        shape, starts[name] = list(map(int, layout[name][1])), size
        size += math.prod(shape) * types[name].itemsize
        dtype = f"{types[name].kind.upper()}{8 * types[name].itemsize}"
        header[name] = {"dtype": dtype, "shape": shape, "data_offsets": [starts[name], size]}
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with atomic_path(path) as partial, partial.open("wb") as file:
        first = file.write(len(text).to_bytes(8, "little") + text)
        file.truncate(first + size)

        def write(name: str, row: int, rows: np.ndarray) -> None:
            file.seek(first + starts[name] + int(row) * math.prod(layout[name][1][1:]) * types[name].itemsize)
            file.write(np.ascontiguousarray(rows, types[name]).reshape(-1).data)

        yield write


def write_pairs(
    branch: Branch, settings: PhraseSettings, test: SignificanceTest | None, target_bins: int, out: Path
) -> None:
    """Counts and prunes the pairs of a branch, stores them with their trie, and sends their targets to the bins."""
    everything, owners = distinct_pairs(branch)
    kept = np.arange(len(everything.counts))
    if settings.prune:
        lengths = branch.records["source_length"][everything.examples]
        kept = kept[worth_keeping(everything.counts, lengths, settings.longest_single)]
    if test is not None:
        kept = kept[test.passes(everything.source_keys[kept], everything.target_keys[kept])]
    rows = _places(kept, len(everything.counts))[owners]
    details = describe(branch.records.compress(rows >= 0), rows[rows >= 0], len(kept))
    best = np.arange(len(kept))
    if settings.prune:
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
    """Totals the target phrases of one bin, and sends the totals back to the branches."""
    parts = [read_bin(folder / _TARGETS, target_bin, _TARGET) for folder in branches]
    targets = np.concatenate([part.view(np.uint8) for part in parts]).view(_TARGET)
    phrases = group(targets["key"].copy()).ids
    senders = np.repeat(np.arange(len(parts)), [part["is_kept"].sum() for part in parts])
    totals = totals_of(phrases, targets["count"]).take(phrases[targets["is_kept"]])
    write_bins(out / _TOTALS, totals, senders, len(parts))


def write_scores(
    branches: Sequence[Path], answers: Sequence[Path], smoothing: Smoothing, index: int, out: Path
) -> None:
    """Stores the four scores of a branch's pairs."""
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
    """Returns a branch's arrays as in a table, and its pairs' order: by node, then target length and words."""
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
    """Returns the distinct alignments, each after its source's length, and the distinct orientation counts."""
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
    """Writes a branch's target phrases into their bins, and returns the kept pair that each answer will be for."""
    places = _places(kept, len(pairs.counts))
    targets = np.empty(len(places), _TARGET)
    targets["key"], targets["count"], targets["is_kept"] = pairs.target_keys, pairs.counts, places >= 0
    places = places[write_bins(out / _TARGETS, targets, bins_of_keys(pairs.target_keys, target_bins), target_bins)]
    return places[places >= 0].astype(np.int32)


def _places(chosen: np.ndarray, count: int) -> np.ndarray:
    """Returns the place of each of `count` items among the chosen, or -1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places


def assemble(
    path: Path,
    branches: Sequence[Path],
    scores: Sequence[Path],
    vocabularies: Sequence[Vocabulary],
    settings: PhraseSettings,
) -> None:
    """Joins the finished branches into the file of a table, holding one of them at a time.

    The table is ordered by depth and then by branch, so each depth of a branch is one run of each array.
    """
    runs, alignments, orientations = _Runs(settings.max_length), _SharedRows("alignment"), _SharedRows("orientation")
    for branch in (load_arrays(folder / PAIRS)[0] for folder in branches):
        for collector in (runs, alignments, orientations):
            collector.add(branch)
    starts, (nodes, pairs, words) = runs.starts()
    whole = _small_arrays(vocabularies, alignments.rows(), orientations.rows() if settings.orientation else None)
    if settings.bits != 32:
        lowest = np.min([load_arrays(folder / SCORES)[1] for folder in scores], axis=0)
        whole["score_steps"] = (np.minimum(lowest, -1) / np.iinfo(f"uint{settings.bits}").max).astype(np.float32)
    offset = np.int32 if settings.bits != 32 and max(nodes, words) < 2**31 else np.int64
    layout = {name: (array.dtype, array.shape) for name, array in whole.items()} | {
        "node_words": (np.int32, (nodes,)),
        "child_offsets": (offset, (nodes + 1,)),
        "pair_offsets": (offset, (nodes + 1,)),
        "targets.values": (np.int32, (words,)),
        "targets.offsets": (offset, (pairs + 1,)),
        "scores": (np.float32 if settings.bits == 32 else f"uint{settings.bits}", (pairs, 4)),
        "alignment_ids": (np.int32, (pairs,)),
        "orientation_ids": (np.int32, (pairs,)),
        "counts": (np.uint8, (pairs,)),
    }
    with array_file(path, layout) as write:
        for name, array in whole.items():
            write(name, 0, array)
        write("child_offsets", 0, np.array([1]))
        for name, last, end in (("child_", nodes, nodes), ("pair_", nodes, pairs), ("targets.", pairs, words)):
            write(f"{name}offsets", last, np.array([end]))
        for index, (folder, scored) in enumerate(zip(branches, scores, strict=True)):
            branch, logs = load_arrays(folder / PAIRS)[0], load_arrays(scored / SCORES)[0]["scores"]
            by_pair = {
                "scores": logs if settings.bits == 32 else np.rint(logs / whole["score_steps"]),
                "counts": np.minimum(branch["counts"], MAX_COUNT),
                "alignment_ids": alignments.ids(branch),
            } | ({"orientation_ids": orientations.ids(branch) + 1} if settings.orientation else {})
            _write_branch(write, branch, by_pair, runs.bounds[index], starts[:, index])


class _Runs:
    """Records where each depth of each branch lies."""

    def __init__(self, max_length: int) -> None:
        self.bounds: list[np.ndarray] = []  # [branch][depth + 1, (node, pair, target word)]; the depth 0 has one word
        self._depths, self._last_word = max_length + 1, -1  # with an empty one, where the children of leaves are

    def add(self, branch: Arrays) -> None:
        nodes = np.pad(branch["depths"], (0, self._depths + 1 - len(branch["depths"])), mode="edge")
        pairs = branch["pair_offsets"][nodes]
        bounds = np.column_stack([nodes, pairs, branch["targets.offsets"][pairs]])
        if len(first_words := branch["node_words"][nodes[0] : nodes[1]]):
            # A frequent word's phrases fill several branches, and only the first of them writes its node.
            bounds[0, _NODES] += first_words[0] == self._last_word
            self._last_word = first_words[-1]
        self.bounds.append(bounds)

    def starts(self) -> tuple[np.ndarray, list[int]]:
        """Returns the [depth, branch, (node, pair, target word)] starts in the table, and the totals of all three."""
        sizes = np.diff(np.stack(self.bounds, axis=1), axis=0)
        ends = sizes.reshape(-1, 3).cumsum(axis=0) + np.array([1, 0, 0])  # after the root
        return ends.reshape(sizes.shape) - sizes, ends[-1].tolist()


class _SharedRows:
    """Numbers the rows that pairs share, across branches."""

    def __init__(self, name: str) -> None:
        self._name, self._keys, self._rows = name, np.empty(0, np.uint64), list[np.ndarray]()
        self._ids = np.empty(0, np.int32)  # by the sorted keys

    def add(self, branch: Arrays) -> None:
        keys = branch[f"{self._name}_keys"]
        places = np.searchsorted(self._keys, keys)
        is_new = places == np.searchsorted(self._keys, keys, "right")
        self._ids = np.insert(self._ids, places[is_new], len(self._ids) + np.arange(is_new.sum()))
        self._keys = np.insert(self._keys, places[is_new], keys[is_new])
        self._rows.append(branch[f"{self._name}_rows"][is_new])

    def rows(self) -> np.ndarray:
        return np.concatenate(self._rows)

    def ids(self, branch: Arrays) -> np.ndarray:
        return self._ids[np.searchsorted(self._keys, branch[f"{self._name}_keys"])][branch[f"{self._name}_ids"]]


def _small_arrays(
    vocabularies: Sequence[Vocabulary], alignments: np.ndarray, orientation_counts: np.ndarray | None
) -> Arrays:
    masks = np.ascontiguousarray(alignments[:, 1:], "<u2")[:, :, None]
    owners, *links = np.nonzero(np.unpackbits(masks.view(np.uint8), axis=2, bitorder="little"))
    orientations = [] if orientation_counts is None else [orientation_scores(orientation_counts)]
    return {
        "source_vocabulary": vocabularies[0].to_array(),
        "target_vocabulary": vocabularies[1].to_array(),
        "alignments.values": np.column_stack(links).astype(np.int32),
        "alignments.offsets": offsets_of(np.bincount(owners, minlength=len(alignments))),
        "alignment_lengths": alignments[:, 0].astype(np.int32),
        "orientations": np.concatenate([np.zeros((1, 6), np.float32), *orientations]),
    }


def _write_branch(write: Write, branch: Arrays, by_pair: Arrays, bounds: np.ndarray, starts: np.ndarray) -> None:
    shifts = starts - bounds[:-1]
    for depth in range(len(starts) - 1):
        (nodes, pairs, words), (node, pair, word) = map(slice, bounds[depth], bounds[depth + 1]), starts[depth]
        write("node_words", node, branch["node_words"][nodes])
        write("child_offsets", node, branch["child_offsets"][nodes] + shifts[depth + 1, _NODES])
        write("pair_offsets", node, branch["pair_offsets"][nodes] + shifts[depth, _PAIRS])
        write("targets.offsets", pair, branch["targets.offsets"][pairs] + shifts[depth, _WORDS])
        write("targets.values", word, branch["targets.values"][words])
        for name, column in by_pair.items():
            write(name, pair, column[pairs])


def write_table(path: Path, corpus: Corpus, settings: PhraseSettings, work: Path) -> None:
    """Builds the phrase table of a stored corpus. `work` keeps the finished shards, and is the caller's to remove."""
    settings, shards = settings.for_corpus(corpus.words.token_count), corpus.shards(SHARD_WORDS)
    spare = spare_memory()
    workers = _workers(spare, _SHARD_MEMORY)
    run = partial(run_shards, workers=workers)
    surveys = run(partial(_survey, corpus), shards, work / "links", "Counting aligned words")
    bounds = _merge_surveys(surveys, work / "lexicon")
    step = partial(_extract, corpus, settings, work / "lexicon", bounds)
    extracted = run(step, shards, work / "occurrences", "Extracting phrases")
    test = None
    if settings.significance_pruning:
        test = SignificanceTest.prepare(corpus, shards, settings.max_length, work / "index", workers)

    sizes = sum(bin_bytes(folder / OCCURRENCES, len(bounds) + 1) for folder in extracted)
    workers = _workers(spare, max(_SHARD_MEMORY, _MEMORY_PER_BYTE * int(np.max(sizes))))
    target_bins = len(bounds) // _BRANCHES_PER_TARGET_BIN + 1
    step = partial(_count, corpus, list(zip(shards, extracted, strict=True)), settings, test, target_bins, spare // 4)
    branches = run(step, range(len(bounds) + 1), work / "pairs", "Counting phrases", workers=workers)
    smoothing = _smoothing(branches, settings)
    answers = run(partial(answer_targets, branches), range(target_bins), work / "targets", "Counting target phrases")
    scores = run(
        partial(write_scores, branches, answers, smoothing), range(len(branches)), work / "scores", "Scoring phrases"
    )
    assemble(path, branches, scores, [Vocabulary(side.values) for side in (corpus.words, corpus.target)], settings)


def _workers(spare: int, each: int) -> int:
    """Returns how many workers fit the memory, of which a quarter is left for the text."""
    return max(spare * 3 // 4 // each, 1)


def _survey(corpus: Corpus, rows: range, out: Path) -> None:
    """Counts the aligned words of a shard, and samples its phrases to cut the branches by."""
    part = corpus.part(rows)
    links = part.known_links
    lengths = np.repeat(np.column_stack([part.words.lengths, part.target.lengths]), links.lengths, axis=0)
    if (is_outside := ((links.values < 0) | (links.values >= lengths)).any(axis=1)).any():
        place = corpus.place(rows.start + int(np.searchsorted(links.offsets, is_outside.argmax(), side="right")) - 1)
        raise NeureoError(f"A link of {place} is out of range. Give an alignment that was made for this text.")
    sample = branch_keys(part.words.ids.values)[1][:: max(BRANCH_WORDS // _SAMPLES_PER_BRANCH, 1)]
    save_arrays(out / _SURVEY, {**LinkCounts.of(part)._asdict(), "sample": sample})
    corpus.release_pages()


def _merge_surveys(folders: Sequence[Path], lexicon: Path) -> np.ndarray:
    """Save the word translation probabilities, and return the bounds of the branches."""
    surveys = (load_arrays(folder / _SURVEY)[0] for folder in folders)
    save_probabilities(lexicon, LinkCounts.summed(LinkCounts(each["keys"], each["counts"]) for each in surveys))
    sample = np.sort(np.concatenate([load_arrays(folder / _SURVEY)[0]["sample"].copy() for folder in folders]))
    return np.unique(sample[:: min(_SAMPLES_PER_BRANCH, BRANCH_WORDS)][1:])


def _extract(
    corpus: Corpus, settings: PhraseSettings, lexicon: Path, bounds: np.ndarray, rows: range, out: Path
) -> None:
    write_occurrences(corpus.part(rows), settings, lexicon, bounds, out)
    corpus.release_pages()


def _count(
    corpus: Corpus,
    shards: Sequence[tuple[range, Path]],
    settings: PhraseSettings,
    test: SignificanceTest | None,
    target_bins: int,
    spare: int,
    branch: int,
    out: Path,
) -> None:
    occurrences = read_branch(corpus, shards, branch, settings.max_length, spare)
    write_pairs(occurrences, settings, test, target_bins, out)


def _smoothing(branches: Sequence[Path], settings: PhraseSettings) -> Smoothing:
    seen, kept = np.zeros(6, np.int64), 0
    for arrays, its_counts in (load_arrays(folder / PAIRS) for folder in branches):
        seen, kept = seen + its_counts, kept + len(arrays["counts"])
    if not kept:
        remedy = "Turn significance pruning off" if settings.significance_pruning else "Check the word alignment"
        raise NeureoError(f"The corpus gives no phrase pairs. {remedy}, or give more text.")
    return Smoothing.kneser_ney(seen) if settings.smoothing == "kneser-ney" else Smoothing()
