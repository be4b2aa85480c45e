"""Join finished branches into the file of a table, holding one of them at a time.

The table is ordered by depth and then by branch, so each depth of a branch is one run of each array.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neureo.core.ragged import offsets_of
from neureo.core.storage import load_arrays
from neureo.phrases.array_file import Write, array_file
from neureo.phrases.branches import PAIRS, SCORES
from neureo.phrases.scoring import orientation_scores
from neureo.phrases.settings import PhraseSettings
from neureo.phrases.table import MAX_COUNT
from neureo.text.vocabulary import Vocabulary

Arrays = dict[str, np.ndarray]

_NODES, _PAIRS, _WORDS = range(3)


def assemble(
    path: Path,
    branches: Sequence[Path],
    scores: Sequence[Path],
    vocabularies: Sequence[Vocabulary],
    settings: PhraseSettings,
) -> None:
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
    """Where each depth of each branch lies."""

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
        """[depth, branch, (node, pair, target word)] in the table, and the numbers of all three."""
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
