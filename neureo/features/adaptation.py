"""A table of phrase pairs that grows.

Each occurrence points to the one before it with the same source phrase. So a pair is added without touching the others,
and a phrase's translations are counted among its latest occurrences when it is looked up.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import brief_kernel, lean_helper, mix, record_type

LONGEST = 5  # words, on either side
_LATEST = 16  # occurrences of a phrase that are counted
_TRANSLATIONS = 3
_LEAST_SHARE = 0.1
_NONE = -1

# `source` and `target` are hashes. A phrase that has several translations at one place, by words without links, gives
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


class Chains(NamedTuple):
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
    """The best translations of each path through a lattice. Return their count, or -1 if `found` is too short.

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
    """The latest translation is always offered. Of equals, the shorter has fewer words without links."""
    return found.count / total + 0.2 * found.is_latest - 1e-3 * entries[found.entry].length


@lean_helper
def _swap(one: np.record, other: np.record) -> None:
    one.entry, other.entry = other.entry, one.entry
    one.count, other.count = other.count, one.count
    one.is_latest, other.is_latest = other.is_latest, one.is_latest
    for column in range(6):
        one.orientations[column], other.orientations[column] = other.orientations[column], one.orientations[column]
