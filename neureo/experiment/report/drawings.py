"""What search saw of a sentence, in the compact form from which the page draws its WaW matrix and lattice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from neureo.core.limits import MAX_SENTENCE_TOKENS
from neureo.lattice.graph import Lattice
from neureo.search.problem.arrays import NO_LIMIT, UNREACHABLE
from neureo.search.problem.inputs import SearchInput
from neureo.search.problem.matching import build_graph
from neureo.search.results import Derivation
from neureo.search.settings import SearchSettings
from neureo.text.sentence import Sentence
from neureo.translator.translator import Translator

# A cell is one character. A to Z is the probability, from 1 down; in lower case, the jump is pruned.
NATS_PER_LEVEL = 0.3
_TRANSLATED, _OUT_OF_REACH = ord("."), ord("-")
_NO_LIMITS = SearchSettings(distortion_limit=-1)


class Trace(NamedTuple):
    source: SearchInput
    edges: list[int]  # in the order of translation
    search: SearchSettings


def trace_translation(source: SearchInput, translation: Derivation, search: SearchSettings) -> Trace:
    step_of = {position: step for step, position in enumerate(translation.order)}
    edges = [
        edge
        for phrase in translation.phrases
        for edge, _ in sorted(
            zip(phrase.edges, phrase.positions, strict=True), key=lambda word: step_of.get(word[1], -1)
        )
    ]
    return Trace(source, edges, search)


def trace_preordering(translator: Translator, sentences: Sequence[Sentence]) -> list[Trace]:
    orders = translator.frontend.orders(sentences)
    matrices = translator.model.waw.pair_scores(sentences, MAX_SENTENCE_TOKENS) if translator.model.waw else []
    return [
        Trace(SearchInput(Lattice.from_sentence(sentence), matrix), order, _NO_LIMITS)
        for sentence, matrix, order in zip(sentences, matrices, orders, strict=True)
    ]


def describe_search(trace: Trace, original: Sequence[str]) -> dict[str, Any]:
    """The matrix and the lattice, where there are any, and their words if those are not the original ones."""
    lattice, described = trace.source.lattice, dict[str, Any]()
    if lattice.sentence is None or lattice.positions is None or not lattice.words:
        return described
    if list(lattice.sentence.words) != list(original):
        described["words"] = lattice.sentence.text
    if trace.source.pair_scores is not None:
        rows = _matrix_rows(trace, trace.source.pair_scores)
        described["matrix"] = {"rows": rows, "order": lattice.positions[trace.edges].tolist()}
    if not np.array_equal(lattice.positions, lattice.starts):
        weighted = np.flatnonzero(lattice.log_weights).tolist()
        described["lattice"] = {
            "edges": np.column_stack([lattice.starts, lattice.ends, lattice.positions]).ravel().tolist(),
            "weights": {edge: float(f"{np.exp(lattice.log_weights[edge]):.2g}") for edge in weighted},
            "path": trace.edges,
        }
    return described


def _matrix_rows(trace: Trace, pair_scores: np.ndarray) -> list[str]:
    """For each step, the choices that the decoder has if a phrase ends at the last word translated."""
    lattice, search = trace.source.lattice, trace.search
    limit = min(search.distortion_limit, NO_LIMIT) if search.distortion_limit >= 0 else NO_LIMIT
    graph = build_graph(lattice, limit)
    distances, positions, starts, ends = graph.distances, graph.edge_positions, lattice.starts, lattice.ends
    levels = np.clip(np.rint(-pair_scores / NATS_PER_LEVEL), 0, 25).astype(np.uint8)
    free = np.ones(len(starts), bool)  # [edge] on one path with all that is translated
    cells = np.full(pair_scores.shape[1], _OUT_OF_REACH, np.uint8)
    rows, last_position, last_end = [], -1, 0
    for edge in trace.edges:
        jumps, first_gap = distances[last_end, starts], starts[free].min()
        ranked = free & (jumps <= limit)
        reachable = ranked & ((starts == first_gap) | (distances[first_gap, ends] <= limit))
        allowed = reachable.copy()
        if search.early_pruning and ranked.any():
            scores = pair_scores[last_position + 1]
            kept = scores[positions] >= _cutoff(scores[np.unique(positions[ranked])], search)
            allowed &= kept | (jumps <= search.pruning_zone)
        allowed[edge] = True  # inside a phrase, no limit applies
        row = cells.copy()
        for chosen, first_letter in ((reachable, "a"), (allowed, "A")):
            row[positions[chosen]] = ord(first_letter) + levels[last_position + 1, positions[chosen]]
        rows.append(row.tobytes().decode())
        last_position, last_end = positions[edge], ends[edge]
        cells[last_position] = _TRANSLATED
        before = (ends <= starts[edge]) & (distances[ends, starts[edge]] != UNREACHABLE)
        free &= before | ((starts >= last_end) & (distances[last_end, starts] != UNREACHABLE))
    return rows


def _cutoff(scores: np.ndarray, search: SearchSettings) -> float:
    best = np.sort(scores)[::-1][: search.pruning_keep]
    return max(best[-1], best[0] + np.log(search.pruning_threshold) if search.pruning_threshold else -np.inf)
