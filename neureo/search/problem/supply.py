"""What options are made from, as the builder's kernels read it: the table, and the offers beyond it."""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import record_type
from neureo.core.ragged import Ragged
from neureo.lm.lookup import LmArrays
from neureo.phrases.node_checks import NodeChecks

COPIED = -1  # in place of a phrase pair: the source word is unknown, and copied through
OFFERED = -2  # likewise: an offer that is no pair of the table

# `start` is a node. `is_forced`: it may cover barred words. For the next two, see `Proposer` and `Proposal`.
# Matching fills in `next`, the next offer for the same words.
OFFER = record_type(start="i4", is_forced="?", joins_table="?", is_guess="?", next="i4")
NO_OFFER = -1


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
    lm_words: np.ndarray  # [language model, target word] int32. The language models are the first streams.


class Offers(NamedTuple):
    """Users' translations and what features propose, numbered through all inputs."""

    in_order: np.ndarray  # the offers by input and start; `BOUND.offer` counts in this
    records: np.ndarray  # [offer] OFFER
    paths: Ragged  # [offer][word]: edges of its input
    targets: Ragged  # [offer][word]: the table's ids, or UNKNOWN
    links: Ragged
    orders: Ragged  # [offer][step]: the source words in the order of translation
    scores: np.ndarray  # [offer, score] float32
    orientations: np.ndarray  # [offer, 6] float32


class Ranking(NamedTuple):
    """What the table limit goes by."""

    table: TableArrays
    lms: tuple[LmArrays, ...]
    weights: np.ndarray  # [column]
    table_column: int  # the first of the table's scores
    # Picking a phrase's best pairs is slow where it has thousands, so it is done once, when first needed.
    crowded_nodes: np.ndarray  # [slot] int64, sorted: the trie nodes with more pairs than the table limit
    best_pairs: np.ndarray  # [slot, table limit] int32; -1 until known
