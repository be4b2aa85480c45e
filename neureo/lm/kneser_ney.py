"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998), with the conventions of KenLM's `lmplz`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neureo.core.console import notice
from neureo.core.discounts import FALLBACK_DISCOUNTS, counts_of_counts, discount_of, estimate_discounts
from neureo.core.errors import NeureoError
from neureo.core.kernels import lean_kernel
from neureo.core.resources import require_disk
from neureo.core.runner import run_shards
from neureo.core.storage import load_arrays, remove, save_arrays
from neureo.data.layers import Layer
from neureo.lm.counting import CONTEXT, COUNTED, LEVELS_FILE, TOTALS_FILE, Level, Text, count_ngrams
from neureo.lm.estimate import KEPT_CONTEXT, KEPT_NGRAM, Estimate
from neureo.lm.layers import value_counts
from neureo.lm.scratch import scratch_array
from neureo.lm.settings import MAX_ORDER
from neureo.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN, Vocabulary

_DISK_PER_WORD = 16  # bytes, for each order


class _Survivors(NamedTuple):
    """What the order above needs of one order, by the rows that counting gave."""

    context_rows: np.ndarray  # [context]: its row among those that are kept
    ngram_rows: np.ndarray  # [n-gram]: likewise
    probabilities: np.ndarray  # [n-gram] float64


def estimate_on_disk(
    layers: Sequence[Layer], order: int, prune: Sequence[int], work: Path, name: Callable[[Any], str] = str
) -> Estimate:
    """A model of the layers' values by their `name`, in files under `work`. What is there already is not done again.

    The name `<unk>` counts as the unknown word, as in a text whose rare words were replaced. An n-gram that is seen no
    more often than `prune` says for its order gives all its probability to the order below.
    """
    if not 1 <= order <= MAX_ORDER:
        raise NeureoError(f"A language model cannot have order {order}. Choose one from 1 to {MAX_ORDER}.")
    if not any(layer.token_count for layer in layers):
        raise NeureoError("The language model's text holds no words. Give one sentence per line.")
    least = [*prune, *[prune[-1] if prune else 0] * order][:order]
    words, texts, seen = _numbered(layers, name)
    if not (work / "counts").exists():
        require_disk(work, int(seen.sum()) * order * _DISK_PER_WORD, "Free some, or write to another disk")
    counted, workers = count_ngrams(texts, seen, order, work) if order > 1 else ([], 1)

    counts = np.zeros_like(seen) if counted else np.where(np.arange(len(seen)) == BEGIN, 0, seen)
    histograms = np.zeros((order, 6), np.int64)
    for shard in counted:
        totals, _ = load_arrays(shard / TOTALS_FILE)
        counts += np.bincount(totals["bigram_ends"], minlength=len(counts))
        histograms[1:] += totals["counts_of_counts"]
    histograms[0] = counts_of_counts(counts)
    discounts = _discounts(histograms)

    is_kept = (seen > least[0]) | (np.arange(len(seen)) < len(MARKERS))
    taken = np.where(is_kept, discount_of(counts, discounts[0]), counts)
    # Below the unigrams, all words but <s> are equally likely.
    probabilities = (counts - taken) / counts.sum() + taken.sum() / counts.sum() / (is_kept.sum() - 1)
    unigrams = _Survivors(np.zeros(1, np.int32), np.cumsum(is_kept, dtype=np.int32) - 1, probabilities)
    interpolate = partial(_interpolate_shard, counted, unigrams, discounts, least)
    shards = run_shards(interpolate, range(len(counted)), work / "scores", "Smoothing n-grams", workers=workers)
    for shard in counted:
        remove(shard / LEVELS_FILE)

    log_probs = np.log10(probabilities[is_kept]).astype(np.float32)
    log_probs[BEGIN] = 0  # never predicted
    vocabulary = words if is_kept.all() else Vocabulary(words.decode(np.flatnonzero(is_kept)[len(MARKERS) :]))
    return Estimate(vocabulary, log_probs, order, shards, work)


