"""Fits the model of unknown words. The words that the training text has only once take their place as examples."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import expit

from neureo.core.arrays import offsets_of
from neureo.data.layers import Layer
from neureo.features.kinds import Training
from neureo.features.unknown.candidates import (
    FILLER,
    Join,
    UnknownWordModel,
    WordPart,
    is_analysable,
    is_letters,
    learn_analogies,
    name_traits,
)
from neureo.features.unknown.transliteration import learn_transliterator

_MOST_PAIRS = 60_000
_COUNTED_AT_ONCE = 2**22
_MOST_EXAMPLES = 12_000
_OCCURRENCES = 12  # of a word, that its translations are taken from
_TRANSLATIONS = 3
_LONGEST_TRANSLATION = 5
_NEIGHBOURS = 2
_LETTERS_PER_SHORTEST = 3.3  # the mean length of a word, for each letter that a stem must have
_SAME_STEM = 5
_NEAR_MISS = 0.4
_LEAST_JOIN_COUNT, _LEAST_JOIN_SHARE = 3, 0.1  # the count is for words between the parts
_LEAST_FILLER_COUNT, _LEAST_FILLER_SHARE = 3, 0.03
_PRIOR = 0.5
_LEAST_WEIGHT = 0.02


class _Seen(NamedTuple):
    """What the word alignment shows of each source word."""

    translations: dict[str, list[str]]  # the usual ones of each word
    # Of the words seen once: the translation with its neighbours, since aligners often align only a part of it.
    around: dict[str, str]
    copied: set[str]  # the words that the target has too


def fit_model(training: Training) -> UnknownWordModel:
    """Learn the analogies, the transliteration, how parts are joined, and the two logistic models."""
    random = np.random.default_rng(training.seed)
    source, target = training.words, Layer.of(training.target)
    counts, sample = _analysable_words(source), np.sort(random.permutation(len(source))[:_MOST_PAIRS])
    pairs = zip(source.select(sample), target.select(sample), training.links.select(sample).rows(), strict=True)
    translations, around, copied = _look_up(pairs, counts)

    usual = {
        word.lower(): its[0]
        for word in filter(is_letters, counts)
        if word not in (its := translations.get(word, [word]))
    }
    shortest = max(1, round(sum(map(len, counts)) / max(len(counts), 1) / _LETTERS_PER_SHORTEST))
    model = UnknownWordModel(counts, shortest, learn_analogies(usual, shortest))
    model.transliterator, spelt = learn_transliterator(
        [(word, translations[word][0]) for word in counts if word in translations and is_letters(word)]
    )
    names, rare = copied | spelt, list(around)
    examples = [rare[index] for index in random.permutation(len(rare))[:_MOST_EXAMPLES]]

    candidates = [(word, *found) for word in filter(is_letters, examples) for found in model.candidates(word)]
    credits = [
        0 if word in names else _credit(pieces, around[word] if pieces[1:] else translations[word][0], translations)
        for word, pieces, _ in candidates
    ]
    model.weights |= fit_logistic([traits for *_, traits in candidates], credits)
    model.fillers = _fillers(traits for (*_, traits), credit in zip(candidates, credits, strict=True) if credit == 1)
    model.joins = _joins(((around[word], pieces) for word, pieces, _ in candidates), translations)
    traits = [name_traits(word, model.analyses(word)) for word in examples]
    model.weights |= fit_logistic(traits, [word in names for word in examples])
    return model


def _analysable_words(text: Layer) -> dict[str, int]:
    """Count the words that could be analysed. The most frequent come first."""
    counts = np.zeros(len(text.values), np.int64)
    for start in range(0, text.token_count, _COUNTED_AT_ONCE):
        counts += np.bincount(text.ids.values[start : start + _COUNTED_AT_ONCE], minlength=len(counts))
    ranked = Counter(dict(zip(text.values, counts.tolist(), strict=True))).most_common()
    return {word: count for word, count in ranked if count and is_analysable(word)}


def _look_up(pairs: Iterable[tuple[list[str], list[str], np.ndarray]], words: Mapping[str, int]) -> _Seen:
    """Collect the words' translations. One runs from the first target word aligned to the word, to the last."""
    found: defaultdict[str, list[str]] = defaultdict(list)
    around, copied = {}, set()
    for source, target, links in pairs:
        spans: dict[int, tuple[int, ...]] = {}
        for i, j in sorted(links.tolist()):
            spans[i] = spans.get(i, (j,))[0], j
        for i, (first, last) in spans.items():
            if source[i] in words and len(found[source[i]]) < _OCCURRENCES and last - first < _LONGEST_TRANSLATION:
                found[source[i]].append(" ".join(target[first : last + 1]))
                if words[source[i]] == 1:
                    around[source[i]] = " ".join(target[max(first - _NEIGHBOURS, 0) : last + _NEIGHBOURS + 1])
        copied |= set(source).intersection(target)
    usual = {word: [text for text, _ in Counter(its).most_common(_TRANSLATIONS)] for word, its in found.items() if its}
    return _Seen(usual, around, copied)


