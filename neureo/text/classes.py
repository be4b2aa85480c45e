"""Word classes that stand in for tags, by the exchange algorithm on class bigrams (Kneser and Ney 1993)."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from neureo.console import tracked
from neureo.kernels import helper, kernel
from neureo.ragged import Ragged, offsets_of
from neureo.text.vocabulary import BEGIN, MARKERS, Vocabulary

_LEAST_COUNT = 3  # rarer words are pooled by their shape and ending
_MOST_PASSES = 10
_SETTLED_SHARE = 0.01


class _Clustering(NamedTuple):
    classes: np.ndarray  # [word]; the last class holds the sentence edge alone
    bigrams: np.ndarray  # [class, class]
    sizes: np.ndarray  # [class] tokens


def induce_classes(sentences: Sequence[Sequence[str]], count: int = 50, seed: int = 0) -> dict[str, str]:
    """A class such as `C17` for every word of the text."""
    frequencies = Counter(chain.from_iterable(sentences))
    units = {word: word if seen >= _LEAST_COUNT else shape_of(word) for word, seen in frequencies.most_common()}
    vocabulary = Vocabulary(units.values())
    text = vocabulary.encode_all([[units[word] for word in words] for words in sentences if words])
    tokens = np.insert(text.values, text.offsets, BEGIN).astype(np.int64)
    after, before = (
        _neighbours(*pair, len(vocabulary)) for pair in ((tokens[:-1], tokens[1:]), (tokens[1:], tokens[:-1]))
    )

    classes = np.random.default_rng(seed).integers(count, size=len(vocabulary))
    classes[: len(MARKERS)] = count
    bigrams = np.bincount(classes[tokens[:-1]] * (count + 1) + classes[tokens[1:]], minlength=(count + 1) ** 2)
    bigrams = bigrams.reshape(count + 1, count + 1)
    clustering = _Clustering(classes, bigrams, bigrams.sum(axis=1))
    for _ in tracked(range(_MOST_PASSES), "Inducing word classes", unit="pass"):
        if _exchange(after, before, clustering, len(MARKERS)) <= _SETTLED_SHARE * len(vocabulary):
            break
    names = [f"C{number}" for number in range(count)]
    return {word: names[number] for word, number in zip(units, classes[vocabulary.encode(units.values())], strict=True)}


def shape_of(word: str) -> str:
    """It holds a space, so it is no word."""
    return "0 " if any(map(str.isdigit, word)) else f"{'A' if word[:1].isupper() else 'a'} {word[-3:]}"


def _neighbours(words: np.ndarray, neighbours: np.ndarray, size: int) -> Ragged:
    """For each word, rows of (neighbour, count)."""
    keys, counts = np.unique(words * size + neighbours, return_counts=True)
    return Ragged(np.column_stack([keys % size, counts]), offsets_of(np.bincount(keys // size, minlength=size)))


@kernel
def _exchange(after: Ragged, before: Ragged, clustering: _Clustering, first_word: int) -> int:
    """Move each word to the class where the text is likeliest, and return how many moved."""
    classes, bigrams, sizes = clustering
    following, preceding = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), np.int64)
    neighbours, moves = np.empty(len(sizes), np.int64), 0
    for word in range(first_word, len(classes)):
        repeats = _count_by_class(after, word, classes, following)
        _count_by_class(before, word, classes, preceding)
        best = old = classes[word]
        frequency = _add(clustering, old, following, preceding, repeats, -1)
        best_gain, neighbour_count = -math.inf, 0
        for other in range(len(sizes)):  # most words stand beside few classes
            neighbours[neighbour_count] = other
            neighbour_count += following[other] + preceding[other] > 0
        for candidate in range(len(sizes) - 1):
            inside = following[candidate] + preceding[candidate] + repeats
            gain = _growth(bigrams[candidate, candidate], inside) - 2 * _growth(sizes[candidate], frequency)
            for other in neighbours[:neighbour_count]:
                if other != candidate:
                    gain += _growth(bigrams[candidate, other], following[other])
                    gain += _growth(bigrams[other, candidate], preceding[other])
            if gain > best_gain:
                best, best_gain = candidate, gain
        _add(clustering, best, following, preceding, repeats, 1)
        classes[word] = best
        moves += best != old
    return moves


@helper
def _count_by_class(neighbours: Ragged, word: int, classes: np.ndarray, counts: np.ndarray) -> int:
    """Returns how often the word is its own neighbour, which `counts` leaves out."""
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


@helper
def _growth(count: int, added: int) -> float:
    """The change of n log n."""
    if added == 0:
        return 0.0
    return (count + added) * math.log(count + added) - (count * math.log(count) if count else 0.0)
