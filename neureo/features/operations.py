"""The operation sequence model (Durrani et al. 2011, 2013): n-grams over what is translated into what, and jumps.

A phrase pair, or a whole training pair, is walked in target order. Each group of aligned words emits one token, as does
each unaligned word, and a jump between them emits a token for its direction and rough length. A word that
stays as it is emits the one token of all copies, unless the training text mostly translates it.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xxhash
from pydantic import Field

from neureo.core.arrays import Ragged
from neureo.core.kernels import lean_helper, lean_kernel, mix
from neureo.core.storage import load_arrays, release_pages, save_arrays
from neureo.data.corpus import Corpus
from neureo.data.layers import Layer, LayerWriter
from neureo.features.kinds import FeatureRecipe, Host, NgramFeature, OptionScore, Scorer, Training, save_ngrams
from neureo.features.options import LONGEST_JUMP, NO_TOKEN, Options
from neureo.lm.batches import prefetch
from neureo.lm.counting import scratch_folder, value_counts
from neureo.lm.settings import MAX_ORDER
from neureo.text.vocabulary import UNKNOWN

_KEYS_FILE = "operations.safetensors"
# An operation's key is a hash of its words, or one of these small numbers.
_COPY, _DELETE, _INSERT, _PAIR, _FIRST_JUMP = range(1, 6)
_NO_GROUP = -1
_KEYS_PER_BUCKET = 2
_AHEAD = 8  # keys, by which prefetching leads


class Operations(FeatureRecipe):
    order: int = Field(5, ge=1, le=MAX_ORDER, description="The longest n-gram of operations.")

    def scorers(self) -> dict[str, Scorer]:
        return {"OpSequenceModel0": _OperationNgrams(self.order), "UnlinkedWords0": _UnalignedWords()}


class _OperationNgrams(NgramFeature):
    start_weights = (0.04,)

    def __init__(self, order: int) -> None:
        self._order = order

    def fit(self, training: Training, folder: Path) -> None:
        corpus = Corpus(training.source, training.target, training.links)
        translated = _mostly_translated(corpus)
        with scratch_folder(training.work or folder) as scratch:
            text = _write_operations(corpus, translated, scratch)
            vocabulary = save_ngrams(text, self._order, training, folder).vocabulary
            keys = np.sort(np.array(text.values, np.uint64))
            del text  # Windows cannot remove a file that is mapped
        ids = vocabulary.encode(map(str, keys.tolist()))
        save_arrays(folder / _KEYS_FILE, {"keys": keys, "ids": ids, "translated": translated})

    def load(self, folder: Path, host: Host) -> None:
        super().load(folder, host)
        stored, _ = load_arrays(folder / _KEYS_FILE)
        self._keys, self._ids = stored["keys"], stored["ids"]
        bits = max(len(self._keys) // _KEYS_PER_BUCKET, 1).bit_length()
        self._shift = np.uint64(64 - bits)
        self._buckets = self._keys.searchsorted(np.arange(1 << bits, dtype=np.uint64) << self._shift)
        self._translated = stored.get("translated", self._keys[:0])  # in an older model, any word can be a copy
        self._known = _hashes(host.table.target_vocabulary.words)

    def jump_ids(self) -> np.ndarray:
        jumps = np.arange(-LONGEST_JUMP, LONGEST_JUMP + 1)
        keys = np.array([_plain_jump_key(jump) for jump in jumps.tolist()], np.uint64)
        return np.where(jumps, self._ids_of(keys), np.int32(NO_TOKEN))

    def encode(self, options: Options) -> Ragged:
        hashes = _source_hashes(options.source_words, self._translated)
        source = Ragged(hashes.take(options.source.values), options.source.offsets)
        target = options.by_target_word(self._known, _hashes(options.new_words))
        keys, offsets = operation_keys(source, target, options.links)
        return Ragged(self._ids_of(keys), offsets)

    def _ids_of(self, keys: np.ndarray) -> np.ndarray:
        ids = np.empty(len(keys), np.int32)
        _look_up(self._keys, self._ids, self._buckets, self._shift, keys, ids)
        return ids


class _UnalignedWords(OptionScore):
    """Counts deletions and insertions, which an n-gram model alone finds too cheap."""

    start_weights = (-0.05, 0.0)

    def score(self, options: Options) -> np.ndarray:
        counts = np.empty((2, len(options)), np.float32)
        for side, words in enumerate((options.source, options.target)):
            _count_unaligned(options.links, side, words.offsets, np.zeros(len(words.values), bool), counts[side])
        return counts.T


def operation_keys(source: Ragged, target: Ragged, links: Ragged) -> Ragged:
    """Return each pair's operations, given the hashes of its words."""
    longest = max(source.lengths.max(initial=0), target.lengths.max(initial=0))
    keys = np.empty(2 * len(source.values) + len(target.values) + source.row_count, np.uint64)
    offsets = np.zeros(source.row_count + 1, np.int64)
    _walk_all(source, target, links, np.empty((2, longest), np.int32), keys, offsets)
    return Ragged(keys[: offsets[-1]], offsets)


