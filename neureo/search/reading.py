"""From the search graph of either engine to an n-best list."""

import numpy as np

from neureo.kernels import brief_kernel
from neureo.lattice.graph import Lattice
from neureo.ragged import Ragged
from neureo.search.arrays import COPIED, Problem, Rules, Scoring, TableArrays
from neureo.search.breakdown import break_down
from neureo.search.features import Features
from neureo.search.paths import best_path, best_paths
from neureo.search.problem import SearchInput
from neureo.search.results import NBest, Steps
from neureo.text.vocabulary import UNKNOWN, Vocabulary


class GraphReader:
    def __init__(self, target_vocabulary: Vocabulary, features: Features, scoring: Scoring) -> None:
        self._vocabulary, self._features, self._scoring = target_vocabulary, features, scoring

    def read(
        self, source: SearchInput, problem: Problem, rules: Rules, arcs: np.ndarray, count: int, distinct: bool
    ) -> NBest:
        if count == 1 or not len(arcs):
            derivations, scores = best_path(arcs)
            used, rows = derivations.values, np.arange(len(derivations.values))
        else:
            derivations, scores = best_paths(
                arcs, count, self._spellings(source.lattice, problem) if distinct else None
            )
            used, rows = np.unique(derivations.values, return_inverse=True)
        values, jumps = break_down(problem, self._scoring, rules, derivations)
        steps = self.steps(source, problem, used)
        return NBest(scores, values, self._features, Ragged(rows, derivations.offsets), jumps, steps)

    def steps(self, source: SearchInput, problem: Problem, options: np.ndarray) -> Steps:
        offsets, targets, edges, links = self._describe(problem, options)
        known, copied = self._vocabulary.words, source.lattice.words
        words = [known[word] if word >= 0 else copied[~word] for word in targets.tolist()]
        return Steps(offsets, words, edges, links, problem.graph.edge_positions, source.origins)

    def _describe(self, problem: Problem, options: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        offsets, room = np.zeros((len(options) + 1, 3), np.int64), 8 * len(options)
        while True:
            content = np.empty((room, 4), np.int32)
            if _copy_out(self._scoring.table, problem, options, offsets, content):
                words, edges, links = offsets[-1].tolist()
                return offsets, content[:words, 0], content[:edges, 1], content[:links, 2:]
            room *= 4

    def _spellings(self, lattice: Lattice, problem: Problem) -> Ragged:
        """Each option's words, as numbers that are equal where the words are."""
        offsets, targets, _, _ = self._describe(problem, np.arange(len(problem.options), dtype=np.int32))
        numbers = targets.copy()
        for index in np.flatnonzero(targets < 0):
            word = lattice.words[~targets[index]]
            (number,) = self._vocabulary.encode([word])
            numbers[index] = len(self._vocabulary) + lattice.words.index(word) if number == UNKNOWN else number
        return Ragged(numbers, offsets[:, 0].copy())


@brief_kernel
def _copy_out(
    table: TableArrays, problem: Problem, options: np.ndarray, offsets: np.ndarray, content: np.ndarray
) -> bool:
    """Fill the columns of `content` with target words (~edge for a copied one), edges and links, if there is room."""
    words = edges = links = 0
    for row in range(len(options)):
        option = problem.options[options[row]]
        span, pair = problem.spans[option.span], option.pair
        word_count, first_link, link_count = option.end_token - option.first_token, 0, 1
        if pair != COPIED:
            first_link = table.alignments.offsets[table.alignment_ids[pair]]
            link_count = table.alignments.offsets[table.alignment_ids[pair] + 1] - first_link
        if max(words + word_count, edges + span.end_edge - span.first_edge, links + link_count) > len(content):
            return False
        if pair == COPIED:
            content[words, 0] = ~problem.paths[span.first_edge]
            content[links, 2] = content[links, 3] = 0
        else:
            for offset in range(word_count):
                content[words + offset, 0] = table.targets.values[table.targets.offsets[pair] + offset]
            for offset in range(link_count):
                for side in range(2):
                    content[links + offset, 2 + side] = table.alignments.values[first_link + offset, side]
        for step in range(span.first_edge, span.end_edge):
            content[edges, 1] = problem.paths[step]
            edges += 1
        words, links = words + word_count, links + link_count
        offsets[row + 1, 0], offsets[row + 1, 1], offsets[row + 1, 2] = words, edges, links
    return True
