"""Finds the legal moves, each a hypothesis and a span, and scores all that does not depend on the span's option.

Tensors broadcast to [sentence, span, hypothesis]. The formulas are those of `problem/arrays.py` and `cpu/moves.py`.
"""

import torch
from torch import Tensor

from neureo.search.gpu.batch import FORWARD_TURNS, Batch, Gap, Hypotheses, find_gaps
from neureo.search.gpu.ngrams import jump_index
from neureo.search.problem.arrays import (
    DISCONTINUOUS,
    FORWARD,
    MONOTONE,
    NO_NEXT_PHRASE,
    SWAP,
    UNREACHABLE,
    SearchRules,
)


class MoveScorer:
    def __init__(self, batch: Batch, rules: SearchRules, jump_estimates: Tensor | None) -> None:
        self._batch, self._rules, self._jump_estimates = batch, rules, jump_estimates
        self._distortion_weight, self._waw_weight = batch.weights.unbind()

    def score(self, beam: Hypotheses, sentence: Tensor, span: Tensor, edge: Tensor) -> Tensor:
        """Score the moves from a beam by the spans in its window, and return five rows.

        They are the estimate, -inf for a move that is not legal; the step's score; the changes to the hypothesis'
        future cost of the gaps and in all (see `estimate_after` in the compiled engine); and the turn.
        """
        batch, rules = self._batch, self._rules
        start, end, entry, gate, gate_node = batch.spans[:, span].unbind()
        words = batch.edges[:, edge].unbind() if rules.pruning_keep and batch.pair_scores is not None else ()
        first_gap, (gap, *word_gaps) = beam.gaps[0], find_gaps(beam.gaps, start, *words[:1])
        left, right = start > gap.start, end < gap.end
        # The future is finite just where a path leads, so this also tells whether the span fits the gap.
        remaining = batch.future[sentence, gap.start, start] + batch.future[sentence, end, gap.end]
        fits, at_first_gap = remaining > -torch.inf, start == first_gap
        jump = batch.distances[sentence, beam.end, start]
        possible = fits & (at_first_gap | (batch.distances[sentence, first_gap, end] <= rules.limit))
        is_way_out = at_first_gap
        if batch.limits is not None:
            is_allowed, way_out = _apply_limits(batch.limits[:, :, sentence], rules, beam, start, end)
            possible, is_way_out = possible & is_allowed, start == way_out
        legal = possible & (jump <= rules.limit)
        if words and batch.pair_scores is not None:
            is_ranked = batch.distances[sentence, beam.end, gate_node] <= rules.limit
            cutoff = self._pruning_cutoff(batch.pair_scores, beam, sentence, words, word_gaps[0])
            legal &= (jump <= rules.pruning_zone) | is_ranked & (
                batch.pair_scores[sentence, beam.waw_row, gate] >= cutoff
            )
        legal |= possible & is_way_out & ~legal.any(1, keepdim=True)  # never a dead end

        cost = (
            self._early_cost(beam, sentence, start, end, first_gap) * ~at_first_gap if rules.early_distortion else jump
        )
        top_start, top_end = beam.blocks[:, 0].unbind()
        backward = forward = _orientation(start == -top_end, end == top_start)
        if rules.hierarchical:
            forward = torch.where(start >= beam.end, beam.rightward, beam.leftward)
        step = batch.orientations[:, FORWARD:][beam.forward_due, forward] - self._distortion_weight * cost
        if batch.pair_scores is not None:
            step += self._waw_weight * batch.pair_scores[sentence, beam.waw_row, entry]

        before, after = torch.where(left, start, gap.previous_end), torch.where(right, end, gap.next_start)
        is_done = (before == 0) & (after == beam.gaps[-1])
        turn = torch.add(_orientation(right, left).masked_fill(is_done, NO_NEXT_PHRASE), backward, alpha=FORWARD_TURNS)
        gain = remaining - self._released(sentence, gap, left, right)
        first, deferred = torch.where(before > 0, first_gap, after), right.long()
        future_cost = (
            gain
            + batch.future_distortion[sentence, deferred, before, after]
            + batch.future_distortion[sentence, deferred, end, first]
        )
        gain += batch.future_distortion[sentence, 0, before, after]
        estimate = (beam.score + beam.future).float() + step + future_cost + batch.span_estimates[span, turn]
        if self._jump_estimates is not None:
            estimate += self._jump_estimates.take(jump_index(jump, start >= beam.end))
        estimate = torch.where(legal & (beam.score > -torch.inf), estimate, -torch.inf)
        return torch.stack([estimate, step, gain, future_cost, turn.float()])

    def _early_cost(self, beam: Hypotheses, sentence: Tensor, start: Tensor, end: Tensor, first_gap: Tensor) -> Tensor:
        distances = self._batch.distances
        skipped = distances[sentence, torch.maximum(first_gap, beam.end), start] * (end >= beam.end)
        return 2 * (distances[sentence, start, end].float() + skipped)

    def _released(self, sentence: Tensor, gap: Gap, left: Tensor, right: Tensor) -> Tensor:
        """Return the future cost that was held for a gap, with the future distortion of each side that now closes."""
        future_distortion = self._batch.future_distortion[:, 0]
        jump_in = future_distortion[sentence, gap.previous_end, gap.start].masked_fill(left, 0)
        jump_out = future_distortion[sentence, gap.end, gap.next_start].masked_fill(right, 0)
        return self._batch.future[sentence, gap.start, gap.end] + jump_in + jump_out

    def _pruning_cutoff(
        self, pair_scores: Tensor, beam: Hypotheses, sentence: Tensor, words: tuple[Tensor, ...], gap: Gap
    ) -> Tensor:
        """Find the lowest WaW score that early pruning keeps for each hypothesis (Bisazza and Federico 2013, 4)."""
        batch, rules = self._batch, self._rules
        start, end, position = words
        is_open = batch.leads_to[sentence, gap.start, start] & batch.leads_to[sentence, end, gap.end]
        is_ranked = is_open & (batch.distances[sentence, beam.end, start] <= rules.limit)
        scores = torch.where(is_ranked, pair_scores[sentence, beam.waw_row, position], -torch.inf)
        best, place = scores.max(1, keepdim=True)
        lowest, position = best, position.expand_as(scores)
        for _ in range(min(rules.pruning_keep, start.shape[1]) - 1):
            # A lattice offers a word on several edges, and it takes one rank.
            scores = scores.masked_fill(position == position.gather(1, place), -torch.inf)
            lowest, place = scores.max(1, keepdim=True)
        return torch.maximum(lowest, best + rules.pruning_log_ratio)