def _numbered(layers: Sequence[Layer], name: Callable[[Any], str]) -> tuple[Vocabulary, list[Text], np.ndarray]:
    """The words, the texts in their ids, and how often each is seen. `<s>` and `</s>` are seen once a sentence."""
    words, texts, occurrences = Vocabulary(), [], []
    for layer in layers:
        occurrences.append(value_counts(layer))
        used, ids = np.flatnonzero(occurrences[-1]), np.zeros(len(occurrences[-1]), np.int32)
        names = map(name, map(layer.values.__getitem__, used.tolist()))
        ids[used] = [UNKNOWN if word == MARKERS[UNKNOWN] else words.add(word) for word in names]
        texts.append(Text(layer, ids))
    if (broken := next((word for word in words.words if "\n" in word), None)) is not None:
        raise NeureoError(f"The token {broken!r} holds a line end, so an n-gram model cannot store it. Replace that.")
    seen = np.zeros(len(words), np.int64)
    seen[[BEGIN, END]] = sum(map(len, layers))
    for text, counts in zip(texts, occurrences, strict=True):
        np.add.at(seen, text.ids, counts)
    return words, texts, seen


def _discounts(histograms: np.ndarray) -> list[tuple[float, ...]]:
    discounts = list(map(estimate_discounts, histograms))
    fallen_back = [str(order) for order, found in enumerate(discounts, 1) if found is None]
    # Classes or letters have no rare unigrams, however large the text, and under higher orders those matter little.
    if fallen_back and (fallen_back != ["1"] or len(discounts) == 1):
        notice(
            f"The text is too small or too regular to estimate discounts for order {', '.join(fallen_back)}; "
            "using 0.5, 1 and 1.5."
        )
    return [found or FALLBACK_DISCOUNTS for found in discounts]


def _interpolate_shard(
    counted: Sequence[Path],
    unigrams: _Survivors,
    discounts: Sequence[tuple[float, ...]],
    least: Sequence[int],
    shard: int,
    out: Path,
) -> None:
    lower = unigrams
    arrays: dict[str, np.ndarray] = {}
    for order in range(2, len(least) + 1):
        given = Level.load(counted[shard] / LEVELS_FILE, order, CONTEXT, COUNTED)
        contexts, ngrams = len(given.contexts), len(given.ngrams)
        room = partial(scratch_array, out)
        kept = Level(room(KEPT_CONTEXT, contexts), room(np.int64, contexts + 1), room(KEPT_NGRAM, ngrams))
        own = _Survivors(room(np.int32, contexts), room(np.int32, ngrams), room(np.float64, ngrams))
        taken, limits = np.array([0, *discounts[order - 1]]), (least[order - 2], least[order - 1])
        contexts, ngrams = _interpolate(given, taken, *limits, unigrams.ngram_rows, lower, own, kept)
        arrays |= kept.stored(order, contexts, ngrams)
        lower = own
    save_arrays(out / LEVELS_FILE, arrays)


@lean_kernel
def _interpolate(
    given: Level,
    discounts: np.ndarray,
    least_context: int,
    least: int,
    word_ids: np.ndarray,
    lower: _Survivors,
    own: _Survivors,
    kept: Level,
) -> tuple[int, int]:
    """Fill `kept` and `own`, and return how many contexts and n-grams are kept."""
    context_count = ngram_count = 0
    for context in range(len(given.contexts)):
        rows = range(given.offsets[context], given.offsets[context + 1])
        seen, total, freed = 0, 0, 0.0
        for row in rows:
            ngram = given.ngrams[row]
            seen, total = seen + ngram.seen, total + ngram.count
            freed += discounts[min(ngram.count, 3)] if ngram.seen > least else ngram.count
        if seen <= least_context:
            continue
        backoff = freed / total
        for row in rows:
            ngram = given.ngrams[row]
            if ngram.seen > least:
                discounted = (ngram.count - discounts[min(ngram.count, 3)]) / total
                own.probabilities[row] = discounted + backoff * lower.probabilities[ngram.suffix]
                own.ngram_rows[row], new = ngram_count, kept.ngrams[ngram_count]
                new.word, new.suffix = word_ids[ngram.word], lower.ngram_rows[ngram.suffix]
                new.log_prob = math.log10(own.probabilities[row])
                ngram_count += 1
        own.context_rows[context], old, made = context_count, given.contexts[context], kept.contexts[context_count]
        made.word, made.shorter, made.backoff = word_ids[old.word], lower.context_rows[old.shorter], math.log10(backoff)
        context_count += 1
        kept.offsets[context_count] = ngram_count
    return context_count, ngram_count
