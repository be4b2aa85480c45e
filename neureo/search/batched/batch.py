"""A batch on its device, as tables that make each question of a step one lookup.

Spans, options and edges are numbered through the batch. Each table ends in a spare row that is never legal, and
padding points there, so that a step needs few masks.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neureo.search.batched.packing import Packed, Windows
from neureo.search.problem.arrays import FORWARD, UNREACHABLE

# A move's turn is its backward orientation times this, plus the forward one that is expected or NOTHING_OWED.
FORWARD_TURNS = 4


class Batch(NamedTuple):
    """The sentences are sorted longest first, so those still being translated are always the first ones."""

    spans: Tensor  # [(start, end, entry, gate, gate_node), span]; see SPAN
    span_outlooks: Tensor  # [span, turn]
    span_options: Tensor  # [span, the most options of any]
    option_outlooks: Tensor  # [option, turn]
    option_scores: Tensor  # [option]
    option_states: Tensor  # [(WaW row, forward_key), option]: what an option leaves for the next step
    orientations: Tensor  # [option, 8]
    edges: Tensor  # [(start, end, position), edge]
    final_nodes: Tensor  # [sentence]
    distances: Tensor  # [sentence, node, node]
    leads_to: Tensor  # [sentence, node, node] bool
    future: Tensor  # [sentence, node, node]
    debts: Tensor  # [sentence, (at once, deferred), node, node]
    pair_scores: Tensor | None  # [sentence, position + 1, position]
    limits: Tensor | None  # [(start, wall, end), limit, sentence]; see LIMIT


class Schedule(NamedTuple):
    """What each stack looks at. Moves wait in a ring of stacks, with a slot for each span of a stack's window."""

    spans: Tensor  # [stack, sentence, span in the window]
    edges: Tensor  # [stack, sentence, edge in the window]
    arrivals: Tensor  # [stack, (slot, span, stack left), sentence, arrival]: the moves that lead to the stack
    rings: int


def upload(array: np.ndarray, device: torch.device) -> Tensor:
    return torch.from_numpy(array).to(device)


def upload_fields(records: np.ndarray, device: torch.device) -> dict[str, Tensor]:
    """Records of four-byte fields, in one copy. Integers become int64, which indices must be."""
    names = records.dtype.names or ()
    columns = upload(records.view(np.int32).reshape(-1, len(names)), device).unbind(1)
    return {
        name: column.view(torch.float32) if records.dtype[name] == np.float32 else column.long()
        for name, column in zip(names, columns, strict=True)
    }


def make_batch(packed: Packed, device: torch.device) -> Batch:
    spans, options = upload_fields(packed.spans, device), upload_fields(packed.options, device)
    spare_node = packed.future.shape[-1] - 1
    nodes = pad(torch.stack([spans["start"], spans["end"]]), (0, 1), value=spare_node)
    words = pad(torch.stack([spans["entry"], spans["gate"], spans["gate_node"]]), (0, 1))
    before = upload(packed.option_offsets[packed.span_sentences], device)
    first_option, end_option = (pad(spans[name] + before, (0, 1)) for name in ("first_option", "end_option"))
    most_options = int((packed.spans["end_option"] - packed.spans["first_option"]).max())
    orientations = upload(packed.orientations, device)
    entered = options["outlook"][:, None] + orientations[:, :FORWARD]
    outlooks = entered[:, :, None] + orientations[:, None, FORWARD : FORWARD + FORWARD_TURNS]
    edges, distances = upload(packed.edges, device), upload(packed.distances, device)
    return Batch(
        spans=torch.cat([nodes, words]),
        span_outlooks=pad(upload(packed.span_outlooks, device).flatten(1), (0, 0, 0, 1), value=-torch.inf),
        span_options=_run(first_option, end_option, most_options, len(packed.options)),
        option_outlooks=pad(outlooks.flatten(1), (0, 0, 0, 1), value=-torch.inf),
        option_scores=pad(options["score"], (0, 1)),
        option_states=pad(torch.stack([options["exit"] + 1, options["forward_key"]]), (0, 1)),
        orientations=pad(orientations, (0, 0, 0, 1)),
        edges=torch.cat([pad(edges[:2], (0, 1), value=spare_node), pad(edges[2:], (0, 1))]),
        final_nodes=upload(packed.final_nodes, device),
        distances=distances,
        leads_to=(distances != UNREACHABLE).triu(),
        future=upload(packed.future, device),
        debts=upload(packed.debts, device),
        pair_scores=None if packed.pair_scores is None else upload(packed.pair_scores, device),
        limits=None if packed.limits is None else upload(packed.limits, device),
    )


def make_schedule(packed: Packed, device: torch.device) -> Schedule:
    spans, rings = _reachable(packed.span_windows, device), int(packed.spans["progress"].max())
    arrivals = _arrivals(packed, rings, spans.shape[-1], device)
    return Schedule(spans, _reachable(packed.edge_windows, device), arrivals, rings)


def _reachable(windows: Windows, device: torch.device) -> Tensor:
    by_depth, first, end = (upload(array, device) for array in windows)
    spare = len(by_depth)
    return pad(by_depth, (0, 1), value=spare)[_run(first, end, int((windows.end - windows.first).max()), spare)]


def _arrivals(packed: Packed, rings: int, width: int, device: torch.device) -> Tensor:
    """A span arrives at a stack if it is in the window of the stack that lies its progress back."""
    windows, spare = packed.span_windows, len(packed.spans)
    stacks = np.arange(len(windows.first))
    earliest, latest = windows.first[np.maximum(stacks - rings, 0)], windows.end[np.maximum(stacks - 1, 0)]
    rank = _run(upload(earliest, device), upload(latest, device), int((latest - earliest).max()), spare)
    span = pad(upload(windows.by_depth, device), (0, 1), value=spare)[rank]
    left = upload(stacks, device)[:, None, None] - upload(np.append(packed.spans["progress"], 0), device)[span]
    sentence = torch.arange(len(packed.lengths), device=device)[:, None]
    first, end = (upload(bound, device)[left.clamp(min=0), sentence] for bound in (windows.first, windows.end))
    arrives = (left >= 0) & (rank >= first) & (rank < end)
    slot = torch.where(arrives, left % rings * width + rank - first, rings * width)
    return torch.stack([slot, span, left.clamp(min=0)], 1)


def _run(first: Tensor, end: Tensor, width: int, padding: int) -> Tensor:
    """The indices from `first` up to `end`, [..., width]."""
    indices = first[..., None] + torch.arange(width, device=first.device)
    return torch.where(indices < end[..., None], indices, padding)