def _mostly_translated(corpus: Corpus) -> np.ndarray:
    """Return the sorted hashes of the source words that are aligned to themselves under half of the time."""
    source, target = (_hashes(side.values) for side in (corpus.words, corpus.target))
    copies = np.zeros(len(source), np.int64)
    for part in corpus.parts():
        links, owners = part.known_links.values, np.repeat(np.arange(len(part)), part.known_links.lengths)
        sides = enumerate((part.words.ids, part.target.ids))
        words, partners = (ids.values[ids.offsets[owners] + links[:, side]] for side, ids in sides)
        copies += np.bincount(words[source[words] == target[partners]], minlength=len(source))
    return np.sort(source[2 * copies + 1 < value_counts(corpus.words)])


def _write_operations(corpus: Corpus, translated: np.ndarray, folder: Path) -> Layer:
    """Write the keys of each pair's operations, a shard at a time."""
    writer = LayerWriter(folder, "operations")
    hashes = _source_hashes(corpus.words.values, translated), _hashes(corpus.target.values)
    for part in corpus.parts():
        sides = part.words.ids, part.target.ids
        source, target = (Ragged(known[ids.values], ids.offsets) for known, ids in zip(hashes, sides, strict=True))
        keys, offsets = operation_keys(source, target, part.known_links)
        distinct, ids = np.unique(keys, return_inverse=True)
        writer.add(Layer(Ragged(ids, offsets), distinct.tolist()))
        for rows in (*sides, part.known_links):
            release_pages(rows.values)
    return writer.close()


def _hashes(words: Iterable[str]) -> np.ndarray:
    return np.fromiter((xxhash.xxh3_64_intdigest(word.encode(errors="replace")) for word in words), np.uint64)


def _source_hashes(words: Iterable[str], translated: np.ndarray) -> np.ndarray:
    """Hash source words. A `translated` word differs from the same target word, so the two are no copy."""
    hashes = _hashes(words)
    return np.where(translated.searchsorted(hashes, "right") > translated.searchsorted(hashes), ~hashes, hashes)


def _plain_jump_key(jump: int) -> int:
    """Return a jump's operation, one of three lengths each way. The shortest jump back, -2, swaps two neighbours."""
    length = jump if jump > 0 else -jump - 1
    return _FIRST_JUMP + 3 * (jump < 0) + (length > 1) + (length > 3)


_jump_key = lean_helper(_plain_jump_key)


@lean_kernel
def _look_up(
    known: np.ndarray, known_ids: np.ndarray, buckets: np.ndarray, shift: np.uint64, keys: np.ndarray, ids: np.ndarray
) -> None:
    """Find each key's id. Hashes are spread evenly, so a key lies a few places after the first with its top bits."""
    for index in range(len(keys)):
        if index + 2 * _AHEAD < len(keys):
            prefetch(buckets, np.int64(keys[index + 2 * _AHEAD] >> shift))
            prefetch(known, buckets[keys[index + _AHEAD] >> shift])
            prefetch(known_ids, buckets[keys[index + _AHEAD] >> shift])
        place = buckets[keys[index] >> shift]
        while place < len(known) and known[place] < keys[index]:
            place += 1
        ids[index] = known_ids[place] if place < len(known) and known[place] == keys[index] else UNKNOWN


