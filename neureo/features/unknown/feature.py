"""The feature `readings`: options for unknown and rare words, made of the table's translations of their parts."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from heapq import nlargest
from itertools import product
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field

from neureo.features.kinds import ExtraOption, ExtraOptions, FeatureRecipe, Host, OptionGenerator, Scorer, Training
from neureo.features.unknown.candidates import (
    UNCHANGED,
    Join,
    UnknownWordModel,
    WordAnalysis,
    WordPart,
    is_analysable,
    log_sigmoid,
)
from neureo.features.unknown.kernels import rank_pairs
from neureo.lattice.graph import Lattice
from neureo.phrases.table import check_nodes

_FILE = "reader.safetensors"
_ANALYSES = 6
_TRANSLATIONS = (5, 3, 2)  # of each piece, in an analysis of one piece, two, or more
_LEAST_LOG_PROB = {True: math.log(0.02), False: math.log(0.1)}  # by whether the word is unknown
_SPELLINGS = 3
_CACHED_WORDS = 2**15
_RANK = attrgetter("rank")


class Readings(FeatureRecipe):
    """The settings of unknown-word translation."""

    rare: int = Field(2, ge=0, description="A word that training saw at most this often gets such options too.")
    options: int = Field(8, ge=1, le=100, description="The most translations that are added for one word.")

    def scorers(self) -> dict[str, Scorer]:
        return {"Readings0": _UnknownWordOptions(self)}


class _UnknownWordValues(NamedTuple):
    """The feature values of one option."""

    analogy: float = 0
    parts: float = 0
    hyphens: float = 0
    spelling: float = 0
    copy: float = 0  # of a rare word. That of an unknown word is search's own, and has no values.
    rare: float = 0
    log_prob: float = 0
    no_name: float = 0  # how much likelier the word is to be translated than copied


_KINDS = _UnknownWordValues._fields[:5]
_INDICATORS = {kind: tuple(float(kind == other) for other in _KINDS) for kind in _KINDS}


class _KnownTranslation(NamedTuple):
    """The table's translation of a part, or those of several parts put together."""

    rank: float  # the mean of its table scores, less that of the word's best translation
    words: tuple[str, ...]
    linked: tuple[bool, ...]
    scores: tuple[float, ...]
    orientation: tuple[float, ...] = (0.0,) * 6