def _apply_limits(
    limits: Tensor, rules: SearchRules, beam: Hypotheses, start: Tensor, end: Tensor
) -> tuple[Tensor, Tensor]:
    """Return which moves the walls and zones allow, and the first open word that they allow each hypothesis."""
    limit_start, wall, limit_end = limits.unbind()
    first_gap, gap_starts, gap_ends = beam.gaps[0], beam.gaps[::2, None], beam.gaps[1::2, None]
    first_open = torch.where(gap_ends > limit_start, torch.maximum(gap_starts, limit_start), UNREACHABLE).amin(0)
    is_zone = wall == limit_end
    is_open = is_zone & (limit_start < beam.end) & (beam.end <= limit_end) & (first_open < limit_end)
    leaves = is_open & ((start < limit_start) | (start >= limit_end))
    passes = (start < limit_end) & (end > wall) & (first_open < wall) & (first_open < start)
    is_far = is_zone & (first_gap < limit_start) & (limit_end - first_gap > rules.limit)
    enters_far = is_far & (end > limit_start) & (start != first_gap)
    return ~(leaves | passes | enters_far).any(0), torch.where(is_open, first_open, first_gap).amax(0)


def _orientation(is_monotone: Tensor, is_swap: Tensor) -> Tensor:
    return (DISCONTINUOUS + (SWAP - DISCONTINUOUS) * is_swap).masked_fill(is_monotone, MONOTONE)
