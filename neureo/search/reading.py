"""From the search graph of either engine to an n-best list."""

from functools import lru_cache

import numpy as np

from neureo.align.order import reference_order
from neureo.lattice.graph import Lattice
from neureo.phrases.table import PhraseTable
from neureo.ragged import Ragged
from neureo.search.arrays import COPIED, Problem, Rules, Scoring
from neureo.search.breakdown import break_down
from neureo.search.features import UNKNOWN_WORDS, Features
from neureo.search.paths import best_paths
from neureo.search.problem import SearchInput
from neureo.search.results import NBest, UsedOption


class GraphReader:
    def __init__(self, table: PhraseTable, features: Features, scoring: Scoring) -> None:
        self._table, self._features, self._scoring = table, features, scoring
        self._alignment = lru_cache(maxsize=4096)(self._read_alignment)

    def read(
        self, source: SearchInput, problem: Problem, rules: Rules, arcs: np.ndarray, count: int, distinct: bool
    ) -> NBest:
        lattice = source.lattice
        paths = best_paths(arcs, count, self._spellings(lattice, problem) if distinct and count > 1 else None)
        values, jumps = break_down(problem, self._scoring, rules, paths.options)
        used = list(set(paths.options.values.tolist()))
        options = problem.options[used]
        spans = problem.spans[options["span"]]
        all_edges, positions = problem.paths.tolist(), problem.graph.edge_positions.tolist()
        if source.origins is not None:
            positions = [source.origins[position] for position in positions]
        described = {}
        for key, pair, first, end in zip(
            used, options["pair"].tolist(), spans["first_edge"].tolist(), spans["end_edge"].tolist(), strict=True
        ):
            edges = all_edges[first:end]
            words, links, order = (
                ([lattice.words[edges[0]]], [[0, 0]], [0]) if pair == COPIED else self._pair(pair, len(edges))
            )
            described[key] = UsedOption(words, edges, [positions[edge] for edge in edges], links, order)
        listed = values[:, self._features.columns]
        return NBest(paths.scores, listed, values[:, UNKNOWN_WORDS], self._features, paths.options, jumps, described)

    def _pair(self, pair: int, length: int) -> tuple[list[str], list[list[int]], list[int]]:
        words = self._table.target_vocabulary.decode(self._table.targets.row(pair).tolist())
        return words, *self._alignment(int(self._table.alignment_ids[pair]), length)

    def _read_alignment(self, alignment: int, length: int) -> tuple[list[list[int]], list[int]]:
        links = self._table.alignments.row(alignment)
        return links.tolist(), reference_order(links, length).tolist()

    def _spellings(self, lattice: Lattice, problem: Problem) -> Ragged:
        """Each option's words, as numbers that are equal where the words are."""
        pairs = problem.options["pair"]
        offsets = np.append(problem.options["first_token"], len(problem.tokens)).astype(np.int64)
        copied, vocabulary = pairs == COPIED, self._table.target_vocabulary
        numbers = np.empty(len(problem.tokens), np.int32)
        numbers[np.repeat(~copied, np.diff(offsets))] = self._table.targets.select(pairs[~copied]).values
        edges = problem.paths[problem.spans["first_edge"][problem.options["span"][copied]]]
        numbers[offsets[:-1][copied]] = [
            vocabulary.encode([word])[0] or len(vocabulary) + lattice.words.index(word)
            for word in (lattice.words[edge] for edge in edges)
        ]
        return Ragged(numbers, offsets)
