"""Trains the two HMMs by EM. It draws no random numbers, and the number of threads changes no result."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neureo.align.hmm import JUMPS, START, HmmModel, Posteriors, add_counts, expect, index_pairs
from neureo.align.words import SIZES, Side
from neureo.core.parallel import map_ahead
from neureo.core.resources import memory_budget, thread_budget

Sides = tuple[Side, Side]

FLAT_PASSES = 1
FIRST_WORD_CLASS = START + 1 + SIZES
_WORD_CLASSES = 200
_JUMP_PRIOR = 30  # the jumps of all words together count this much in each class
_LONG_JUMPS = 10  # about how many positions share the count of the long jumps in one direction
_EMPTY_ODDS, _UNSEEN_EMPTY = 0.2, 0.01
_LEAST_COUNT = 1e-3
_BLOCK_CELLS, _COUNTED_CELLS = 200_000, 2**23
_THREAD_MEMORY = 2**25  # for the blocks that it has begun


class EmSchedule(NamedTuple):
    """The constants that a saved aligner keeps, so that a better choice of them does not change its links."""

    short_cut: int | None = 3  # words are also compared by this many first letters
    spelling_weight: float = 8.0
    unseen_pairs: float = 3.0  # added to each stem's total, so that a rare word collects fewer links
    least_agreement: float = 0.03
    least_attachment: float = 0.3  # the posterior with which a word alone joins its neighbour's partner
    unescape: bool = True  # read Moses' escapes, such as &apos;


class Parameters(NamedTuple):
    """All that training learns. `HmmModel` has the details."""

    keys: np.ndarray  # [pair] source stem << 32 | target stem
    pairs: np.ndarray  # [pair] counts
    empty: np.ndarray  # [side, stem] counts
    classes: np.ndarray  # [side, stem]
    leaving: np.ndarray  # [side, class, jump]
    taking: np.ndarray  # [side, class, jump]


def train(sides: Sides, size: int, recipe: EmSchedule, iterations: int, advance: Callable[[int], object]) -> Parameters:
    """Runs EM on a corpus whose vocabulary has `size` stems."""
    learned = _initial(sides, size)
    for done in range(1, FLAT_PASSES + iterations + 1):
        model = model_of(learned, recipe)
        pairs, empty, leaving, taking = map(np.zeros_like, (model.pairs, model.empty, model.leaving, model.taking))
        for block in blocks(model, sides, in_runs(sides)):
            add_counts(block, *sides, pairs, empty)
            leaving += block.leaving
            taking += block.taking
            advance(len(block.sentences))
        used = model.keys >= 0
        keys, pairs = model.keys[used], pairs[used]
        keys, pairs = _pruned(keys, pairs, np.minimum(_totals(keys, pairs, size), 1.0))
        learned = learned._replace(keys=keys, pairs=pairs, empty=empty)
        # While all jumps weigh the same, this is IBM Model 1, which finds the lexicon without a bias to order.
        if done >= FLAT_PASSES:
            (weights, _), (own, common) = _jump_chances(leaving), _jump_chances(taking)
            weights[..., [0, -1]] /= _LONG_JUMPS
            learned = learned._replace(leaving=weights, taking=own / common)
    return learned


def model_of(learned: Parameters, recipe: EmSchedule) -> HmmModel:
    """Runs the maximisation step, which turns counts into a model."""
    # Most look-ups find nothing, which is quick in a sparse table. Only a huge table is filled further.
    slots = 1 << max(min(len(learned.keys) * 4, 2**22), len(learned.keys) * 3 // 2).bit_length()
    model = HmmModel(
        np.full(slots, -1, np.int64),
        np.zeros(slots, np.float32),
        1 / (_totals(learned.keys, learned.pairs, learned.empty.shape[1]) + recipe.unseen_pairs),
        (learned.empty + _UNSEEN_EMPTY) * _empty_scales(learned),
        learned.classes,
        learned.leaving,
        learned.taking,
        float(recipe.spelling_weight),
    )
    index_pairs(learned.keys, learned.pairs, model)
    return model


def with_new_stems(model: HmmModel, learned: Parameters, recipe: EmSchedule, count: int) -> HmmModel:
    """Adds room for `count` unseen stems. No other score changes, or a pair's alignment would depend on its batch."""
    new = np.ones((2, count))
    return model._replace(
        scales=np.hstack([model.scales, new / recipe.unseen_pairs]),
        empty=np.hstack([model.empty, new * _UNSEEN_EMPTY * _empty_scales(learned)]),
        classes=np.hstack([model.classes, -new.astype(np.int32)]),
    )


