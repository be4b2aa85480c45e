"""Join scored shards into one table, on disk."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from neureo.errors import NeureoError
from neureo.grouping import group, row_keys
from neureo.phrases.corpus import TokenArrays
from neureo.phrases.scoring import Pairs, Spans, orientation_scores
from neureo.phrases.settings import PhraseSettings
from neureo.phrases.spill import Spill, join_on_disk
from neureo.phrases.table import MAX_COUNT, PhraseTable
from neureo.phrases.trie import Trie, depth_ranges
from neureo.ragged import Ragged, offsets_of


class TableAssembler:
    """Takes shards in the order of their first words, and files their rows by depth: the order of the whole trie."""

    def __init__(self, corpus: TokenArrays, settings: PhraseSettings, scratch: Path | None) -> None:
        self._corpus, self._settings, self._scratch = corpus, settings, scratch
        self._columns: dict[str, Spill] = {}
        self._first_words = 0
        self._alignment_ids, self._orientation_ids = _Numbering(), _Numbering()
        self._alignments: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # links, their counts, source lengths
        self._orientations = [np.zeros((1, 6), np.float32)]

    def add(self, trie: Trie, nodes: np.ndarray, spans: Spans, pairs: Pairs) -> None:
        """`nodes` and `spans` have a row for each pair."""
        pair_offsets = offsets_of(np.bincount(nodes, minlength=len(trie.node_words)))
        target_offsets = offsets_of(spans.target_lengths)
        tokens = np.repeat(spans.target_starts - target_offsets[:-1], spans.target_lengths) + np.arange(
            target_offsets[-1]
        )
        node_bounds = np.array([end for _, end in depth_ranges(trie.child_offsets)])
        pair_bounds = pair_offsets[node_bounds]
        self._first_words += int(node_bounds[1] - 1)
        for name, column, bounds in (
            ("node_words", trie.node_words, node_bounds),
            ("child_counts", np.diff(trie.child_offsets).astype(np.int32), node_bounds),
            ("pair_counts", np.diff(pair_offsets).astype(np.int32), node_bounds),
            ("target_words", self._corpus.target.words.values[tokens], target_offsets[pair_bounds]),
            ("target_lengths", spans.target_lengths.astype(np.uint8), pair_bounds),
            ("scores", pairs.scores, pair_bounds),
            ("counts", np.minimum(pairs.counts, MAX_COUNT).astype(np.uint8), pair_bounds),
            ("alignment_ids", self._number_alignments(spans, pairs.link_keys), pair_bounds),
            ("orientation_ids", self._number_orientations(pairs.orientation_counts), pair_bounds),
        ):
            if name not in self._columns:
                self._columns[name] = Spill(self._scratch)
            for depth in range(1, len(bounds)):
                self._columns[name].append(depth, column[bounds[depth - 1] : bounds[depth]])

    def finish(self) -> PhraseTable:
        if not self._columns:
            remedy = "Turn significance pruning off" if self._settings.significance_pruning else "Check the links"
            raise NeureoError(f"The corpus gives no phrase pairs. {remedy}, or give more text.")
        links, link_counts, source_lengths = map(np.concatenate, zip(*self._alignments, strict=True))
        return PhraseTable(
            self._corpus.source.vocabulary,
            self._corpus.target.vocabulary,
            node_words=self._join("node_words", np.zeros(1, np.int32)),
            child_offsets=self._join_offsets("child_counts", [1, 1 + self._first_words]),
            pair_offsets=self._join_offsets("pair_counts", [0, 0]),
            targets=Ragged(self._join("target_words"), self._join_offsets("target_lengths", [0])),
            scores=self._join("scores"),
            alignment_ids=self._join("alignment_ids"),
            alignments=Ragged(links, offsets_of(link_counts)),
            alignment_lengths=source_lengths,
            orientation_ids=self._join("orientation_ids"),
            orientations=np.concatenate(self._orientations),
            counts=self._join("counts"),
        )

    def close(self) -> None:
        for column in self._columns.values():
            column.close()

    def _number_alignments(self, spans: Spans, link_keys: np.ndarray) -> np.ndarray:
        ids, new_rows = self._alignment_ids.encode(link_keys)
        new = spans.select(new_rows)
        masks = np.ascontiguousarray(new.links(self._corpus.source).T, "<u2")[:, :, None]
        owners, *links = np.nonzero(np.unpackbits(masks.view(np.uint8), axis=2, bitorder="little"))
        counts = np.bincount(owners, minlength=len(new_rows))
        self._alignments.append((np.column_stack(links).astype(np.int32), counts, new.source_lengths.astype(np.int32)))
        return ids

    def _number_orientations(self, counts: np.ndarray) -> np.ndarray:
        if self._settings.orientation is None:
            return np.zeros(len(counts), np.int32)
        ids, new_rows = self._orientation_ids.encode(row_keys(counts.T[1:], counts[:, 0]))
        self._orientations.append(orientation_scores(counts[new_rows]))
        return ids + 1

    def _parts(self, name: str) -> Iterator[np.ndarray]:
        column = self._columns[name]
        for depth in column.filled_keys():
            yield from column.parts(depth)
        column.close()

    def _join(self, name: str, *root: np.ndarray) -> np.ndarray:
        return join_on_disk(chain(root, self._parts(name)), self._scratch)

    def _join_offsets(self, name: str, first: list[int]) -> np.ndarray:
        def running_sums() -> Iterator[np.ndarray]:
            yield np.array(first, np.int64)
            total = first[-1]
            for counts in self._parts(name):
                yield total + np.cumsum(counts, dtype=np.int64)
                total += int(counts.sum())

        return join_on_disk(running_sums(), self._scratch)


class _Numbering:
    """Numbers distinct keys across shards."""

    def __init__(self) -> None:
        self._ids: dict[int, int] = {}

    def encode(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each key's number, and a row of each new key in the order of their numbers."""
        rows, groups, _ = group(keys)
        known = len(self._ids)
        ids = np.array([self._ids.setdefault(key, len(self._ids)) for key in keys[rows].tolist()], np.int32)
        return ids[groups], rows[ids >= known]
