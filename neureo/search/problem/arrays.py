"""Defines the search problem as flat arrays, which both engines read, and the distortion and orientation of a step.

A sentence is a lattice with one path, so phrases start and end at nodes. Every "cost" is a weighted score, of which
more is better. `model` indexes the n-gram features, and `extra` the translation options that do not come from the
table.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.kernels import lean_helper, record_type
from neureo.features.options import LONGEST_JUMP
from neureo.lm.lookup import LmArrays
from neureo.phrases.table import NodeChecks

UNREACHABLE = np.iinfo(np.int16).max
NO_LIMIT = UNREACHABLE - 1

MONOTONE, SWAP, DISCONTINUOUS = range(3)
FORWARD = 3  # the first of an option's three scores against the next phrase
NO_NEXT_PHRASE = 3  # in place of a forward orientation: no phrase follows. Its score is 0.

# A path through the lattice, with those of its translations that start at the same source word.
SPAN = record_type(
    start="i4",  # nodes
    end="i4",
    progress="i4",  # the stacks that it moves a hypothesis on by
    first_option="i4",
    end_option="i4",
    first_edge="i4",  # into `Problem.paths`
    end_edge="i4",
    entry="i4",  # the sentence position that is translated first
    gate="i4",  # the first that is aligned, by which early pruning judges the span
    gate_node="i4",
)
OPTION = record_type(
    span="i4",
    pair="i4",
    score="f4",  # every weighted score that needs no state
    estimate="f4",  # the score, plus each n-gram score of the option without a context
    exit="i4",  # the sentence position that is translated last
    forward_key="i4",  # equal for options whose forward orientation scores are equal
)
# An n-gram feature's token, scored from the start of its option. `remainder` is the score of the option's later
# tokens, which holds too once the real history has reached the same state.
TOKEN = record_type(word="i4", state="i4", remainder="f4")
# A step from one hypothesis to another, with the score so far along it.
ARC = record_type(score="f8", source="i4", target="i4", option="i4")
# No word from `wall` up to `end` comes before a word from `start` up to `wall`. A zone is one whose wall is its end.
LIMIT = record_type(start="i4", wall="i4", end="i4")
# Where one input's part of each array of `Problems` starts. Each array over nodes has one spare place.
BOUND = record_type(
    node="i8",
    edge="i8",
    square="i8",
    pair_score="i8",
    extra="i8",
    limit="i8",
    match="i8",
    path="i8",
    span="i8",
    option="i8",
    token="i8",
)

COPIED = -1  # in place of a phrase pair: the source word is unknown, and copied through
NOT_IN_TABLE = -2  # likewise: an extra option that is no pair of the table

# `start` is a node. `is_forced`: it may cover barred words. For the next two, see `OptionGenerator` and `ExtraOption`.
# Matching fills in `next`, the next extra option for the same words.
EXTRA = record_type(start="i4", is_forced="?", joins_table="?", is_guess="?", next="i4")
NO_EXTRA = -1


class Scoring(NamedTuple):
    """The weights and the n-gram models, which are the same for every sentence."""

    weights: np.ndarray  # [column], see weights.py
    lms: tuple[LmArrays, ...]  # [model], and then padding: kernels are compiled anew for each length
    # [model, LONGEST_JUMP + jump] int32: what is emitted before an option's own tokens, or NO_TOKEN
    jump_tokens: np.ndarray
    margin_shares: np.ndarray  # [model]: its part of `SearchRules.margin`


class SearchRules(NamedTuple):
    """The settings of search, as numbers."""

    beam: int
    width: float  # how far under a stack's best a hypothesis may score
    margin: float  # how much the n-grams' contexts are expected to add to the estimate, at most
    spread: float  # how far under a stack's best move the order of moves matters
    delay_cost: float  # what each further word before a jump back is expected to cost
    limit: int
    early_distortion: bool
    oriented: bool
    hierarchical: bool
    pruning_keep: int  # 0: no early pruning
    pruning_log_ratio: float
    pruning_zone: int
    keep_alternatives: bool  # for n-best lists


class Graph(NamedTuple):
    """The lattice of one input, with the distances in it."""

    edge_offsets: np.ndarray  # [node + 1] int32
    edge_ends: np.ndarray  # [edge] int32
    edge_positions: np.ndarray  # [edge] int32
    edge_weights: np.ndarray  # [edge] float32
    distances: np.ndarray  # [node, node] int16, symmetric: the shortest path, or UNREACHABLE
    depths: np.ndarray  # [node] int32: the longest path from node 0, which numbers the stacks
    horizons: np.ndarray  # [node] int32: the last node within the distortion limit


class Problem(NamedTuple):
    """One input's translation options, with their scores and its future costs."""

    graph: Graph
    pair_scores: np.ndarray  # [position + 1, position] float32; empty without WaW
    paths: np.ndarray  # [step] int32: the edges of the spans
    span_offsets: np.ndarray  # [node + 1] int32: the spans that start at each node
    spans: np.ndarray  # [span] SPAN
    span_estimates: (
        np.ndarray
    )  # [span, backward, forward or NO_NEXT_PHRASE] float32: its best estimate with orientation
    options: np.ndarray  # [option] OPTION
    orientations: np.ndarray  # [option, 8] float32, weighted: three backward, three forward, zeros
    # [option, column] float32, unweighted: all that needs no state, each n-gram score without a context, and all
    # six orientation scores
    values: np.ndarray
    tokens: np.ndarray  # [token] TOKEN, model after model
    token_offsets: np.ndarray  # [model, option + 1] int32
    future: np.ndarray  # [node, node] float32: the best estimate between two nodes; -inf without a path
    # [(at once, deferred), node, node] float32: what a jump from one node to another will lose. No jump leaves node 0
    # or reaches the final node, so those entries are 0 and stand for "no gap before" and "no gap after".
    future_distortion: np.ndarray
    limits: np.ndarray  # [limit] LIMIT