@lean_kernel
def _count_unaligned(links: Ragged, side: int, offsets: np.ndarray, is_aligned: np.ndarray, counts: np.ndarray) -> None:
    for option in range(len(counts)):
        count = offsets[option + 1] - offsets[option]
        for link in range(links.offsets[option], links.offsets[option + 1]):
            word = offsets[option] + links.values[link, side]
            count -= not is_aligned[word]
            is_aligned[word] = True
        counts[option] = count


@lean_kernel
def _walk_all(
    source: Ragged, target: Ragged, links: Ragged, groups: np.ndarray, keys: np.ndarray, offsets: np.ndarray
) -> None:
    for row in range(len(offsets) - 1):
        source_words = source.values[source.offsets[row] : source.offsets[row + 1]]
        target_words = target.values[target.offsets[row] : target.offsets[row + 1]]
        source_groups, target_groups = groups[0][: len(source_words)], groups[1][: len(target_words)]
        _find_groups(links.values[links.offsets[row] : links.offsets[row + 1]], source_groups, target_groups)
        offsets[row + 1] = _walk(source_words, target_words, source_groups, target_groups, keys, offsets[row])


@lean_helper
def _find_groups(links: np.ndarray, source_groups: np.ndarray, target_groups: np.ndarray) -> None:
    """Name each aligned word's group by the group's first target word."""
    for groups in (source_groups, target_groups):
        for word in range(len(groups)):
            groups[word] = _NO_GROUP
    for link in range(len(links)):
        source_groups[links[link, 0]] = target_groups[links[link, 1]] = links[link, 1]
    changed = True
    while changed:
        changed = False
        for link in range(len(links)):
            i, j = links[link, 0], links[link, 1]
            if source_groups[i] != target_groups[j]:
                source_groups[i] = target_groups[j] = min(source_groups[i], target_groups[j])
                changed = True


@lean_helper
def _walk(
    source: np.ndarray,
    target: np.ndarray,
    source_groups: np.ndarray,
    target_groups: np.ndarray,
    keys: np.ndarray,
    count: int,
) -> int:
    """Write one pair's operations, from before its source to after it. A deletion goes with the word before it."""
    count, at = _delete(source, source_groups, 0, keys, count)
    for j in range(len(target)):
        if target_groups[j] == _NO_GROUP:
            keys[count] = mix(np.uint64(_INSERT), target[j])
            count += 1
        elif target_groups[j] == j:
            is_first = True
            for i in range(len(source)):
                if source_groups[i] == j:
                    if i != at:
                        keys[count] = _jump_key(i - at)
                        count += 1
                    if is_first:
                        keys[count] = _group_key(source, target, source_groups, target_groups, i, j)
                        count, is_first = count + 1, False
                    count, at = _delete(source, source_groups, i + 1, keys, count)
    if at != len(source):
        keys[count] = _jump_key(len(source) - at)
        count += 1
    return count


@lean_helper
def _delete(source: np.ndarray, source_groups: np.ndarray, at: int, keys: np.ndarray, count: int) -> tuple[int, int]:
    while at < len(source) and source_groups[at] == _NO_GROUP:
        keys[count] = mix(np.uint64(_DELETE), source[at])
        count, at = count + 1, at + 1
    return count, at


@lean_helper
def _group_key(
    source: np.ndarray, target: np.ndarray, source_groups: np.ndarray, target_groups: np.ndarray, i: int, j: int
) -> np.uint64:
    key, size = np.uint64(_PAIR), 0
    for word in range(i, len(source)):
        if source_groups[word] == j:
            key, size = mix(key, source[word]), size + 1
    key = mix(key, _PAIR)
    for word in range(j, len(target)):
        if target_groups[word] == j:
            key, size = mix(key, target[word]), size + 1
    return np.uint64(_COPY) if size == 2 and source[i] == target[j] else key
