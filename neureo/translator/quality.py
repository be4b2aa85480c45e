"""Quality estimation: how far a translation can be trusted, and which of the input's words it may have got wrong.

The confidence is a regression on the decoder's own feature values, the "glass-box" features of Specia et al. (2009).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal, TypedDict

import numpy as np

from neureo.core.settings import Settings
from neureo.features.counterparts.feature import COUNTERPARTS, CounterpartScore
from neureo.features.kinds import Scorer
from neureo.phrases.table import PhraseTable
from neureo.search.results import Derivation
from neureo.text.markup.placeables import class_of
from neureo.text.tracing import Span
from neureo.translator.sentence import SourceSentence

WarningKind = Literal["untranslated", "dropped", "negation"]

_RIDGE = 30.0  # on values with a variance of 1; worth as many sentences


class ConfidenceModel(Settings):
    """Predicts a translation's sentence chrF, from its feature values per source word, its length and its words."""

    intercept: float
    weights: dict[str, list[float]]

    @classmethod
    def fit(cls, translations: Sequence[Derivation], scores: Sequence[float]) -> "ConfidenceModel":
        """Fit a ridge regression to some translations' scores, which are from 0 to 1."""
        rows = list(map(_predictors, translations))
        values, wanted = np.array([np.concatenate([*row.values()]) for row in rows]), np.array(scores)
        means, spreads = values.mean(axis=0), values.std(axis=0)
        spreads[spreads < 1e-9] = np.inf  # what never varied gets no weight
        scaled = (values - means) / spreads
        weights = np.linalg.solve(scaled.T @ scaled + _RIDGE * np.eye(len(means)), scaled.T @ wanted) / spreads
        numbers = iter(weights.tolist())
        named = {name: [next(numbers) for _ in its] for name, its in rows[0].items()}
        return cls(intercept=wanted.mean() - means @ weights, weights=named)

    def confidence(self, found: Derivation) -> float:
        if not found.order:
            return 1.0
        values = _predictors(found)
        total = sum(
            weight * it for name, its in self.weights.items() for weight, it in zip(its, values[name], strict=True)
        )
        return min(max(self.intercept + total, 0.0), 1.0)


def _predictors(found: Derivation) -> dict[str, list[float]]:
    words = max(len(found.order), 1)
    per_word = {name: [value / words for value in values] for name, values in found.features.items()}
    # chrF counts characters, so long words weigh more, and names and numbers are seldom wrong.
    letters, fixed = sum(map(len, found.words)), sum(len(word) for word in found.words if not word.islower())
    shape = [letters / max(len(found.words), 1), fixed / max(letters, 1)]
    return per_word | {"source length": [1 / words, math.log(words)], "target shape": shape}  # unlike features' names


class TranslationWarning(TypedDict):
    """Words of the input, as characters from `span[0]` up to `span[1]`, that a reader should check."""

    kind: WarningKind
    span: list[int]


class Inspector:
    """Finds the warnings of a translation. A model without the feature `counterparts` warns only of copied words."""

    def __init__(self, table: PhraseTable | None, scorers: Mapping[str, Scorer]) -> None:
        scorer = scorers.get(COUNTERPARTS)
        self._table, self._counterparts = table, scorer if isinstance(scorer, CounterpartScore) else None

    def warnings(self, source: SourceSentence, found: Derivation) -> list[TranslationWarning]:
        """List them in the order of the input. What the user asked for gets none."""
        kinds: dict[Span, WarningKind] = {source.spans[at]: "untranslated" for at in self._copied(source, found)}
        if scorer := self._counterparts:
            kinds.update((source.spans[at], "dropped") for at in _dropped(scorer, source, found))
            if scorer.is_negation and any(found.features[COUNTERPARTS]):
                kinds.update((span, "negation") for span in _unbalanced(scorer, source, found))
        asked = {span for option in source.spellings for span in source.spans[option.start : option.end]}
        return [{"kind": kind, "span": list(span)} for span, kind in sorted(kinds.items()) if span not in asked]

    def _copied(self, source: SourceSentence, found: Derivation) -> list[int]:
        """Find the words that are in the translation as they came, and that the table has no translation of."""
        words, translatable = source.words, self._translatable
        return [
            at
            for at, place in found.links
            if (word := words[at]) == found.words[place]
            and word not in translatable
            and at not in source.literals
            and any(map(str.isalpha, word))
            and not class_of(word)
        ]

    @cached_property
    def _translatable(self) -> frozenset[str]:
        if (table := self._table) is None:
            return frozenset()
        first, end = table.child_offsets[:2]
        has_pairs = np.diff(table.pair_offsets[first : end + 1]) > 0
        return frozenset(table.source_vocabulary.decode(table.node_words[first:end][has_pairs].tolist()))


def _dropped(scorer: CounterpartScore, source: SourceSentence, found: Derivation) -> Iterator[int]:
    """Find the words that are usually aligned, but not here, in a phrase whose target has no word to spare."""
    origins, places = ({link[side] for link in found.links} for side in (0, 1))
    for phrase in found.phrases:
        if not origins.issuperset(phrase.positions) and places.issuperset(
            range(phrase.target_start, phrase.target_end)
        ):
            bare = ((at, source.words[at].lower()) for at in phrase.positions if at not in origins)
            yield from (at for at, word in bare if word.isalpha() and word not in scorer.droppable)


def _unbalanced(scorer: CounterpartScore, source: SourceSentence, found: Derivation) -> Iterator[Span]:
    """Find the negations that were lost, and the phrases that gave one too many."""
    lost, added = scorer.imbalance(source.words, found.words)
    for _, positions, start, end, _ in found.phrases if lost or added else ():
        own_lost, own_added = scorer.imbalance((source.words[at] for at in positions), found.words[start:end])
        if lost and own_lost:
            yield from (source.spans[at] for at in positions if scorer.imbalance([source.words[at]], [])[0])
        elif added and own_added and positions:
            yield source.spans[min(positions)][0], source.spans[max(positions)][1]
