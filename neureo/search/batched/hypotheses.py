"""Hypotheses as tensors whose first dimension is the sentence, and how a span changes their coverage."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from neureo.search.arrays import UNREACHABLE, Rules
from neureo.search.batched.batch import Batch, look_up

NO_GAP = UNREACHABLE  # after every node
NO_BLOCK = -1


class Hypotheses(NamedTuple):
    score: Tensor  # float64; -inf in an empty place
    future: Tensor
    number: Tensor  # its node in the search graph
    end: Tensor
    exit: Tensor
    open_left: Tensor
    open_right: Tensor
    owed: Tensor  # [..., 3]: the forward orientation scores that are still to pay
    gap_starts: Tensor  # [..., gap], in order
    gap_ends: Tensor
    block_starts: Tensor  # [..., block]: the orientation stack, top first
    block_ends: Tensor
    lm_states: Tensor  # [..., language model]

    def map(self, change: Callable[[Tensor], Tensor]) -> "Hypotheses":
        return Hypotheses(*map(change, self))

    def pick(self, index: Tensor) -> "Hypotheses":
        """[sentence, hypothesis] by an index [sentence, picked]."""
        sentence = torch.arange(len(index), device=index.device)[:, None]
        return self.map(lambda field: field[sentence, index])


class Fit(NamedTuple):
    """Where a stretch of the lattice lies among a hypothesis' gaps."""

    fits: Tensor
    gap: Tensor
    gap_start: Tensor  # where it does not fit, any valid node
    gap_end: Tensor


def empty_hypotheses(batch: Batch, rules: Rules, beam: int, begin_states: list[int]) -> Hypotheses:
    """[sentence, beam], with the one hypothesis that has translated nothing in the first place."""

    def filled(value: float, *shape: int, dtype: torch.dtype = torch.int64) -> Tensor:
        return torch.full((len(batch.lengths), beam, *shape), value, dtype=dtype, device=batch.future.device)

    # Deeper blocks never merge: a cascade of merges alternates sides, and the right side lies within the window.
    blocks = min(2 * batch.slack, batch.lengths[0]) + 2 if rules.hierarchical else 1
    gaps = batch.slack // 2 + 1
    start = Hypotheses(
        score=filled(-torch.inf, dtype=torch.float64),
        future=look_up(batch.future, filled(0), batch.final_nodes[:, None]).double(),
        number=filled(0),
        end=filled(0),
        exit=filled(-1),
        open_left=filled(False, dtype=torch.bool),
        open_right=filled(False, dtype=torch.bool),
        owed=filled(0, 3, dtype=torch.float32),
        gap_starts=filled(NO_GAP, gaps),
        gap_ends=filled(NO_GAP, gaps),
        block_starts=filled(NO_BLOCK, blocks),
        block_ends=filled(NO_BLOCK, blocks),
        lm_states=torch.stack([filled(state) for state in begin_states], -1),
    )
    for field in (start.gap_starts[..., 0], start.block_starts[..., 0], start.block_ends[..., 0], start.score[:, 0]):
        field.zero_()
    start.gap_ends[..., 0] = batch.final_nodes[:, None]
    return start


def pick_last(values: Tensor, index: Tensor) -> Tensor:
    """`values[..., index]` for each index; the leading dimensions broadcast."""
    return values.expand(*index.shape, -1).gather(-1, index[..., None])[..., 0]


def locate(batch: Batch, hypotheses: Hypotheses, start: Tensor, end: Tensor) -> Fit:
    """A stretch fits a gap if a path leads from the gap's start through it to the gap's end."""
    gap = (hypotheses.gap_starts[..., 1:] <= start[..., None]).sum(-1)
    gap_start, gap_end = pick_last(hypotheses.gap_starts, gap), pick_last(hypotheses.gap_ends, gap)
    fits = (gap_start <= start) & (end <= gap_end) & (hypotheses.score > -torch.inf)
    gap_start, gap_end = gap_start * fits, gap_end * fits
    apart = torch.maximum(look_up(batch.distances, gap_start, start), look_up(batch.distances, end, gap_end))
    return Fit(fits & (apart != UNREACHABLE), gap, gap_start, gap_end)


def split_gap(hypotheses: Hypotheses, fit: Fit, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
    """The gaps once a span is translated. The gaps do not overlap, so their starts and ends sort apart."""
    is_split = torch.arange(hypotheses.gap_starts.shape[-1], device=start.device) == fit.gap[..., None]
    starts = torch.cat([hypotheses.gap_starts, end[..., None]], -1)
    ends = torch.cat([torch.where(is_split, start[..., None], hypotheses.gap_ends), fit.gap_end[..., None]], -1)
    closed = starts >= ends
    return starts.masked_fill(closed, NO_GAP).sort().values[..., :-1], ends.masked_fill(closed, NO_GAP).sort().values[
        ..., :-1
    ]


def push_block(hypotheses: Hypotheses, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
    """Push a span on the orientation stack and merge the blocks that touch (Galley and Manning 2008)."""
    starts = torch.cat([start[..., None], hypotheses.block_starts], -1)
    ends = torch.cat([end[..., None], hypotheses.block_ends], -1)
    merged_starts, merged_ends = starts.cummin(-1).values, ends.cummax(-1).values  # if all so far did merge
    touches = (ends[..., 1:] == merged_starts[..., :-1]) | (starts[..., 1:] == merged_ends[..., :-1])
    merges = (touches & (starts[..., 1:] != NO_BLOCK)).long().cumprod(-1).sum(-1, keepdim=True)
    depth = touches.shape[-1]
    below = merges + torch.arange(1, depth, device=start.device)

    def shifted(merged: Tensor, blocks: Tensor) -> Tensor:
        rest = blocks.gather(-1, below.clamp(max=depth)).masked_fill(below > depth, NO_BLOCK)
        return torch.cat([merged.gather(-1, merges), rest], -1)

    return shifted(merged_starts, starts), shifted(merged_ends, ends)
