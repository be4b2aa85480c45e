"""Counts the n-grams of a corpus on disk, in independent shards and within a memory budget.

An n-gram belongs to the shard of its last word but one. So do its suffixes down to the bigram, and all n-grams with its
context, so a shard has all that Kneser-Ney needs above the unigrams. Within a shard, contexts are sorted by their words
from the newest back, which brings every order into line with one sort (Pibiri and Venturini 2019).
"""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from neureo.core.arrays import Ragged, group, offsets_of
from neureo.core.discounts import counts_of_counts
from neureo.core.kernels import lean_kernel, record_type
from neureo.core.resources import memory_budget, spare_memory
from neureo.core.sharding import run_shards
from neureo.core.storage import load_arrays, release_pages, remove, save_arrays
from neureo.data.corpus import Sentences
from neureo.data.layers import Layer, row_ranges
from neureo.text.sentence import Sentence
from neureo.text.tagger import Tagger
from neureo.text.vocabulary import BEGIN, END

SMALL_ARRAY = 2**22  # bytes
_ARRAYS_IN_BUDGET = 16

BLOCK_TOKENS = 2**21

# `word` is the oldest, and `shorter` the row, one order down, of the context without it.
CONTEXT = record_type(word="i4", shorter="i4")
# `suffix` is the row, one order down, without the oldest word. `count` is the one that Kneser-Ney discounts.
COUNTED = record_type(word="i4", suffix="i4", count="i4", seen="i4")
LEVELS_FILE, TOTALS_FILE = "levels.safetensors", "totals.safetensors"

RUN_TOKENS, SHARD_TOKENS = 2**22, 2**20
_MEMORY_PER_WORD = 32  # bytes, for each order
_WINDOWS_FILE, _OFFSETS_FILE = "windows", "offsets.npy"


def scratch_array(folder: Path, dtype: DTypeLike, *shape: int) -> np.ndarray:
    """Returns zeros in memory or, if they would take much of it, on disk."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= SMALL_ARRAY or size <= memory_budget() // _ARRAYS_IN_BUDGET:
        return np.zeros(shape, dtype)
    return array_on_disk(folder, dtype, *shape)


def array_on_disk(folder: Path, dtype: DTypeLike, *shape: int) -> np.ndarray:
    """Returns zeros that are mapped from a nameless file, so that their pages can be dropped."""
    if not math.prod(shape):
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


def in_blocks(count: int, size: int, *arrays: np.ndarray) -> Iterator[slice]:
    """Yields slices of `size` rows, and drops the pages of the mapped arrays after each."""
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))
        for array in arrays:
            release_pages(array)


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yields a temporary folder, in `parent` if given, since the system's may be small or held in memory."""
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".ngrams-", dir=parent, ignore_cleanup_errors=True) as name:
        yield Path(name).absolute()


def row_blocks(layer: Layer) -> Iterator[slice]:
    for rows in row_ranges(layer.ids.offsets, BLOCK_TOKENS):
        yield slice(rows.start, rows.stop)
        release_pages(layer.ids.values)


def value_counts(layer: Layer) -> np.ndarray:
    """Returns how often each value of the layer occurs."""
    counts = np.zeros(len(layer.values), np.int64)
    for rows in row_blocks(layer):
        counts += np.bincount(layer[rows].ids.values, minlength=len(counts))
    return counts


