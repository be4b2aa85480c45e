"""Moves, each a hypothesis and a span: which are legal, and all that can be scored before an option is chosen.

Hypotheses and spans broadcast against each other. The formulas are those of `search/steps.py` and the compiled engine.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neureo.search.arrays import DISCONTINUOUS, MONOTONE, NOTHING_OWED, SWAP, Rules
from neureo.search.batched.batch import Batch, look_up
from neureo.search.batched.hypotheses import NO_GAP, Fit, Hypotheses, locate, pick_last
from neureo.search.features import DISTORTION, WAW


class Moves(NamedTuple):
    """See MOVE."""

    fit: Fit
    score: Tensor
    future: Tensor
    rest: Tensor
    backward: Tensor
    expected: Tensor


def offer_moves(batch: Batch, rules: Rules, weights: np.ndarray, beam: Hypotheses, stack: int) -> Tensor:
    """The outlook of every move from a stack, [sentence, span in its window, hypothesis]; -inf if it is not legal."""
    span, in_window = (tensor[..., None] for tensor in batch.span_windows.at(stack, len(beam.score)))
    hypotheses = beam.map(lambda field: field[:, None])
    moves = score_moves(batch, rules, weights, hypotheses, span)
    start, first_gap = batch.spans.start[span], _node(hypotheses.gap_starts[..., 0])
    jump = look_up(batch.distances, hypotheses.end, start)
    fits, at_first_gap = moves.fit.fits & in_window, start == first_gap
    way_back = look_up(batch.distances, first_gap, batch.spans.end[span])
    legal = fits & (jump <= rules.limit) & (at_first_gap | (way_back <= rules.limit))
    if rules.pruning_keep and batch.pair_scores is not None:
        gate_score = look_up(batch.pair_scores, hypotheses.exit + 1, batch.spans.gate[span])
        is_ranked = look_up(batch.distances, hypotheses.end, batch.spans.gate_node[span]) <= rules.limit
        kept = is_ranked & (gate_score >= _pruning_cutoff(batch, batch.pair_scores, rules, hypotheses, stack))
        legal &= (jump <= rules.pruning_zone) | kept | ~batch.has_waw[: len(span), None, None]
    legal |= fits & at_first_gap & ~legal.any(1, keepdim=True)  # never a dead end
    outlook = batch.spans.outlooks.take(span * 12 + moves.backward * 4 + moves.expected)
    return (moves.score + moves.rest + outlook).masked_fill(~legal, -torch.inf).float()


def score_moves(batch: Batch, rules: Rules, weights: np.ndarray, hypotheses: Hypotheses, span: Tensor) -> Moves:
    start, end = batch.spans.start[span], batch.spans.end[span]
    fit = locate(batch, hypotheses, start, end)
    step = -float(weights[DISTORTION]) * _distortion_cost(batch, rules, hypotheses, start, end)
    if batch.pair_scores is not None:
        step += float(weights[WAW]) * look_up(batch.pair_scores, hypotheses.exit + 1, batch.spans.entry[span])
    touches_left, touches_right = start == hypotheses.block_ends[..., 0], end == hypotheses.block_starts[..., 0]
    backward = forward = _orientation(touches_left, touches_right)
    if rules.hierarchical:
        rightwards = start >= hypotheses.end
        forward = _orientation(rightwards & hypotheses.open_right, ~rightwards & hypotheses.open_left)
    step += pick_last(hypotheses.owed, forward)

    left, right = start > fit.gap_start, end < fit.gap_end
    is_done = ((hypotheses.gap_starts != NO_GAP).sum(-1) == 1) & ~left & ~right
    expected = _orientation(right, left).masked_fill(is_done, NOTHING_OWED)
    return Moves(fit, hypotheses.score + step, *_estimate_after(batch, hypotheses, fit, start, end), backward, expected)


def _orientation(is_monotone: Tensor, is_swap: Tensor) -> Tensor:
    return (DISCONTINUOUS + (SWAP - DISCONTINUOUS) * is_swap).masked_fill(is_monotone, MONOTONE)


def _node(gap_bound: Tensor) -> Tensor:
    """A valid index even where there is no gap."""
    return gap_bound * (gap_bound != NO_GAP)


def _distortion_cost(batch: Batch, rules: Rules, hypotheses: Hypotheses, start: Tensor, end: Tensor) -> Tensor:
    if not rules.early_distortion:
        return look_up(batch.distances, hypotheses.end, start).float()
    first_gap = _node(hypotheses.gap_starts[..., 0])
    skipped = look_up(batch.distances, torch.maximum(first_gap, hypotheses.end), start) * (end >= hypotheses.end)
    return 2 * (look_up(batch.distances, start, end).float() + skipped) * (start != first_gap)


def _estimate_after(
    batch: Batch, hypotheses: Hypotheses, fit: Fit, start: Tensor, end: Tensor
) -> tuple[Tensor, Tensor]:
    """The future of the gaps that remain, with the jumps between them, and the estimate of all the rest."""

    def debt(deferred: Tensor | int, source: Tensor, target: Tensor) -> Tensor:
        return look_up(batch.debts.flatten(1, 2), deferred * batch.debts.shape[2] + source, target)

    final = batch.final_nodes[: len(start)].view(-1, *[1] * (start.dim() - 1))
    previous_end = pick_last(pad(_node(hypotheses.gap_ends), (1, 0)), fit.gap)
    next_start = torch.minimum(pick_last(pad(hypotheses.gap_starts, (0, 1), value=NO_GAP), fit.gap + 1), final)
    left, right = start > fit.gap_start, end < fit.gap_end
    future = hypotheses.future + (
        look_up(batch.future, fit.gap_start, start).double()
        + look_up(batch.future, end, fit.gap_end)
        - look_up(batch.future, fit.gap_start, fit.gap_end)
        - debt(0, previous_end, fit.gap_start) * ~left
        - debt(0, fit.gap_end, next_start) * ~right
    )
    before, after = torch.where(left, start, previous_end), torch.where(right, end, next_start)
    first = torch.where(before > 0, _node(hypotheses.gap_starts[..., 0]), after)
    return future + debt(0, before, after), future + debt(right, before, after) + debt(right, end, first)


def _pruning_cutoff(batch: Batch, pair_scores: Tensor, rules: Rules, hypotheses: Hypotheses, stack: int) -> Tensor:
    """The lowest WaW score that early pruning keeps, [sentence, 1, hypothesis] (Bisazza and Federico 2013, 4)."""
    edge, in_window = (tensor[..., None] for tensor in batch.edge_windows.at(stack, len(hypotheses.score)))
    start, position = batch.edges.start[edge], batch.edges.position[edge]
    is_near = look_up(batch.distances, hypotheses.end, start) <= rules.limit
    ranked = in_window & is_near & locate(batch, hypotheses, start, batch.edges.end[edge]).fits
    scores = look_up(pair_scores, hypotheses.exit + 1, position).masked_fill(~ranked, -torch.inf)
    best, place = scores.max(1, keepdim=True)
    lowest = best
    for _ in range(min(rules.pruning_keep, batch.edge_windows.width) - 1):
        # A lattice offers a word on several edges, and it takes one rank.
        scores = scores.masked_fill(position == position.expand_as(scores).gather(1, place), -torch.inf)
        lowest, place = scores.max(1, keepdim=True)
    return torch.maximum(lowest, best + rules.pruning_log_ratio)
