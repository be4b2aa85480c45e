"""The one builder of search problems."""

from dataclasses import dataclass

import numpy as np

from neureo.align.order import reference_orders
from neureo.errors import NeureoError
from neureo.lattice.graph import Lattice
from neureo.limits import MAX_LATTICE_NODES, MAX_OPTIONS
from neureo.lm.table import LmTable
from neureo.phrases.table import PhraseTable
from neureo.ragged import Ragged
from neureo.search.arrays import OPTION, SPAN, TOKEN, Graph, Problem, Rules, Scoring, TableArrays
from neureo.search.constraints import Constraints
from neureo.search.features import LANGUAGE_MODELS, Features
from neureo.search.future import estimate_future
from neureo.search.matching import MATCH, build_graph, find_matches
from neureo.search.options import CHOICE, choose_pairs, fill_options
from neureo.search.settings import SearchSettings

_NO_PAIR_SCORES = np.empty((0, 0), np.float32)


@dataclass(frozen=True, eq=False)
class SearchInput:
    """A lattice, with its sentence's WaW matrix where there is one. Neither depends on the feature weights."""

    lattice: Lattice
    pair_scores: np.ndarray | None = None
    # After preordering or rewriting: where each word stood in the user's sentence, or None if it was inserted.
    origins: list[int | None] | None = None
    constraints: Constraints | None = None

    def __post_init__(self) -> None:
        # Kernels index by these sizes without checking them.
        if self.lattice.final_node > MAX_LATTICE_NODES:
            raise NeureoError(
                f"A lattice has over {MAX_LATTICE_NODES:,} nodes. Split the sentence, or prune the lattice."
            )
        if self.pair_scores is not None:
            length = len(self.lattice.sentence or ())
            if self.lattice.positions is None or self.pair_scores.shape != (length + 1, length):
                raise ValueError("the WaW matrix does not fit the lattice's sentence")
            if not np.isfinite(self.pair_scores).all():
                raise NeureoError("The WaW model gave a score that is not a number. Train it again.")


class ProblemBuilder:
    def __init__(self, table: PhraseTable, lms: list[LmTable], settings: SearchSettings, with_waw: bool) -> None:
        self._table, self._lms, self._longest = table, lms, settings.max_phrase_length
        pair_counts = np.diff(table.pair_offsets)
        self._limit = min(settings.table_limit, int(pair_counts.max(initial=0)))
        self._crowded_nodes = np.flatnonzero(pair_counts > self._limit) if self._limit else np.empty(0, np.int64)
        self._arrays = TableArrays(
            table.node_words,
            table.child_offsets,
            table.pair_offsets,
            table.targets,
            table.scores,
            table.orientation_ids,
            table.orientations,
            table.alignment_ids,
            table.alignments,
            reference_orders(table.alignments, table.alignment_lengths) if with_waw else Ragged.from_rows([]),
            np.stack([lm.vocabulary.encode(table.target_vocabulary.words) for lm in lms]),
        )

    def scoring(self, features: Features) -> Scoring:
        """Make one for each set of weights, and keep it: it caches what the table limit lets through."""
        weights = features.row_weights(LANGUAGE_MODELS + len(self._lms) + self._table.scores.shape[1])
        best_pairs = np.full((len(self._crowded_nodes), self._limit), -1, np.int32)
        return Scoring(self._arrays, tuple(lm.arrays for lm in self._lms), weights, self._crowded_nodes, best_pairs)

    def build(self, source: SearchInput, scoring: Scoring, rules: Rules) -> Problem:
        words = source.lattice.words
        graph = build_graph(source.lattice, rules.limit)
        matches, choices, tokens = self._choose(graph, words, scoring, source.pair_scores is not None)
        nodes = len(graph.depths)
        problem = Problem(
            graph,
            _NO_PAIR_SCORES if source.pair_scores is None else np.ascontiguousarray(source.pair_scores, np.float32),
            paths=np.empty(matches["length"].sum(), np.int32),
            span_offsets=np.zeros(nodes + 1, np.int32),
            spans=np.empty(len(choices), SPAN),
            span_outlooks=np.empty((0, 3, 4), np.float32),
            options=np.empty(len(choices), OPTION),
            orientations=np.empty((len(choices), 8), np.float32),
            tokens=np.empty((tokens, len(self._lms)), TOKEN),
            future=np.full((nodes, nodes), -np.inf, np.float32),
            debts=np.zeros((2, nodes, nodes), np.float32),
        )
        copied_words = np.array([lm.vocabulary.encode(words) for lm in self._lms])
        spans = problem.span_offsets[-1] = fill_options(scoring, matches, choices, copied_words, problem)
        problem = problem._replace(spans=problem.spans[:spans], span_outlooks=np.empty((spans, 3, 4), np.float32))
        if spans:
            estimate_future(problem, rules, scoring.weights)
        return problem

    def _choose(
        self, graph: Graph, words: list[str], scoring: Scoring, with_waw: bool
    ) -> tuple[np.ndarray, np.ndarray, int]:
        ids = self._table.source_vocabulary.encode(words)
        room = min(128 * len(words) + 128, MAX_OPTIONS)
        while True:
            matches, choices = np.empty(room, MATCH), np.empty(room, CHOICE)
            if (match_count := find_matches(self._arrays, graph, ids, self._longest, matches)) >= 0:
                choice_count, tokens = choose_pairs(scoring, matches[:match_count], with_waw, choices)
                if choice_count >= 0:
                    return matches[:match_count], choices[:choice_count], tokens
            if room == MAX_OPTIONS:
                raise NeureoError(
                    f"The input that starts with {' '.join(words[:5])!r} has over {MAX_OPTIONS:,} translation options. "
                    "Prune the lattice, or lower the table limit."
                )
            room = min(4 * room, MAX_OPTIONS)
