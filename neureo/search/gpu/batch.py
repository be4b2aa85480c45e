"""A batch of search problems and its hypotheses, as tensors that make each question of a step one lookup.

Spans, options and edges are numbered through the batch from 1. Number 0 is a spare one that is never legal. So any
table may be padded with zeros, which is how a batch fits the buffers of a CUDA graph, and a step needs few masks.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neureo.search.gpu.packing import Packed, StackWindows
from neureo.search.problem.arrays import FORWARD, UNREACHABLE
from neureo.search.weights import DISTORTION, WAW

NO_BLOCK = 2 * UNREACHABLE  # touches nothing
_SINGLE_FIELDS = 5

# A move's turn is its backward orientation times this, plus the forward one that is expected or NO_NEXT_PHRASE.
FORWARD_TURNS = 4


class Hypotheses(NamedTuple):
    """The hypotheses of a stack. Each field is [sentence, ...], after the dimensions that its comment names."""

    score: Tensor  # float64; -inf in an empty place, whose other fields are still valid indices
    future: Tensor
    end: Tensor
    waw_row: Tensor
    forward_due: Tensor  # the option whose forward orientation is still to pay, or the spare one
    rightward: Tensor  # the hierarchical forward orientation of a step to the right
    leftward: Tensor
    gaps: Tensor  # [bound]: the start and end of each gap in order, and then the final node
    blocks: Tensor  # [(start, -end), block]: the orientation stack, top first
    lm_states: Tensor  # [model]

    def rows(self) -> tuple[Tensor, Tensor]:
        """Return the fields as rows of two tensors, so that one operation moves them all."""
        singles = torch.stack([self.end, self.waw_row, self.forward_due, self.rightward, self.leftward])
        integers = torch.cat([singles, self.gaps, self.blocks.flatten(0, 1), self.lm_states])
        return torch.stack([self.score, self.future]), integers

    @property
    def layout(self) -> tuple[int, ...]:
        return _SINGLE_FIELDS, len(self.gaps), 2 * self.blocks.shape[1], len(self.lm_states)

    @classmethod
    def from_rows(cls, floats: Tensor, integers: Tensor, layout: tuple[int, ...]) -> "Hypotheses":
        singles, gaps, blocks, lm_states = integers.split(layout)
        return cls._make([*floats.unbind(), *singles.unbind(), gaps, blocks.unflatten(0, (2, -1)), lm_states])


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


class Batch(NamedTuple):
    """The problems of some sentences. The longest come first, so those still being translated are the first ones."""

    spans: Tensor  # [(start, end, entry, gate, gate_node), span]; see SPAN
    span_estimates: Tensor  # [span, turn]
    span_options: Tensor  # [span, the most options of any]
    option_estimates: Tensor  # [option, turn]
    option_scores: Tensor  # [option]
    option_states: Tensor  # [(WaW row, forward_key), option]: what an option leaves for the next step
    orientations: Tensor  # [option, 8]
    edges: Tensor  # [(start, end, position), edge]
    final_nodes: Tensor  # [sentence]
    distances: Tensor  # [sentence, node, node]
    leads_to: Tensor  # [sentence, node, node] bool
    future: Tensor  # [sentence, node, node]
    future_distortion: Tensor  # [sentence, (at once, deferred), node, node]
    pair_scores: Tensor | None  # [sentence, position + 1, position]
    limits: Tensor | None  # [(start, wall, end), limit, sentence]; see LIMIT
    weights: Tensor  # [(distortion, WaW)]


class StackPlan(NamedTuple):
    """The spans and edges that each stack looks at, and the moves that lead to it."""

    last_stacks: Tensor  # [sentence, 1]
    spans: Tensor  # [stack, sentence, span in the window]
    edges: Tensor  # [stack, sentence, edge in the window]
    arrivals: Tensor  # [stack, (span, the stack left, the span's place in that stack's window), sentence, arrival]
    rings: int  # how many stacks must be kept, which is the most that one move advances by


def upload(array: np.ndarray, device: torch.device) -> Tensor:
    return torch.from_numpy(array).to(device)


def upload_fields(records: np.ndarray, device: torch.device) -> dict[str, Tensor]:
    """Upload records of four-byte fields in one copy. Integers become int64, which indices must be."""
    names = records.dtype.names or ()
    columns = upload(records.view(np.int32).reshape(-1, len(names)), device).unbind(1)
    return {
        name: column.view(torch.float32) if records.dtype[name] == np.float32 else column.long()
        for name, column in zip(names, columns, strict=True)
    }


def make_batch(packed: Packed, weights: np.ndarray, device: torch.device) -> Batch:
    spans, options = upload_fields(packed.spans, device), upload_fields(packed.options, device)
    spare_node = packed.future.shape[-1] - 1
    nodes = pad(torch.stack([spans["start"], spans["end"]]), (1, 0), value=spare_node)
    words = pad(torch.stack([spans["entry"], spans["gate"], spans["gate_node"]]), (1, 0))
    before = upload(packed.option_offsets[packed.span_sentences], device)
    first_option, end_option = (pad(spans[name] + before, (1, 0)) for name in ("first_option", "end_option"))
    most_options = int((packed.spans["end_option"] - packed.spans["first_option"]).max())
    orientations = upload(packed.orientations, device)
    entered = options["estimate"][:, None] + orientations[:, :FORWARD]
    estimates = entered[:, :, None] + orientations[:, None, FORWARD : FORWARD + FORWARD_TURNS]
    edges, distances = upload(packed.edges, device), upload(packed.distances, device)
    return Batch(
        spans=torch.cat([nodes, words]),
        span_estimates=pad(upload(packed.span_estimates, device).flatten(1), (0, 0, 1, 0), value=-torch.inf),
        span_options=_numbers(first_option, end_option, most_options),
        option_estimates=pad(estimates.flatten(1), (0, 0, 1, 0), value=-torch.inf),
        option_scores=pad(options["score"], (1, 0)),
        option_states=pad(torch.stack([options["exit"] + 1, options["forward_key"]]), (1, 0)),
        orientations=pad(orientations, (0, 0, 1, 0)),
        edges=torch.cat([pad(edges[:2], (1, 0), value=spare_node), pad(edges[2:], (1, 0))]),
        final_nodes=upload(packed.final_nodes, device),
        distances=distances,
        leads_to=(distances != UNREACHABLE).triu(),
        future=upload(packed.future, device),
        future_distortion=upload(packed.future_distortion, device),
        pair_scores=None if packed.pair_scores is None else upload(packed.pair_scores, device),
        limits=None if packed.limits is None else upload(packed.limits, device),
        weights=upload(weights[[DISTORTION, WAW]].astype(np.float32), device),
    )


def make_schedule(packed: Packed, device: torch.device) -> StackPlan:
    spans, edges = _reachable(packed.span_windows, device), _reachable(packed.edge_windows, device)
    last_stacks, rings = upload(np.array(packed.lengths), device)[:, None], int(packed.spans["progress"].max())
    return StackPlan(last_stacks, spans, edges, _arrivals(packed, rings, device), rings)


def _reachable(windows: StackWindows, device: torch.device) -> Tensor:
    by_depth, first, end = (upload(array, device) for array in windows)
    return pad(by_depth + 1, (1, 0))[_numbers(first, end, int((windows.end - windows.first).max()))]


def _arrivals(packed: Packed, rings: int, device: torch.device) -> Tensor:
    """List the spans that arrive at each stack: those in the window of the stack that lies their progress back."""
    windows = packed.span_windows
    stacks = np.arange(len(windows.first))
    earliest, latest = windows.first[np.maximum(stacks - rings, 0)], windows.end[np.maximum(stacks - 1, 0)]
    rank = _numbers(upload(earliest, device), upload(latest, device), int((latest - earliest).max()))
    span = pad(upload(windows.by_depth, device) + 1, (1, 0))[rank]
    left = upload(stacks, device)[:, None, None] - upload(np.append(0, packed.spans["progress"]), device)[span]
    sentence = torch.arange(len(packed.lengths), device=device)[:, None]
    first, end = (upload(bound, device)[left.clamp(min=0), sentence] for bound in (windows.first, windows.end))
    arrives = (left >= 0) & (rank > first) & (rank <= end)
    return torch.stack([span, left, rank - 1 - first], 1) * arrives.unsqueeze(1)


def _numbers(first: Tensor, end: Tensor, width: int) -> Tensor:
    """Number the items from index `first` up to `end` from 1, and pad with zeros to [..., width]."""
    numbers = first[..., None] + torch.arange(1, width + 1, device=first.device)
    return numbers * (numbers <= end[..., None])