def _translated(piece: WordPart, translations: Mapping[str, list[str]]) -> Iterator[str]:
    assert piece.change is not None, "only the segments between hyphens are copied"
    return filter(None, map(piece.change.applied, translations.get(piece.word, ())))


def _credit(pieces: Sequence[WordPart], truth: str, translations: Mapping[str, list[str]]) -> float:
    """Return the share of the pieces whose translation is in the true one. A near miss counts for less."""
    total, truth = 0.0, f" {truth.lower()} "
    for piece in pieces:
        texts = [text.lower() for text in _translated(piece, translations)]
        if any(f" {text} " in truth for text in texts):
            total += 1 if pieces[1:] or truth[1:-1] in texts else _NEAR_MISS
        elif any(len(text) >= _SAME_STEM and f" {text[:_SAME_STEM]}" in truth for text in texts):
            total += _NEAR_MISS
    return (total / len(pieces)) ** len(pieces)


def _fillers(right: Iterable[Sequence[str]]) -> list[str]:
    """Find the letters that usually join two parts, from the indicators of the analyses that were right."""
    letters = (trait.removeprefix(FILLER) for traits in right for trait in traits if trait.startswith(FILLER))
    counts = Counter(its for its in letters if " " not in its)
    least = max(_LEAST_FILLER_COUNT, _LEAST_FILLER_SHARE * (counts.total() - counts[""]))
    return [its for its, count in counts.most_common() if its and count >= least]


def _joins(analyses: Iterable[tuple[str, Sequence[WordPart]]], translations: Mapping[str, list[str]]) -> list[Join]:
    """Find the usual ways in which the translations of a compound's two parts are put together."""
    counts: Counter[tuple[bool, str]] = Counter()
    for truth, pieces in analyses:
        for head in _translated(pieces[0], translations) if len(pieces) == 2 else ():
            for tail in _translated(pieces[1], translations):
                for is_swapped, (first, last) in enumerate([(head, tail), (tail, head)]):
                    between, found, _ = f" {truth} ".partition(f" {first} ")[2].partition(f"{last} ")
                    if found and between[-1:] in ("", " "):
                        counts[bool(is_swapped), between.strip()] += 1
    ranked = [it for it in counts.most_common() if it[1] >= _LEAST_JOIN_COUNT or not it[0][1]] or [((False, ""), 1)]
    usual = [(join, count) for join, count in ranked if count >= _LEAST_JOIN_SHARE * counts.total()] or ranked[:1]
    return [Join(*join, math.log(count / usual[0][1])) for join, count in usual]


def fit_logistic(examples: Sequence[Sequence[str]], truths: Sequence[float]) -> dict[str, float]:
    """Fit a logistic regression on indicator features, and return the weights that are not near 0."""
    columns: dict[str, int] = {}
    indices = [columns.setdefault(trait, len(columns)) for traits in examples for trait in traits]
    if not columns:
        return {}
    matrix = csr_array((np.ones(len(indices)), indices, offsets_of([len(traits) for traits in examples])))
    wanted = np.array(truths, float)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = matrix @ weights
        value = (np.logaddexp(0, logits) - wanted * logits).sum() + _PRIOR * weights @ weights
        return value, matrix.T @ (expit(logits) - wanted) + 2 * _PRIOR * weights

    weights = minimize(loss, np.zeros(len(columns)), jac=True, method="L-BFGS-B", options={"maxiter": 60}).x.round(2)
    return {
        trait: weight for trait, weight in zip(columns, weights.tolist(), strict=True) if abs(weight) >= _LEAST_WEIGHT
    }