class _UnknownWordOptions(OptionGenerator):
    """Proposes translations for each unknown or rare word of an input."""

    start_weights = _UnknownWordValues(
        analogy=0.3, parts=0.4, hyphens=0.4, spelling=0.6, copy=-0.1, rare=-0.2, log_prob=0.1, no_name=0.05
    )

    def __init__(self, settings: Readings) -> None:
        self._settings = settings

    def fit(self, training: Training, folder: Path) -> None:
        from neureo.features.unknown.fitting import fit_model  # imports SciPy

        fit_model(training).save(folder / _FILE)

    def load(self, folder: Path, host: Host) -> None:
        self._model, self._table = UnknownWordModel.load(folder / _FILE), host.table
        self._of_word = lru_cache(_CACHED_WORDS)(self._extra_options)
        self._in_table = lru_cache(_CACHED_WORDS)(self._best_translations)
        self._linked = cache(self._linked_words)
        self._no_scores = (0.0,) * host.table.scores.shape[1]
        first, end = host.table.child_offsets[:2]
        self._nodes = np.zeros(len(host.table.source_vocabulary), np.int64)  # by word; the root has no pairs
        self._nodes[host.table.node_words[first:end]] = np.arange(first, end)

    def extra_options(self, lattice: Lattice) -> ExtraOptions | None:
        options = enumerate(map(self._of_word, lattice.words))
        return ExtraOptions.of([((edge,), option) for edge, its in options for option in its])

    def _extra_options(self, word: str) -> Sequence[ExtraOption]:
        node, offsets = self._node_of(word), self._table.pair_offsets
        is_unknown = offsets.item(node) == offsets.item(node + 1)
        if not (is_unknown or self._model.counts.get(word, math.inf) <= self._settings.rare) or not is_analysable(word):
            return ()
        analyses, least = self._model.analyses(word), _LEAST_LOG_PROB[is_unknown]
        logit = self._model.name_logit(word, analyses)
        rare, no_name = (0, -logit) if is_unknown else (1, log_sigmoid(-logit))
        ranked: list[tuple[float, _KnownTranslation, str, tuple[float, float, float]]] = [
            (found.rank + log_prob, found, analysis.kind, (rare, log_prob, no_name))
            for analysis in analyses[:_ANALYSES]
            if analysis.log_prob >= least
            for found, log_prob in self._translations(analysis)
        ]
        if (as_name := log_sigmoid(logit)) >= least:
            ranked.append((0.0, self._copy(word), "copy", (0, as_name, 0)))
            ranked += [
                (as_name + log_prob, self._copy(text), "spelling", (rare, as_name + log_prob, 0))
                for log_prob, text in self._spellings(word)
            ]
        taken: set[tuple[str, ...]] = (
            {(word,)} if is_unknown or not ranked else {found.words for found in self._in_table(word)}
        )
        options: list[ExtraOption] = []
        for _, found, kind, last_values in sorted(ranked, key=itemgetter(0), reverse=True):
            if found.words not in taken and len(options) < self._settings.options:
                taken.add(found.words)
                links = [(0, place) for place, is_linked in enumerate(found.linked) if is_linked]
                values = _INDICATORS[kind] + last_values
                options.append(ExtraOption(found.words, links, found.scores, found.orientation, is_unknown, values))
        return options

    def _node_of(self, word: str) -> int:
        return self._nodes.item(self._table.source_vocabulary.id_of(word))

    def _spellings(self, word: str) -> list[tuple[float, str]]:
        """List the likeliest transliterations and those that are target words, with log odds against the best."""
        spellings = self._model.transliterator.spellings(word) if self._model.transliterator else []
        return [
            (log_prob - spellings[0][0], text)
            for rank, (log_prob, text) in enumerate(spellings)
            if rank < _SPELLINGS or text in self._table.target_vocabulary
        ]

    def _translations(self, analysis: WordAnalysis) -> Iterator[tuple[_KnownTranslation, float]]:
        count = _TRANSLATIONS[min(len(analysis.pieces), len(_TRANSLATIONS)) - 1]
        each = [self._of_piece(piece)[:count] for piece in analysis.pieces]
        if len(each) == 1:
            yield from ((found, analysis.log_prob) for found in each[0])
            return
        for parts in nlargest(_TRANSLATIONS[0], product(*each), key=lambda parts: sum(map(_RANK, parts))):
            for join in self._model.joins:
                yield self._joined(parts, join), analysis.log_prob + join.log_prob

    def _of_piece(self, piece: WordPart) -> list[_KnownTranslation]:
        if piece.change is None:
            return [self._copy(piece.word)]
        if piece.change == UNCHANGED:
            return self._in_table(piece.word)
        changed = []
        for found in self._in_table(piece.word):
            words = tuple((piece.change.applied(" ".join(found.words)) or "").split(" "))
            if all(word in self._table.target_vocabulary for word in words):
                linked = found.linked if len(words) == len(found.words) else (True,) * len(words)
                changed.append(found._replace(words=words, linked=linked))
        return changed

    def _best_translations(self, word: str) -> list[_KnownTranslation]:
        table, node = self._table, self._node_of(word)
        if node and len(table.checks.passed) and not table.checks.passed[node]:
            check_nodes(table.checks, node, node + 1, 1)
        table.report_damage()
        first, end = table.pair_offsets[node : node + 2].tolist()
        pairs, ranks = np.empty(_TRANSLATIONS[0], np.int64), np.empty(_TRANSLATIONS[0], np.float32)
        pairs = pairs[: rank_pairs(table.scores, table.score_factors, first, end, pairs, ranks)]
        scores = (table.scores.take(pairs, 0) * table.score_factors).tolist()
        orientations = table.orientations.take(table.orientation_ids.take(pairs), 0).tolist()
        (ids, offsets), spelt, translations = table.targets, table.target_vocabulary.words.__getitem__, []
        for pair, rank, its_scores, orientation in zip(pairs.tolist(), ranks.tolist(), scores, orientations):  # noqa: B905
            words = tuple(map(spelt, ids[offsets.item(pair) : offsets.item(pair + 1)].tolist()))
            linked = self._linked(table.alignment_ids.item(pair), len(words))
            translations.append(_KnownTranslation(rank, words, linked, tuple(its_scores), tuple(orientation)))
        return translations

    def _linked_words(self, alignment: int, length: int) -> tuple[bool, ...]:
        targets = self._table.alignments.row(alignment)[:, 1].tolist()
        return tuple(position in targets for position in range(length))

    def _copy(self, word: str) -> _KnownTranslation:
        return _KnownTranslation(0.0, (word,), (True,), self._no_scores)

    def _joined(self, parts: Sequence[_KnownTranslation], join: Join) -> _KnownTranslation:
        between = tuple(join.between.split())
        joint = _KnownTranslation(0.0, between, (False,) * len(between), self._no_scores)
        ordered = [parts[-1], joint, *parts[:-1]] if join.is_swapped else [*parts[:-1], joint, parts[-1]]
        ranks, words, linked, scores, _ = zip(*ordered, strict=True)
        orientation = parts[0].orientation[:3] + parts[-1].orientation[3:]
        return _KnownTranslation(
            sum(ranks), sum(words, ()), sum(linked, ()), tuple(map(sum, zip(*scores, strict=True))), orientation
        )
