"""Builds the search problems of a batch of inputs. Each kernel does the whole batch, so little time goes to Python."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any
from uuid import uuid4

import numpy as np

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged, offsets_of
from neureo.core.errors import MAX_OPTIONS, NeureoError
from neureo.core.parallel import shared_zeros
from neureo.features.count_models import LanguageModel
from neureo.features.kinds import NgramFeature, checked_values
from neureo.features.options import Options
from neureo.lm.batches import Lookups
from neureo.lm.table import LmTable
from neureo.search.counterparts import penalize_unbalanced
from neureo.search.estimates import fill_estimates
from neureo.search.problem.arrays import (
    LIMIT,
    OPTION,
    SPAN,
    TOKEN,
    ExtraArrays,
    Graph,
    Problem,
    Problems,
    Ranking,
    Scoring,
    SearchRules,
    TableArrays,
)
from neureo.search.problem.extra_options import gather_extra_options
from neureo.search.problem.future_cost import weigh_all
from neureo.search.problem.inputs import SearchInput, SearchModels, Task
from neureo.search.problem.markup import PlaceableFilter
from neureo.search.problem.matching import BARRED, MATCH, build_graphs
from neureo.search.problem.options import CHOICE, Words, choose_all, fill_all
from neureo.search.settings import SearchSettings
from neureo.search.weights import NGRAMS, WAW, Features
from neureo.text.vocabulary import UNKNOWN, Vocabulary


class ProblemBuilder:
    """Collects and scores the translation options of inputs, for one set of models and any weights."""

    def __init__(self, models: SearchModels, settings: SearchSettings) -> None:
        self._models, self._longest, self._estimates = models, settings.max_phrase_length, settings.stand_ins
        table = models.table
        lms = [LanguageModel(lm, table.target_vocabulary) for lm in models.lms or [LmTable.uniform()]]
        self.ngram_features: list[NgramFeature] = [*lms, *models.of_kind("stream").values()]
        padding = min(4**power for power in range(8) if 4**power >= len(self.ngram_features)) - len(self.ngram_features)
        self._lms = tuple(feature.ngrams.arrays for feature in self.ngram_features + self.ngram_features[:1] * padding)
        self._jump_tokens = np.stack([feature.jump_ids() for feature in self.ngram_features])
        pair_counts = np.diff(table.pair_offsets)
        self._limit = min(settings.table_limit, int(pair_counts.max(initial=0)))
        self._crowded_nodes = np.flatnonzero(pair_counts > self._limit) if self._limit else np.empty(0, np.int64)
        orders = reference_orders(table.alignments, table.alignment_lengths) if models.with_waw else None
        self._table = TableArrays(
            table.node_words,
            table.child_offsets,
            table.pair_offsets,
            table.targets,
            table.scores,
            table.score_factors,
            table.orientation_ids,
            table.orientations,
            table.alignment_ids,
            table.alignments,
            table.checks,
            orders or Ragged.from_rows([]),
            np.stack([lm.word_ids for lm in lms]),
        )
        self._placeable_filter = PlaceableFilter(table)
        self._identity = uuid4().int  # what inputs know this builder by, in a forked process too
        self._ranking = lru_cache(maxsize=2)(self._rank_by)
        self.weighted = lru_cache(maxsize=2)(self._weighted)

    def build(self, inputs: Sequence[SearchInput], features: Features, rules: SearchRules) -> Task:
        scoring, ranking = self.weighted(features)
        graphs, bounds = build_graphs([source.lattice for source in inputs], rules.limit)
        matrices = [() if source.pair_scores is None else source.pair_scores.ravel() for source in inputs]
        bounds["pair_score"] = offsets_of([len(matrix) for matrix in matrices])
        words = [word for source in inputs for word in source.lattice.words]
        ids = self._models.table.source_vocabulary.encode(words)
        _bar_forced_words(inputs, bounds, ids)
        extras, extra_words, extra_values = gather_extra_options(inputs, self._models, bounds)
        matches, choices, sizes = self._choose(inputs, ranking, graphs, bounds, ids, extras)
        sizes = np.subtract(
            sizes, self._placeable_filter.apply(inputs, extras, extra_words, bounds, matches, choices)
        ).tolist()

        count = int(bounds["option"][-1])
        pair_scores = np.concatenate(matrices, dtype=np.float32)
        flat = _unfilled(
            graphs, bounds, pair_scores, _limits(inputs, bounds), len(scoring.weights), len(self.ngram_features)
        )
        source, target = (Ragged(np.empty(size, np.int32), np.zeros(count + 1, np.int64)) for size in sizes)
        spelling = Words(source, target, np.empty(count, np.int32), np.empty(count, np.int32), len(words))
        fill_all(ranking, Problems(bounds, len(self.ngram_features), flat), extras, matches, choices, spelling)

        options = Options(
            inputs=inputs,
            table=self._models.table,
            source_words=words,
            source_positions=graphs.edge_positions,
            new_words=_number_new_words(target.values, words + extra_words, self._models.table.target_vocabulary),
            input=np.repeat(np.arange(len(inputs)), np.diff(bounds["option"])),
            pair=flat.options["pair"],
            source=source,
            target=target,
            entry=spelling.entries,
            exit=flat.options["exit"],
            inner_waw=flat.values[:, WAW],
            extra=spelling.extras,
            extra_links=extras.links,
            extra_values=extra_values,
        )
        self._add_option_scores(inputs, options, features, bounds, flat.values)
        fill_estimates(self._estimates, features, options, flat.values)
        penalize_unbalanced(inputs, options, features, flat.values)
        tokens = self._tokens(options, bounds)
        flat = flat._replace(spans=flat.spans[: bounds["span"][-1]], tokens=np.empty(len(tokens.values), TOKEN))
        problems, nodes = Problems(bounds, len(self.ngram_features), flat), len(graphs.depths)
        scratch = Lookups.allocate(), np.empty(nodes, np.int32), np.empty(nodes, np.float32)
        weigh_all(problems, scoring, rules, tokens, *scratch)
        return Task(list(inputs), problems, options, self._models, features)

    def _weighted(self, features: Features) -> tuple[Scoring, Ranking]:
        weights = features.row_weights()
        sizes = np.abs(weights[NGRAMS : NGRAMS + len(self.ngram_features)])
        scoring = Scoring(weights, self._lms, self._jump_tokens, sizes / (sizes.sum() or 1))
        return scoring, self._ranking(features.for_ranking())

    def _rank_by(self, features: Features) -> Ranking:
        best_pairs = shared_zeros((len(self._crowded_nodes), self._limit), np.int32)
        table_column = NGRAMS + len(self.ngram_features)
        return Ranking(self._table, self._lms, features.row_weights(), table_column, self._crowded_nodes, best_pairs)

    def _choose(
        self,
        inputs: Sequence[SearchInput],
        ranking: Ranking,
        graphs: Graph,
        bounds: np.ndarray,
        ids: np.ndarray,
        extras: ExtraArrays,
    ) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """Return the matches, the choices, and how many source and target words those have."""
        room, lookups = min(128 * len(ids) + 128, MAX_OPTIONS), Lookups.allocate()
        while True:
            matches, choices = np.empty(room, MATCH), np.empty(room, CHOICE)
            done, *sizes = choose_all(ranking, graphs, bounds, ids, extras, self._longest, lookups, matches, choices)
            self._models.table.report_damage()
            if done == len(inputs):
                return matches, choices, sizes
            most = max(bounds["match"][done], bounds["option"][done]) + MAX_OPTIONS
            if room >= most:
                raise NeureoError(
                    f"The input that starts with {' '.join(inputs[done].lattice.words[:5])!r} has over "
                    f"{MAX_OPTIONS:,} translation options. Prune the lattice, or lower the table limit."
                )
            room = min(4 * room, most)

    def _add_option_scores(
        self,
        inputs: Sequence[SearchInput],
        options: Options,
        features: Features,
        bounds: np.ndarray,
        values: np.ndarray,
    ) -> None:
        """Write the option features' values. No weight changes an input's options, so tuning scores them once."""
        generators, scorers = self._models.generators, self._models.of_kind("option")
        if any(generator in options.extra_values for generator in generators.values()):
            extra = np.flatnonzero(options.extra >= 0)  # a generator's values are 0 for all others
            chosen = options.select(extra)
            for name in (name for name, generator in generators.items() if generator in options.extra_values):
                values[extra, features.places[name]] = _option_scores(name, generators[name], chosen)
        for name in (name for name in scorers if name not in generators):
            key = self._identity, name
            if all(key in source.option_values for source in inputs):
                scores = np.concatenate([source.option_values[key] for source in inputs])
            else:
                scores = _option_scores(name, scorers[name], options)
                for source, (first, end) in zip(inputs, pairwise(bounds["option"].tolist()), strict=True):
                    source.option_values[key] = scores[first:end]
            for column, its_scores in enumerate(scores.T, features.places[name].start):
                values[:, column] = its_scores

    def _tokens(self, options: Options, bounds: np.ndarray) -> Ragged:
        """Return the tokens of each n-gram feature and option, a row each, and fill in their bounds."""
        encoded = [feature.encode(options) for feature in self.ngram_features]
        bounds["token"] = sum(tokens.offsets[bounds["option"]] for tokens in encoded)
        if len(encoded) == 1:
            return encoded[0]
        bases = offsets_of([len(tokens.values) for tokens in encoded])
        offsets = [tokens.offsets[:-1] + base for tokens, base in zip(encoded, bases, strict=False)]
        return Ragged(np.concatenate([tokens.values for tokens in encoded]), np.concatenate([*offsets, bases[-1:]]))


def _bar_forced_words(inputs: Sequence[SearchInput], bounds: np.ndarray, ids: np.ndarray) -> None:
    for source, first_edge in zip(inputs, bounds["edge"].tolist(), strict=False):
        for given in source.constraints.translations if source.constraints else ():
            if given.exclusive:
                ids[first_edge + given.start : first_edge + given.end] = BARRED


def _limits(inputs: Sequence[SearchInput], bounds: np.ndarray) -> np.ndarray:
    rows = [source.constraints.limits(source.lattice.final_node) if source.constraints else [] for source in inputs]
    bounds["limit"] = offsets_of([len(limits) for limits in rows])
    return np.array([limit for limits in rows for limit in limits], LIMIT)


def _unfilled(
    graphs: Graph, bounds: np.ndarray, pair_scores: np.ndarray, limits: np.ndarray, columns: int, lm_count: int
) -> Problem:
    options, squares = bounds["option"][-1], bounds["square"][-1]
    return Problem(
        graphs,
        pair_scores,
        paths=np.empty(bounds["path"][-1], np.int32),
        span_offsets=np.zeros(bounds["node"][-1], np.int32),
        spans=np.empty(options, SPAN),
        span_estimates=np.empty((options, 3, 4), np.float32),
        options=np.empty(options, OPTION),
        orientations=np.empty((options, 8), np.float32),
        values=np.zeros((options, columns), np.float32),
        tokens=np.empty(0, TOKEN),
        token_offsets=np.empty(lm_count * (options + len(bounds) - 1), np.int32),
        future=np.full(squares, -np.inf, np.float32),
        future_distortion=np.zeros(2 * squares, np.float32),
        limits=limits,
    )


def _number_new_words(targets: np.ndarray, words: list[str], known: Vocabulary) -> list[str]:
    """Give ids to the targets that stand for one of `words`. Return those that are not known."""
    places = np.flatnonzero(targets < 0)
    spelt = [words[index] for index in (~targets[places]).tolist()]
    new: dict[str, int] = {}
    targets[places] = [
        new.setdefault(word, len(known) + len(new)) if number == UNKNOWN else number
        for word, number in zip(spelt, known.encode(spelt).tolist(), strict=True)
    ]
    return list(new)


def _option_scores(name: str, scorer: Any, options: Options) -> np.ndarray:
    scores = scorer.score(options) if len(options) else np.empty((0, len(scorer.start_weights)))
    return checked_values(name, scorer, scores, len(options))
