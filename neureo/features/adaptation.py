"""Online adaptation: the phrase pairs of users' corrections as extra translation options, and their feature."""

from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np
import xxhash
from pydantic import Field

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.kernels import brief_kernel, lean_helper, mix, record_type
from neureo.features.kinds import ExtraOptions, FeatureRecipe, Host, OptionGenerator, Scorer
from neureo.features.options import Options, PhrasePair
from neureo.lattice.graph import Lattice
from neureo.phrases.extraction import extract
from neureo.phrases.scoring import orientation_scores

LONGEST = 5  # words, on either side
_LATEST = 16  # occurrences of a phrase that are counted
_TRANSLATIONS = 3
_LEAST_SHARE = 0.1
_NONE = -1

# `source` and `target` are hashes. A phrase that has several translations at one place, by unaligned words, gives
# each a `part` of the occurrence. One that has none there is kept too, with no target words.
ENTRY = record_type(
    source="u8",
    target="u8",
    earlier="i4",
    first_word="i4",
    part="f4",
    length="u1",
    previous="u1",
    next="u1",
    links=f"{LONGEST}u1",
)
# A translation of the `length` edges of `path`. `count` and `total` are its occurrences and the phrase's.
FOUND = record_type(
    entry="i4", length="i4", count="f4", total="f4", is_latest="?", path=f"{LONGEST}i4", orientations="6f4"
)

LEARNED = "Learned0"

_SCORE_PER_WORD = -0.6  # each table score of a pair that the table lacks, for each word of its two sides


class Chains(NamedTuple):
    """A phrase table that grows.

    Each occurrence points to the one before it with the same source phrase. So a pair is added without touching the
    others, and a phrase's translations are counted among its latest occurrences when it is looked up.
    """

    entries: np.ndarray  # [entry] ENTRY, and then room
    latest: np.ndarray  # [slot] int32: the last entry of each source phrase, probed linearly

    @classmethod
    def with_room(cls, room: int, old: "Chains | None" = None) -> "Chains":
        chains = cls(np.zeros(room, ENTRY), np.full(2 << room.bit_length(), _NONE, np.int32))
        if old is not None:
            chains.entries[: len(old.entries)] = old.entries
            _place_all(chains, old.latest)
        return chains


@brief_kernel
def _place_all(chains: Chains, entries: np.ndarray) -> None:
    for entry in entries:
        if entry != _NONE:
            chains.latest[_slot(chains, chains.entries[entry].source)] = entry


@lean_helper
def _slot(chains: Chains, source: np.uint64) -> int:
    mask = len(chains.latest) - 1
    slot = np.int64(source >> np.uint64(1)) & mask
    while chains.latest[slot] != _NONE and chains.entries[chains.latest[slot]].source != source:
        slot = (slot + 1) & mask
    return int(slot)


@brief_kernel
def append(
    chains: Chains,
    count: int,
    source: np.ndarray,
    ends: np.ndarray,
    target: np.ndarray,
    first_word: int,
    spans: np.ndarray,
    links: np.ndarray,
) -> int:
    """Add `Occurrences`, sorted by their source phrases' starts and lengths. Return the new count of entries.

    The texts are hashes of words, and `ends` has the end of each source word's sentence.
    """
    first = 0
    for start in range(len(source)):
        key = np.uint64(1)
        for length in range(1, min(LONGEST, ends[start] - start) + 1):
            key, end = mix(key, source[start + length - 1]), first
            while end < len(spans) and spans[end].source_start == start and spans[end].source_length == length:
                end += 1
            slot = _slot(chains, key)
            for index in range(first, max(end, first + 1)):
                entry = chains.entries[count]
                entry.source, entry.earlier, entry.part = key, chains.latest[slot], 1 / max(end - first, 1)
                if index < end:
                    _describe(entry, spans[index], links[index], target, first_word)
                chains.latest[slot], count = count, count + 1
            first = end
    return count


@lean_helper
def _describe(entry: np.record, span: np.record, links: np.ndarray, target: np.ndarray, first_word: int) -> None:
    entry.first_word, entry.length = first_word + span.target_start, span.target_length
    entry.previous, entry.next, entry.target = span.previous, span.next, np.uint64(1)
    for word in range(span.target_start, span.target_start + span.target_length):
        entry.target = mix(entry.target, target[word])
    for word in range(span.source_length):
        entry.links[word] = links[word]


