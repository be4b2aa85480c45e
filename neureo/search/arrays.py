"""The search problem and its answer as flat arrays: what the builder makes, and what both engines take and give."""

from typing import NamedTuple

import numpy as np

from neureo.kernels import record_type
from neureo.lm.table import LmArrays
from neureo.ragged import Ragged

UNREACHABLE = np.iinfo(np.int16).max
NO_LIMIT = UNREACHABLE - 1
COPIED = -1  # in place of a phrase pair: the source word is unknown, and copied through

MONOTONE, SWAP, DISCONTINUOUS = range(3)
FORWARD = 3  # the first of an option's three scores against the next phrase
NOTHING_OWED = 3  # in place of a forward orientation: no phrase follows. Its score is 0.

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
    gate="i4",  # the first that has a link, by which early pruning judges the span
    gate_node="i4",
)
OPTION = record_type(
    span="i4",
    pair="i4",
    score="f4",  # every weighted score that needs no state
    outlook="f4",  # the score, plus that of the language models for the bare phrase
    first_token="i4",
    end_token="i4",
    exit="i4",  # the sentence position that is translated last
    forward_key="i4",  # equal for options whose forward orientation scores are equal
)
# A target word, scored from the start of its phrase. Once real history reaches the same state, `rest` holds too.
TOKEN = record_type(word="i4", state="i4", rest="f4")
# A step from one hypothesis to another, with the score so far along it.
ARC = record_type(score="f8", source="i4", target="i4", option="i4")


class TableArrays(NamedTuple):
    """What search reads of a `PhraseTable`."""

    node_words: np.ndarray
    child_offsets: np.ndarray
    pair_offsets: np.ndarray
    targets: Ragged
    scores: np.ndarray
    orientation_ids: np.ndarray
    orientations: np.ndarray
    alignment_ids: np.ndarray
    alignments: Ragged
    orders: Ragged  # [alignment][step]: the source words in the order of translation; only with a WaW model
    lm_words: np.ndarray  # [language model, target word] int32


class Scoring(NamedTuple):
    """All that is the same for every sentence."""

    table: TableArrays
    lms: tuple[LmArrays, ...]
    weights: np.ndarray  # [column], see features.py
    # Picking a phrase's best pairs is slow where it has thousands, so it is done once, when first needed.
    crowded_nodes: np.ndarray  # [slot] int64, sorted: the trie nodes with more pairs than the table limit
    best_pairs: np.ndarray  # [slot, table limit] int32; -1 until known


class Rules(NamedTuple):
    """The settings of search, as numbers."""

    beam: int
    width: float  # how far under a stack's best a hypothesis may score
    margin: float  # how much a language model's context is expected to add to the outlook, at most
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
    graph: Graph
    pair_scores: np.ndarray  # [position + 1, position] float32; empty without WaW
    paths: np.ndarray  # [step] int32: the edges of the spans
    span_offsets: np.ndarray  # [node + 1] int32: the spans that start at each node
    spans: np.ndarray  # [span] SPAN
    span_outlooks: np.ndarray  # [span, backward, forward or NOTHING_OWED] float32: its best outlook with orientation
    options: np.ndarray  # [option] OPTION
    orientations: np.ndarray  # [option, 8] float32, weighted: three backward, three forward, zeros
    tokens: np.ndarray  # [token, language model] TOKEN
    future: np.ndarray  # [node, node] float32: the best outlook between two nodes; -inf without a path
    # [(at once, deferred), node, node] float32: what a jump from one node to another will lose. No jump leaves node 0
    # or reaches the final node, so those entries are 0 and stand for "no gap before" and "no gap after".
    debts: np.ndarray