class Problems(NamedTuple):
    """Several problems end to end, so that one call of a kernel does them all. Each numbers its own items from 0."""

    bounds: np.ndarray  # [input + 1] BOUND
    lm_count: int
    flat: Problem  # its square arrays and `token_offsets` are flattened

    def each(self) -> list[Problem]:
        return [
            _problem_at(self, index, _graph_at(self.flat.graph, self.bounds, index))
            for index in range(len(self.bounds) - 1)
        ]


def _graph_at(graphs: Graph, bounds: np.ndarray, index: int) -> Graph:
    first, end = bounds[index], bounds[index + 1]
    node, nodes, edge, end_edge = first["node"], end["node"] - first["node"] - 1, first["edge"], end["edge"]
    return Graph(
        graphs.edge_offsets[node : node + nodes + 1],
        graphs.edge_ends[edge:end_edge],
        graphs.edge_positions[edge:end_edge],
        graphs.edge_weights[edge:end_edge],
        graphs.distances[first["square"] : end["square"]].reshape((nodes, nodes)),
        graphs.depths[node : node + nodes],
        graphs.horizons[node : node + nodes],
    )


def _problem_at(problems: Problems, index: int, graph: Graph) -> Problem:
    flat, first, end = problems.flat, problems.bounds[index], problems.bounds[index + 1]
    nodes, lm_count, option, end_option = len(graph.depths), problems.lm_count, first["option"], end["option"]
    pair_scores = flat.pair_scores[first["pair_score"] : end["pair_score"]]
    words = int(len(pair_scores) ** 0.5)  # the matrix has one more row than columns
    token_offsets = flat.token_offsets[lm_count * (option + index) : lm_count * (end_option + index + 1)]
    return Problem(
        graph,
        pair_scores.reshape((words + (words > 0), words)),
        flat.paths[first["path"] : end["path"]],
        flat.span_offsets[first["node"] : end["node"]],
        flat.spans[first["span"] : end["span"]],
        flat.span_estimates[first["span"] : end["span"]],
        flat.options[option:end_option],
        flat.orientations[option:end_option],
        flat.values[option:end_option],
        flat.tokens[first["token"] : end["token"]],
        token_offsets.reshape((lm_count, end_option - option + 1)),
        flat.future[first["square"] : end["square"]].reshape((nodes, nodes)),
        flat.future_distortion[2 * first["square"] : 2 * end["square"]].reshape((2, nodes, nodes)),
        flat.limits[first["limit"] : end["limit"]],
    )