@brief_kernel
def look_up(
    chains: Chains, words: np.ndarray, edge_offsets: np.ndarray, ends: np.ndarray, walk: np.ndarray, found: np.ndarray
) -> int:
    """Finds the best translations of each path through a lattice. Returns their count, or -1 if `found` is short.

    `walk` is scratch, [(edge, end of the node's edges, hash of the words before), step] int64.
    """
    count = 0
    path, limits, keys = walk[0], walk[1], walk[2]
    step, path[0], limits[0], keys[0] = 0, 0, len(words), 1
    while step >= 0:
        if path[step] == limits[step]:
            step -= 1
            path[max(step, 0)] += 1
            continue
        key = mix(np.uint64(keys[step]), words[path[step]])
        entry = chains.latest[_slot(chains, key)]
        if entry != _NONE:
            if count + 2 * _LATEST > len(found):
                return -1
            count += _translations(chains.entries, entry, path[: step + 1], found[count : count + 2 * _LATEST])
        if entry != _NONE and step + 1 < LONGEST:
            node, step = ends[path[step]], step + 1
            path[step], limits[step], keys[step] = edge_offsets[node], edge_offsets[node + 1], np.int64(key)
        else:
            path[step] += 1
    return count


@lean_helper
def _translations(entries: np.ndarray, latest: int, path: np.ndarray, found: np.ndarray) -> int:
    """Count a phrase's translations in `found`, move the best to its front, and return how many those are."""
    distinct, total, index = 0, 0.0, latest
    while index != _NONE and total < _LATEST and distinct < len(found):
        entry, place = entries[index], 0
        if entry.length:
            while place < distinct and entries[found[place].entry].target != entry.target:
                place += 1
            own = found[place]
            if place == distinct:
                own.entry, own.count, own.is_latest, distinct = index, 0, total < 0.99, distinct + 1
                for column in range(6):
                    own.orientations[column] = 0
            own.count += entry.part
            own.orientations[entry.previous] += entry.part
            own.orientations[3 + entry.next] += entry.part
        total, index = total + entry.part, entry.earlier
    for rank in range(min(distinct, _TRANSLATIONS)):
        best = rank
        for place in range(rank + 1, distinct):
            if _merit(entries, found[place], total) > _merit(entries, found[best], total):
                best = place
        if _merit(entries, found[best], total) < _LEAST_SHARE:
            return rank
        _swap(found[rank], found[best])
        found[rank].length, found[rank].total = len(path), total
        for step in range(len(path)):
            found[rank].path[step] = path[step]
    return min(distinct, _TRANSLATIONS)


@lean_helper
def _merit(entries: np.ndarray, found: np.record, total: float) -> float:
    """Ranks a translation by its share. The latest always passes, and the shorter of equals wins."""
    return found.count / total + 0.2 * found.is_latest - 1e-3 * entries[found.entry].length


@lean_helper
def _swap(one: np.record, other: np.record) -> None:
    one.entry, other.entry = other.entry, one.entry
    one.count, other.count = other.count, one.count
    one.is_latest, other.is_latest = other.is_latest, one.is_latest
    for column in range(6):
        one.orientations[column], other.orientations[column] = other.orientations[column], one.orientations[column]


class Learning(FeatureRecipe):
    training_sentences: bool = Field(
        False,
        description="Store the pairs that training kept, and recall them word for word. Anyone who has the model can "
        "then read them.",
    )

    def scorers(self) -> dict[str, Scorer]:
        return {LEARNED: LearnedPhrases()}


class _AdaptationValues(NamedTuple):
    """The feature's values for one option. Most count once for each source word, so as not to favour short phrases."""

    pairs: float
    words: float
    share: float  # of the phrase's latest occurrences that had this translation
    latest: float  # whether the very latest had
    target_words: float  # lets tuning hold the length, as the word penalty is not its to move
    # The table's scores, the operations and the language models know nothing of what is new, which these make up for.
    new_pairs: float
    new_pair_words: float
    new_target_words: float


