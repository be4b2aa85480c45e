"""Prunes a phrase table by counts, or by Fisher's exact test (Johnson et al. 2007).

Probabilities are estimated before that, from all pairs.
"""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, sort_order, starts_run
from neureo.core.kernels import helper, kernel
from neureo.core.sharding import run_shards
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.corpus import Corpus
from neureo.data.layers import RowWriter, map_rows
from neureo.phrases.extraction import phrase_keys
from neureo.phrases.occurrences import bins_of_keys, read_bin, write_bins

MOST_TRANSLATIONS = 40  # twice the search's own limit, which also goes by the language model

_EPSILON = 1e-3
_SIDES = ("source", "target")
_MENTION = np.dtype([("key", np.uint64), ("sentence", np.int32)])


def worth_keeping(counts: np.ndarray, source_lengths: np.ndarray, longest_single: int) -> np.ndarray:
    """Whether each pair is short or was seen twice. The others seldom come again, and shorter ones cover them."""
    return (counts > 1) | (source_lengths <= longest_single)


def among_best(sources: np.ndarray, counts: np.ndarray, lexical: np.ndarray) -> np.ndarray:
    """Whether each pair is one of its source phrase's most frequent. The lexical weights break ties."""
    rows = np.flatnonzero(np.bincount(sources)[sources] > MOST_TRANSLATIONS)
    rows = rows[np.lexsort((-lexical[rows].sum(axis=1), -counts[rows], sources[rows]))]
    places = np.arange(len(rows))
    ranks = places - np.maximum.accumulate(np.where(starts_run(sources[rows]), places, 0))
    kept = np.ones(len(sources), bool)
    kept[rows[ranks >= MOST_TRANSLATIONS]] = False
    return kept


class SignificanceTest(NamedTuple):
    """Fisher's exact test on the sentences in which two phrases occur.

    The threshold is the paper's alpha + epsilon: a pair must beat two phrases that occur once each, together.
    """

    folder: Path  # for each side, the sorted hashes of all its phrases, and the sentences that hold each
    sentence_count: int

    @classmethod
    def prepare(
        cls, corpus: Corpus, shards: Sequence[range], max_length: int, work: Path, workers: int
    ) -> "SignificanceTest":
        step = partial(_list_phrases, corpus, max_length, len(shards))
        lists = run_shards(step, shards, work / "lists", "Listing phrases", workers=workers)
        step = partial(_sort_phrases, lists)
        parts = run_shards(step, range(len(shards)), work / "sorted", "Indexing phrases", workers=workers)
        for side in _SIDES:
            sentences = RowWriter(work, side)
            with (work / f"{side}.keys").open("wb") as keys:
                for part, _ in (load_arrays(folder / side) for folder in parts):
                    keys.write(part["keys"].data)
                    sentences.add(Ragged(part["sentences"], part["offsets"]))
        return cls(work, len(corpus))

    def passes(self, source_keys: np.ndarray, target_keys: np.ndarray) -> np.ndarray:
        log_p_values = np.empty(len(source_keys))
        if len(source_keys):
            source, target = (map_rows(self.folder, side) for side in _SIDES)
            sources, targets = map(self._rows, _SIDES, (source_keys, target_keys))
            _test_pairs(source, target, sources, targets, self.sentence_count, log_p_values)
        return log_p_values < -math.log(self.sentence_count) - _EPSILON

    def _rows(self, side: str, keys: np.ndarray) -> np.ndarray:
        order, rows = sort_order(keys), np.empty(len(keys), np.int64)
        rows[order] = np.searchsorted(np.memmap(self.folder / f"{side}.keys", np.uint64, "r"), keys[order])
        return rows


def _list_phrases(corpus: Corpus, max_length: int, bins: int, rows: range, out: Path) -> None:
    part = corpus.part(rows)
    for side, text in zip(_SIDES, (part.words.ids, part.target.ids), strict=True):
        sentences = np.repeat(np.arange(text.row_count), text.lengths)
        room = text.offsets[sentences + 1] - np.arange(len(sentences))
        starts, lengths = np.nonzero(np.arange(max_length) < room[:, None])
        mentions = np.empty(len(starts), _MENTION)
        mentions["key"] = phrase_keys(text.values, starts, lengths + 1)
        mentions["sentence"] = rows.start + sentences[starts]
        write_bins(out / side, mentions, bins_of_keys(mentions["key"], bins), bins)


def _sort_phrases(lists: Sequence[Path], index: int, out: Path) -> None:
    for side in _SIDES:
        mentions = np.concatenate([read_bin(folder / side, index, _MENTION) for folder in lists])
        mentions = mentions.take(sort_order(mentions["key"].copy()))
        mentions = mentions.compress(starts_run(mentions["key"], mentions["sentence"]))
        firsts = np.flatnonzero(starts_run(mentions["key"]))
        offsets = np.append(firsts, len(mentions))
        save_arrays(
            out / side, {"keys": mentions["key"][firsts], "sentences": mentions["sentence"], "offsets": offsets}
        )


@kernel
def _test_pairs(
    source: Ragged, target: Ragged, sources: np.ndarray, targets: np.ndarray, total: int, log_p_values: np.ndarray
) -> None:
    for pair in range(len(sources)):
        fewer = source.values[source.offsets[sources[pair]] : source.offsets[sources[pair] + 1]]
        more = target.values[target.offsets[targets[pair]] : target.offsets[targets[pair] + 1]]
        if len(fewer) > len(more):
            fewer, more = more, fewer
        log_p_values[pair] = _log_p_value(_count_shared(fewer, more), len(fewer), len(more), total)


@helper
def _count_shared(fewer: np.ndarray, more: np.ndarray) -> int:
    shared, position = 0, 0
    for sentence in fewer:
        # Gallop to the last item that is not above this one.
        step = 1
        while position + step < len(more) and more[position + step] <= sentence:
            position, step = position + step, step * 2
        while step > 1:
            step //= 2
            if position + step < len(more) and more[position + step] <= sentence:
                position += step
        shared += more[position] == sentence
    return shared


@helper
def _log_p_value(shared: int, fewer: int, more: int, total: int) -> float:
    """Returns the log of the hypergeometric tail from `shared` up, or 0 where chance alone would give as many."""
    if shared * total <= fewer * more:
        return 0.0
    tail = term = 1.0  # relative to the first term
    for count in range(shared, fewer):
        term *= (fewer - count) / (count + 1) * (more - count) / (total - fewer - more + count + 1)
        tail += term
        if term < 1e-9:
            break
    first = _log_choose(fewer, shared) + _log_choose(total - fewer, more - shared) - _log_choose(total, more)
    return first + math.log(tail)


@helper
def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