graph_at, _compiled_problem_at = lean_helper(_graph_at), lean_helper(_problem_at)


@lean_helper
def problem_at(problems: Problems, index: int) -> Problem:
    return _compiled_problem_at(problems, index, graph_at(problems.flat.graph, problems.bounds, index))


@lean_helper
def distortion_cost(distances: np.ndarray, early: bool, first_gap: int, last_end: int, start: int, end: int) -> int:
    """Return the jump's length, or the early cost of Moore and Quirk (2007), which pays for the way back at once."""
    if not early:
        return distances[last_end, start]
    if start == first_gap:
        return 0
    if end < last_end:
        return 2 * distances[start, end]
    return 2 * (distances[start, end] + distances[max(first_gap, last_end), start])


@lean_helper
def orientation(block_start: int, block_end: int, start: int, end: int) -> int:
    """Return a span's orientation against the last phrase, or against the top block of the hierarchical model."""
    if start == block_end:
        return MONOTONE
    return SWAP if end == block_start else DISCONTINUOUS


@lean_helper
def hierarchical_forward(last_end: int, open_left: bool, open_right: bool, start: int) -> int:
    """Return the last phrase's forward orientation. A side of it is open while the word there is untranslated."""
    if start >= last_end:
        return MONOTONE if open_right else DISCONTINUOUS
    return SWAP if open_left else DISCONTINUOUS


@lean_helper
def merge_blocks(stacks: np.ndarray, below: int, start: int, end: int) -> tuple[int, int, int]:
    """Push a span and merge the blocks that touch (Galley and Manning 2008). Return the top block and what is below.

    Each record of `stacks` holds a stack's top block, and the record with the next one down, or -1.
    """
    while below >= 0:
        top = stacks[below]
        if start != top.block_end and end != top.block_start:
            break
        start, end, below = min(start, top.block_start), max(end, top.block_end), top.below
    return start, end, below


@lean_helper
def jump_token(tokens: np.ndarray, distances: np.ndarray, last_end: int, start: int) -> int:
    """Return the token that one n-gram feature emits for a jump."""
    length = min(distances[last_end, start], LONGEST_JUMP)
    return tokens[LONGEST_JUMP + (length if start >= last_end else -length)]


class TableArrays(NamedTuple):
    """What search reads of a `PhraseTable`."""

    node_words: np.ndarray
    child_offsets: np.ndarray
    pair_offsets: np.ndarray
    targets: Ragged
    scores: np.ndarray
    score_factors: np.ndarray
    orientation_ids: np.ndarray
    orientations: np.ndarray
    alignment_ids: np.ndarray
    alignments: Ragged
    checks: NodeChecks
    orders: Ragged  # [alignment][step]: the source words in the order of translation; only with a WaW model
    lm_words: np.ndarray  # [language model, target word] int32. The language models are the first n-gram features.


class ExtraArrays(NamedTuple):
    """The extra translation options, which users give or features generate, numbered through all inputs."""

    in_order: np.ndarray  # the options by input and start; `BOUND.extra` counts in this
    records: np.ndarray  # [extra] EXTRA
    paths: Ragged  # [extra][word]: edges of its input
    targets: Ragged  # [extra][word]: the table's ids, or UNKNOWN
    links: Ragged
    orders: Ragged  # [extra][step]: the source words in the order of translation
    scores: np.ndarray  # [extra, score] float32
    orientations: np.ndarray  # [extra, 6] float32


class Ranking(NamedTuple):
    """All that ranks a source phrase's pairs for the table limit."""

    table: TableArrays
    lms: tuple[LmArrays, ...]
    weights: np.ndarray  # [column]
    table_column: int  # the first of the table's scores
    # Picking a phrase's best pairs is slow where it has thousands, so it is done once, when first needed.
    crowded_nodes: np.ndarray  # [slot] int64, sorted: the trie nodes with more pairs than the table limit
    best_pairs: np.ndarray  # [slot, table limit] int32: the pair + 1, or 0 until known