class LearnedPhrases(OptionGenerator):
    """Generates and scores the phrase pairs of corrections.

    Pairs may be added while other threads search. An input sees those that were there when it was first built.
    """

    start_weights = _AdaptationValues(-0.1, 0.05, 0.4, 0.05, 0.0, 0.0, 0.05, 0.2)
    joins_table = True

    def load(self, folder: Path, host: Host) -> None:
        self._score_count, self._lock = host.table.scores.shape[1], Lock()
        self._chains, self._count = Chains.with_room(0), 0
        self._words: list[str] = []  # all the target text

    def add(self, pairs: Sequence[PhrasePair]) -> None:
        """Extract and keep the phrase pairs of aligned sentence pairs. The links must lie within the sentences."""
        sources, targets, links = zip(*pairs, strict=True)
        source_offsets, target_offsets = (offsets_of(list(map(len, side))) for side in (sources, targets))
        rows = Ragged(np.array(list(chain(*links)), np.int32).reshape(-1, 2), offsets_of(list(map(len, links))))
        spans, masks = extract(source_offsets, target_offsets, rows, LONGEST, hierarchical=True)
        order = np.lexsort((spans["source_length"], spans["source_start"]))
        texts = _hashes(chain(*sources)), source_offsets[1:].repeat(np.diff(source_offsets)), _hashes(chain(*targets))
        with self._lock:
            if (needed := self._count + len(spans) + LONGEST * int(source_offsets[-1])) > len(self._chains.entries):
                self._chains = Chains.with_room(needed * 3 // 2, self._chains)
            self._count = append(self._chains, self._count, *texts, len(self._words), spans[order], masks[order])
            self._words += chain(*targets)

    def extra_options(self, lattice: Lattice) -> ExtraOptions | None:
        if not self._count:
            return None
        graph = _hashes(lattice.words), lattice.edge_offsets(), lattice.ends
        walk, room, count = np.empty((3, LONGEST), np.int64), 2 * len(lattice.words) + 16, -1
        with self._lock:
            while count < 0:
                room *= 4
                found = np.empty(room, FOUND)
                count = look_up(self._chains, *graph, walk, found)
            entries = self._chains.entries[found["entry"][:count]]
        return self._extra_options(found[:count], entries) if count else None

    def score(self, options: Options) -> np.ndarray:
        scores = super().score(options)
        new = np.flatnonzero((scores[:, 0] > 0) & (options.pair < 0))
        targets = options.target.select(new)
        new_words = offsets_of(targets.values >= len(options.table.target_vocabulary))[targets.offsets]
        scores[new, -3:] = np.column_stack([scores[new, :2], np.diff(new_words)])
        return scores

    def _extra_options(self, found: np.ndarray, entries: np.ndarray) -> ExtraOptions:
        lengths, target_lengths = found["length"], entries["length"].astype(np.int64)
        steps = np.arange(LONGEST)
        places = (entries["first_word"][:, None] + steps)[steps < target_lengths[:, None]]
        owners, *links = np.nonzero(entries["links"][:, :, None] >> steps & 1)
        values = np.zeros((len(found), len(self.start_weights)), np.float32)
        values[:, 0], values[:, 1], values[:, 4] = 1, lengths, target_lengths
        values[:, 2], values[:, 3] = lengths * found["count"] / (found["total"] + 0.5), lengths * found["is_latest"]
        return ExtraOptions(
            Ragged(found["path"][steps < lengths[:, None]], offsets_of(lengths)),
            list(map(self._words.__getitem__, places.tolist())),
            target_lengths,
            Ragged(np.array(links, np.int32).T.copy(), np.searchsorted(owners, np.arange(len(found) + 1))),
            (_SCORE_PER_WORD * (lengths + target_lengths))[:, None].repeat(self._score_count, axis=1),
            orientation_scores(found["orientations"]),
            np.zeros(len(found), bool),
            values,
        )


def _hashes(words: Iterable[str]) -> np.ndarray:
    return np.fromiter((xxhash.xxh3_64_intdigest(word.encode(errors="replace")) for word in words), np.uint64)
