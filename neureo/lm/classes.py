"""Induces word classes for text without tags, by the exchange algorithm on class bigrams (Kneser and Ney 1993)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged, offsets_of, sort_order
from neureo.core.console import tracked
from neureo.core.kernels import helper, kernel, lean_helper
from neureo.data.layers import Layer
from neureo.lm.counting import key_counts, row_blocks, value_counts
from neureo.text.vocabulary import BEGIN, MARKERS, Vocabulary

SAMPLE_WORDS = 2**25
_LEAST_COUNT = 3  # rarer words are pooled by their shape and ending
_MOST_PASSES = 10
_SETTLED_SHARE = 0.01
_TABLED_COUNTS = 2**16


class _Clustering(NamedTuple):
    classes: np.ndarray  # [word]; the last class holds the sentence edge alone
    bigrams: np.ndarray  # [class, class]
    sizes: np.ndarray  # [class] tokens
    table: np.ndarray  # [count]: n log n


def induce_classes(sentences: Sequence[Sequence[str]], count: int = 50, seed: int = 0) -> dict[str, str]:
    """Returns a class such as `C17` for every word. A very large text gives its bigrams from an even sample."""
    text = Layer.of(sentences)
    frequencies, stride = value_counts(text), math.ceil(text.token_count / SAMPLE_WORDS)
    ranked = np.argsort(-frequencies, kind="stable")[: np.count_nonzero(frequencies)]
    if not len(ranked):
        return {}
    words = [text.values[word] for word in ranked.tolist()]
    is_common = (frequencies[ranked] >= _LEAST_COUNT * stride).tolist()
    units = [word if common else shape_of(word) for word, common in zip(words, is_common, strict=True)]
    vocabulary, unit_of = Vocabulary(units), np.zeros(len(frequencies), np.int64)
    unit_of[ranked] = vocabulary.encode(units)

    def bigram_keys(rows: slice) -> np.ndarray:
        block = text[rows][::stride].ids
        tokens = np.insert(unit_of[block.values], np.unique(block.offsets), BEGIN)
        return tokens[:-1] * len(vocabulary) + tokens[1:]

    keys, counts = key_counts(map(bigram_keys, row_blocks(text)))
    first, second = np.divmod(keys, len(vocabulary))
    after, before = (_neighbours(*pair, counts, len(vocabulary)) for pair in ((first, second), (second, first)))

    classes = np.random.default_rng(seed).integers(count, size=len(vocabulary))
    classes[: len(MARKERS)] = count
    bigrams = np.zeros((count + 1, count + 1), np.int64)
    np.add.at(bigrams, (classes[first], classes[second]), counts)
    table = np.array([0, *(n * math.log(n) for n in range(1, min(2 * text.token_count + 1, _TABLED_COUNTS)))])
    clustering = _Clustering(classes, bigrams, bigrams.sum(axis=1), table)
    for _ in tracked(range(_MOST_PASSES), "Inducing word classes", unit="pass"):
        if _exchange(after, before, clustering, len(MARKERS)) <= _SETTLED_SHARE * len(vocabulary):
            break
    names = [f"C{number}" for number in range(count)]
    return {word: names[number] for word, number in zip(words, classes[unit_of[ranked]], strict=True)}


def shape_of(word: str) -> str:
    """Returns the name under which a rare word is pooled. It holds a space, so it cannot be taken for a word."""
    return "0 " if any(map(str.isdigit, word)) else f"{'A' if word[:1].isupper() else 'a'} {word[-3:]}"


def _neighbours(words: np.ndarray, neighbours: np.ndarray, counts: np.ndarray, size: int) -> Ragged:
    """Returns rows of (neighbour, count) for each word."""
    rows = np.column_stack([neighbours, counts])[sort_order(words)]
    return Ragged(rows, offsets_of(np.bincount(words, minlength=size)))


@kernel
def _exchange(after: Ragged, before: Ragged, clustering: _Clustering, first_word: int) -> int:
    """Move each word to the class where the text is likeliest, and return how many moved."""
    classes, sizes = clustering.classes, clustering.sizes
    following, preceding = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), np.int64)
    gains, moves = np.empty(len(sizes) - 1), 0
    for word in range(first_word, len(classes)):
        repeats = _count_by_class(after, word, classes, following)
        _count_by_class(before, word, classes, preceding)
        old = classes[word]
        frequency = _add(clustering, old, following, preceding, repeats, -1)
        _weigh_classes(clustering, following, preceding, repeats, frequency, gains)
        best = int(gains.argmax())
        _add(clustering, best, following, preceding, repeats, 1)
        classes[word] = best
        moves += best != old
    return moves


@lean_helper
def _weigh_classes(
    clustering: _Clustering,
    following: np.ndarray,
    preceding: np.ndarray,
    repeats: int,
    frequency: int,
    gains: np.ndarray,
) -> None:
    """Fills `gains` with what the log likelihood would gain from a word in each class."""
    _, bigrams, sizes, table = clustering
    for candidate in range(len(gains)):
        inside = _growth(bigrams[candidate, candidate], following[candidate] + preceding[candidate] + repeats, table)
        gains[candidate] = inside - 2 * _growth(sizes[candidate], frequency, table)
    for other in range(len(sizes)):  # most words stand beside few classes
        for candidate in range(len(gains) if following[other] else 0):
            gains[candidate] += _growth(bigrams[candidate, other], following[other], table) * (candidate != other)
        for candidate in range(len(gains) if preceding[other] else 0):
            gains[candidate] += _growth(bigrams[other, candidate], preceding[other], table) * (candidate != other)


@helper
def _count_by_class(neighbours: Ragged, word: int, classes: np.ndarray, counts: np.ndarray) -> int:
    """Counts a word's neighbours by class, and returns apart how often it is its own neighbour."""
    for number in range(len(counts)):
        counts[number] = 0
    repeats = 0
    for row in range(neighbours.offsets[word], neighbours.offsets[word + 1]):
        if neighbours.values[row, 0] == word:
            repeats = neighbours.values[row, 1]
        else:
            counts[classes[neighbours.values[row, 0]]] += neighbours.values[row, 1]
    return repeats


@helper
def _add(
    clustering: _Clustering, number: int, following: np.ndarray, preceding: np.ndarray, repeats: int, sign: int
) -> int:
    """Put a word into a class, or take it out. Returns its frequency."""
    frequency = repeats
    clustering.bigrams[number, number] += sign * repeats
    for other in range(len(following)):
        clustering.bigrams[number, other] += sign * following[other]
        clustering.bigrams[other, number] += sign * preceding[other]
        frequency += following[other]
    clustering.sizes[number] += sign * frequency
    return frequency


@lean_helper
def _growth(count: int, added: int, table: np.ndarray) -> float:
    """Returns the change of n log n when `added` joins `count`."""
    if count + added < len(table):
        return table[np.uint64(count + added)] - table[np.uint64(count)]
    return (count + added) * math.log(count + added) - (count * math.log(count) if count else 0.0)