def in_runs(sides: Sides, sentences: np.ndarray | None = None) -> list[np.ndarray]:
    """Splits the sentences, or all of them, into runs of about equal work."""
    cells = sides[0].forms.lengths * sides[1].forms.lengths
    sentences = np.arange(len(cells)) if sentences is None else sentences
    return np.split(sentences, np.flatnonzero(np.diff(np.cumsum(cells[sentences]) // _BLOCK_CELLS)) + 1)


def blocks(model: HmmModel, sides: Sides, runs: Iterable[np.ndarray]) -> Iterator[Posteriors]:
    """Yields the posteriors of each run of sentences, in order. Only a few blocks are held at a time."""
    threads = min(thread_budget(), max(memory_budget() // 4 // _THREAD_MEMORY, 1))
    return map_ahead(partial(expect, model, *sides), runs, threads if threads > 1 else 0, each=2)


def stems_of(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return keys >> 32, keys & 0xFFFFFFFF


def _initial(sides: Sides, size: int) -> Parameters:
    """Returns the counts that two uniform models would expect."""
    totals = sum((_totals(*table, size) for table in _cooccurrences(sides, size)), np.zeros((2, size)))
    tables = [_pruned(*table, totals) for table in _cooccurrences(sides, size)]
    keys, pairs = map(np.concatenate, zip(*tables, strict=True))
    counts = np.stack([np.bincount(side.stems[side.forms.values, 0], minlength=size) for side in sides])
    frequent = np.argsort(-counts, axis=1, kind="stable")[:, :_WORD_CLASSES]
    classes = np.full((2, size), -1, np.int32)
    np.put_along_axis(classes, frequent, FIRST_WORD_CLASS + np.arange(frequent.shape[1]), axis=1)
    classes[counts == 0] = -1
    flat = np.ones((2, FIRST_WORD_CLASS + _WORD_CLASSES, JUMPS))
    return Parameters(keys, pairs, counts.astype(np.float64), classes, flat, flat)


def _cooccurrences(sides: Sides, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields co-occurrence keys and counts for a few target stems at a time, as all would be too many to hold."""
    from scipy.sparse import csr_array  # not needed to align with a trained model

    def shares(side: Side, cut: int) -> csr_array:
        forms, lengths = side.forms, side.forms.lengths
        weights = np.repeat(1 / np.maximum(lengths, 1).astype(np.float32), lengths)
        offsets = forms.offsets.astype(np.int32 if len(forms.values) < 2**31 else np.int64)
        return csr_array((weights, side.stems[forms.values, cut], offsets), (forms.row_count, size))

    mean_length = len(sides[0].forms.values) // max(sides[0].forms.row_count, 1) + 1
    for cut in range(sides[0].stems.shape[1]):
        source, target = shares(sides[0], cut).T, shares(sides[1], cut).tocsc()
        cuts = np.flatnonzero(np.diff(target.indptr[:-1] // max(_COUNTED_CELLS // mean_length, 1))) + 1
        for start, end in pairwise([0, *cuts.tolist(), size]):
            table = (source @ target[:, start:end]).tocoo()
            yield table.row.astype(np.int64) << 32 | table.col + start, table.data


def _empty_scales(learned: Parameters) -> np.ndarray:
    return _EMPTY_ODDS / (learned.empty + _UNSEEN_EMPTY).sum(axis=1, keepdims=True)


def _jump_chances(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each class's distribution of jumps, and that of all classes, towards which it is smoothed."""
    common = counts.sum(axis=1, keepdims=True) + 1
    common /= common.sum(axis=2, keepdims=True)
    own = counts + _JUMP_PRIOR * common
    return own / own.sum(axis=2, keepdims=True), common


def _totals(keys: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    return np.stack([np.bincount(stems, counts, size) for stems in stems_of(keys)])


def _pruned(keys: np.ndarray, counts: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drops the pairs that are a tiny share of both stems' totals."""
    source, target = stems_of(keys)
    keep = counts > _LEAST_COUNT * np.minimum(totals[0, source], totals[1, target])
    return keys[keep], counts[keep]
