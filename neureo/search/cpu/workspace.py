"""The buffers of the compiled search.

Kernels allocate nothing; they report that they ran out of room, and are run again.
"""

from typing import NamedTuple

import numpy as np

from neureo.core.kernels import record_type
from neureo.lm.batches import Lookups

NO_ROOM = -1
BUCKETS = 64

# What is left to translate is a list of gaps, each between two nodes. It fits lattices and sentences of any length.
HYPOTHESIS = record_type(
    score="f8",
    future="f8",  # summed over its gaps
    coverage="u8",  # a hash of its gaps
    blocks="u8",  # a hash of the orientation stack
    parent="i4",
    option="i4",
    forward_due="i4",  # the option whose forward orientation is still to pay, or -1
    exit="i4",
    end="i4",
    block_start="i4",  # the top of the orientation stack
    block_end="i4",
    below="i4",  # the hypothesis whose top block is the next one down, or -1
    gap_count="i4",
    open_left="?",
    open_right="?",
)
# A hypothesis and a span, before any option is looked at.
MOVE = record_type(
    score="f8",  # with the distortion, WaW and forward orientation of the step
    future_cost="f4",  # the estimate of all that follows the span
    estimate="f4",  # both, plus the span's estimate
    hypothesis="i4",
    span="i4",
    gap="i2",
    backward="i1",
    expected="i1",  # the likely orientation of the step after
)
# A move and one of its options, while the n-gram models are asked.
TRIAL = record_type(
    score="f8",
    future_cost="f8",  # the move's, with the forward orientation that is expected
    unasked="f8",  # what the models still to ask may add at best
    lowest_hope="f8",  # the least that its priority was ever hoped to be
    token="i4",
    end_token="i4",
    move="i4",
    option="i4",
    is_last="?",
)
# A fully scored extension. `place` is its index in the heap, or -1 once it is pruned or recombined.
CANDIDATE = record_type(priority="f8", score="f8", key="u8", move="i4", option="i4", slot="i4", place="i4")


class Sizes(NamedTuple):
    beam: int  # the hypotheses of one stack
    hypotheses: int
    gaps: int  # for each hypothesis
    rings: int  # the stacks that can have moves waiting
    stack: int  # the moves or candidates of one stack; a power of two
    lm_count: int
    pruning_keep: int


class Workspace(NamedTuple):
    hypotheses: np.ndarray  # [hypothesis] HYPOTHESIS
    gaps: np.ndarray  # [hypothesis, gap, (start, end)] int16
    lm_states: np.ndarray  # [hypothesis, model] int32
    moves: np.ndarray  # [ring, move] MOVE
    move_counts: np.ndarray  # [ring]
    best_estimates: np.ndarray  # [ring]
    candidates: np.ndarray  # [candidate] CANDIDATE
    candidate_states: np.ndarray  # [candidate, model] int32
    # Inputs that are searched together share the rest, which holds nothing from one stack to the next.
    jumped_states: np.ndarray  # [model] int32: those of one move
    move_order: np.ndarray  # [move]
    buckets: np.ndarray  # [BUCKETS + 1]
    trials: np.ndarray  # [trial] TRIAL
    trial_states: np.ndarray  # [trial, model] int32
    trials_left: np.ndarray  # [trial] int32: scratch for a search with neural state
    lookups: Lookups  # of the trials that are being asked
    slots: np.ndarray  # [2 * candidate]: the best candidate with each key, or -1
    heap: np.ndarray  # [candidate]: the beam, worst first
    heap_priorities: np.ndarray  # [candidate]
    ranked_scores: np.ndarray  # [rank]: the likeliest next words, for early pruning
    ranked_positions: np.ndarray


def allocate(sizes: Sizes) -> Workspace:
    return Workspace(
        hypotheses=np.empty(sizes.hypotheses, HYPOTHESIS),
        gaps=np.empty((sizes.hypotheses, sizes.gaps, 2), np.int16),
        lm_states=np.empty((sizes.hypotheses, sizes.lm_count), np.int32),
        jumped_states=np.empty(sizes.lm_count, np.int32),
        moves=np.empty((sizes.rings, sizes.stack), MOVE),
        move_counts=np.empty(sizes.rings, np.int32),
        best_estimates=np.empty(sizes.rings),
        move_order=np.empty(sizes.stack, np.int32),
        buckets=np.empty(BUCKETS + 1, np.int32),
        trials=np.empty(sizes.stack, TRIAL),
        trial_states=np.empty((sizes.stack, sizes.lm_count), np.int32),
        trials_left=np.empty(sizes.stack, np.int32),
        lookups=Lookups.allocate(),
        candidates=np.empty(sizes.stack, CANDIDATE),
        candidate_states=np.empty((sizes.stack, sizes.lm_count), np.int32),
        slots=np.full(2 * sizes.stack, -1, np.int32),
        heap=np.empty(sizes.stack, np.int32),
        heap_priorities=np.empty(sizes.stack),
        ranked_scores=np.empty(sizes.pruning_keep, np.float32),
        ranked_positions=np.empty(sizes.pruning_keep, np.int32),
    )
