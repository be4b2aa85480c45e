"""Keeps hypotheses as rows of two tensors, so that one operation moves them all, and updates their coverage."""

from typing import NamedTuple

import torch
from torch import Tensor

from neureo.search.problem.arrays import UNREACHABLE

NO_BLOCK = 2 * UNREACHABLE  # touches nothing
_SINGLE_FIELDS = 5


class Hypotheses(NamedTuple):
    """The hypotheses of a stack. Each field is [sentence, ...], after the dimensions that its comment names."""

    score: Tensor  # float64; -inf in an empty place, whose other fields are still valid indices
    future: Tensor
    end: Tensor
    waw_row: Tensor
    owing: Tensor  # the option whose forward orientation is still to pay, or the spare one
    rightward: Tensor  # the hierarchical forward orientation of a step to the right
    leftward: Tensor
    gaps: Tensor  # [bound]: the start and end of each gap in order, and then the final node
    blocks: Tensor  # [(start, -end), block]: the orientation stack, top first
    stream_states: Tensor  # [stream]

    def rows(self) -> tuple[Tensor, Tensor]:
        singles = torch.stack([self.end, self.waw_row, self.owing, self.rightward, self.leftward])
        integers = torch.cat([singles, self.gaps, self.blocks.flatten(0, 1), self.stream_states])
        return torch.stack([self.score, self.future]), integers

    @property
    def layout(self) -> tuple[int, ...]:
        return _SINGLE_FIELDS, len(self.gaps), 2 * self.blocks.shape[1], len(self.stream_states)

    @classmethod
    def from_rows(cls, floats: Tensor, integers: Tensor, layout: tuple[int, ...]) -> "Hypotheses":
        singles, gaps, blocks, stream_states = integers.split(layout)
        return cls._make([*floats.unbind(), *singles.unbind(), gaps, blocks.unflatten(0, (2, -1)), stream_states])


class Gap(NamedTuple):
    """A gap and its neighbours. Node 0 and the final node stand for "no gap before" and "no gap after"."""

    previous_end: Tensor
    start: Tensor
    end: Tensor
    next_start: Tensor


def find_gaps(gaps: Tensor, *nodes: Tensor) -> list[Gap]:
    """Find each hypothesis' last gap that starts at or before each node [sentence, node, 1], or else its first."""
    gap = (gaps[2::2] <= (torch.cat(nodes, 1) if len(nodes) > 1 else nodes[0])).sum(0)
    bounds = torch.cat([torch.zeros_like(gaps[:1]), gaps, gaps[-1:]]).expand(-1, *gap.shape)
    fields = torch.arange(len(Gap._fields), device=gaps.device).view(-1, 1, 1, 1)
    found = bounds.gather(0, torch.add(fields, gap, alpha=2))
    return [Gap._make(part.unbind()) for part in found.split([each.shape[1] for each in nodes], 2)]


def split_gap(gaps: Tensor, ends: Tensor, final_node: Tensor) -> tuple[Tensor, Tensor]:
    """Return the gaps once a span is translated, and whether each of its two `ends` then borders on one.

    An end that was the bound of a gap ceases to be one, and an end that was not becomes one.
    """
    meets = gaps == ends.unsqueeze(1)
    is_open = ~meets.any(1)
    bounds = torch.cat([torch.where(meets.any(0), final_node, gaps), torch.where(is_open, ends, final_node)])
    return bounds.sort(0).values[:-2], is_open


def push_block(blocks: Tensor, block: Tensor) -> Tensor:
    """Push a span on the orientation stack and merge the blocks that touch (Galley and Manning 2008)."""
    depth = blocks.shape[1]
    pushed = torch.cat([block, blocks, torch.full_like(block, NO_BLOCK)], 1)
    merged = pushed.cummin(1).values  # if all so far did merge
    touches = (blocks + merged[:, :depth].flip(0) == 0).any(0)
    merges = touches.cumprod(0).sum(0)
    places = (merges + torch.arange(depth, device=merges.device).view(-1, 1, 1)).clamp(max=depth + 1).expand_as(blocks)
    return torch.cat([merged.gather(1, places[:, :1]), pushed.gather(1, places[:, 1:])], 1)