def key_counts(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distinct keys of all blocks, in the order of their first appearance, and their counts."""
    keys, counts = np.zeros((2, 0), np.int64)
    for block in blocks:
        keys = np.concatenate([keys, block])
        first_rows, ids, sizes = group(keys)
        sizes[ids[: len(counts)]] += counts - 1
        sizes_by_row = np.zeros(len(keys), np.int64)
        sizes_by_row[first_rows] = sizes
        keys, counts = keys[sizes_by_row > 0], sizes_by_row[sizes_by_row > 0]
    return keys, counts


def learn_tagger(sentences: Iterable[Sentence]) -> Tagger:
    """Trains a tagger on the sentences that have tags, without making a string of each token."""
    layers = Sentences.of(sentences).layers
    if "tags" not in layers:
        return Tagger.from_counts({})
    words, tags = layers["words"], layers["tags"]

    def pairs(rows: slice) -> np.ndarray:
        tagged = words[rows].ids.select(np.flatnonzero(tags[rows].lengths))
        return tagged.values * np.int64(len(tags.values)) + tags[rows].ids.values

    keys, counts = key_counts(map(pairs, row_blocks(words)))
    named = ((words.values[key // len(tags.values)], tags.values[key % len(tags.values)]) for key in keys.tolist())
    return Tagger.from_counts(dict(zip(named, counts.tolist(), strict=True)))


class Text(NamedTuple):
    layer: Layer
    ids: np.ndarray  # [value of the layer]: its word


class Level(NamedTuple):
    """The contexts and n-grams of one order in one shard."""

    contexts: np.ndarray
    offsets: np.ndarray  # [context + 1]: each one's n-grams
    ngrams: np.ndarray

    @classmethod
    def load(cls, path: Path, order: int, context: np.dtype, ngram: np.dtype) -> "Level":
        contexts, offsets, ngrams = map(load_arrays(path)[0].__getitem__, (f"{name}{order}" for name in cls._fields))
        return cls(contexts.view(context), offsets, ngrams.view(ngram))

    def stored(self, order: int, contexts: int, ngrams: int) -> dict[str, np.ndarray]:
        """Returns the arrays that `load` needs, cut to so many rows."""
        arrays = self.contexts[:contexts].view(np.int32), self.offsets[: contexts + 1], self.ngrams[:ngrams].view("i4")
        return {f"{name}{order}": array for name, array in zip(self._fields, arrays, strict=True)}


def count_ngrams(texts: Sequence[Text], seen: np.ndarray, order: int, work: Path) -> tuple[list[Path], int]:
    """Counts the n-grams, and returns the shards' folders and how many shards fit the memory at once.

    `seen` is each word's count, `<s>` included.
    """
    followed = np.where(np.arange(len(seen)) == END, 0, seen)
    shards = list(row_ranges(offsets_of(followed), SHARD_TOKENS))
    sizes = [int(followed[words.start : words.stop].sum()) for words in shards]
    shard_of = np.repeat(np.arange(len(shards), dtype=np.int32), list(map(len, shards)))
    parts = [
        (index, rows) for index, text in enumerate(texts) for rows in row_ranges(text.layer.ids.offsets, RUN_TOKENS)
    ]

    workers = max(spare_memory() // (RUN_TOKENS * (order + 2) * 4), 1)
    deal = partial(_write_run, texts, shard_of, order)
    runs = run_shards(deal, parts, work / "runs", "Reading n-grams", workers=workers)
    workers = max(spare_memory() // (max(sizes) * order * _MEMORY_PER_WORD), 1)
    count = partial(_count_shard, runs, order, len(seen))
    counted = run_shards(count, list(enumerate(sizes)), work / "counts", "Counting n-grams", workers=workers)
    for run in runs:  # the folders stay, to show that they are done
        remove(run / _WINDOWS_FILE)
    return counted, workers


def _write_run(texts: Sequence[Text], shard_of: np.ndarray, order: int, part: tuple[int, range], out: Path) -> None:
    """Writes an n-gram window for each word and sentence end of a part of the text, ordered by shard."""
    (layer, ids), rows = texts[part[0]], part[1]
    sentences = layer[rows.start : rows.stop].ids
    text = Ragged(ids[sentences.values], sentences.offsets)
    release_pages(sentences.values)
    sizes = np.bincount(shard_of[text.values], minlength=shard_of[-1] + 1)
    sizes[shard_of[BEGIN]] += text.row_count
    offsets = offsets_of(sizes)
    windows = np.empty((offsets[-1], order), np.int32)
    _deal(text, shard_of, offsets.copy(), windows)
    (out / _WINDOWS_FILE).write_bytes(windows.data)
    np.save(out / _OFFSETS_FILE, offsets)


def _count_shard(runs: Sequence[Path], order: int, word_count: int, shard: tuple[int, int], out: Path) -> None:
    index, size = shard
    windows, done = scratch_array(out, np.int32, size, order), 0
    for run in runs:
        start, end = np.load(run / _OFFSETS_FILE)[index : index + 2].tolist()
        with (run / _WINDOWS_FILE).open("rb") as file:
            file.seek(start * order * windows.itemsize)
            file.readinto(windows[done : done + end - start].reshape(-1).data)
        done += end - start
    spare = scratch_array(out, np.int32, size, order)
    for column in range(order - 1, 0, -1):
        _sort_by(column, windows, np.zeros(word_count + 1, np.int64), spare)
        windows, spare = spare, windows
    del spare

    contexts, ngrams = scratch_array(out, CONTEXT, order - 1, size), scratch_array(out, COUNTED, order - 1, size)
    offsets, lengths = scratch_array(out, np.int64, order - 1, size + 1), np.zeros((2, order - 1), np.int64)
    _tally(windows, np.full((word_count, order - 1), -1, np.int32), contexts, offsets, ngrams, *lengths)
    del windows
    arrays: dict[str, np.ndarray] = {}
    histograms = []
    for level, (context_count, ngram_count) in enumerate(lengths.T):
        offsets[level, context_count] = ngram_count
        arrays |= Level(contexts[level], offsets[level], ngrams[level]).stored(level + 2, context_count, ngram_count)
        histograms.append(counts_of_counts(ngrams[level, :ngram_count]["count"]))
    save_arrays(out / LEVELS_FILE, arrays)
    last_words = ngrams[0, : lengths[1, 0]]["word"]
    save_arrays(out / TOTALS_FILE, {"counts_of_counts": np.array(histograms), "bigram_ends": last_words})


@lean_kernel
def _deal(text: Ragged, shard_of: np.ndarray, places: np.ndarray, windows: np.ndarray) -> None:
    """Deals windows out to their shards. A window is a word and those before it, newest first, padded with `<s>`."""
    for sentence in range(len(text.offsets) - 1):
        start, end = text.offsets[sentence], text.offsets[sentence + 1]
        for at in range(start, end + 1):
            shard = shard_of[text.values[at - 1] if at > start else BEGIN]
            row = places[shard]
            places[shard] += 1
            windows[row, 0] = text.values[at] if at < end else END
            for back in range(1, windows.shape[1]):
                windows[row, back] = text.values[at - back] if at - back >= start else BEGIN


@lean_kernel
def _sort_by(column: int, windows: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Sorts the windows by one column, with a stable counting sort."""
    for row in range(len(windows)):
        places[windows[row, column] + 1] += 1
    for word in range(1, len(places)):
        places[word] += places[word - 1]
    for row in range(len(windows)):
        place = places[windows[row, column]]
        places[windows[row, column]] += 1
        for back in range(windows.shape[1]):
            out[place, back] = windows[row, back]


@lean_kernel
def _tally(
    windows: np.ndarray,
    latest: np.ndarray,  # [word, level]: the last n-gram that ended with it
    contexts: np.ndarray,  # [level, context]; level 0 has the bigrams
    offsets: np.ndarray,  # [level, context]: its first n-gram
    ngrams: np.ndarray,  # [level, n-gram]
    context_counts: np.ndarray,
    ngram_counts: np.ndarray,
) -> None:
    """Counts the contexts and n-grams of sorted windows.

    An n-gram's count is that of the distinct words before it. The longest n-grams count their occurrences instead.
    """
    for row in range(len(windows)):
        word, is_new = windows[row, 0], row == 0
        suffix, shorter = np.int64(word), 0
        for level in range(len(contexts)):
            older = windows[row, level + 1]
            is_new = is_new or older != windows[row - 1, level + 1]
            if is_new:
                context = context_counts[level]
                contexts[level, context].word, contexts[level, context].shorter = older, shorter
                offsets[level, context] = ngram_counts[level]
                context_counts[level] += 1
            shorter = context_counts[level] - 1
            if latest[word, level] < offsets[level, shorter]:
                new = latest[word, level] = ngram_counts[level]
                ngram_counts[level] += 1
                ngrams[level, new].word, ngrams[level, new].suffix = word, suffix
                if level:
                    ngrams[level - 1, suffix].count += 1
            suffix = np.int64(latest[word, level])
            ngrams[level, suffix].seen += 1
            if older == BEGIN or level == len(contexts) - 1:
                ngrams[level, suffix].count += 1
                break
