"""Several problems as one set of tensors. Whatever decides a shape is worked out here, on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.ragged import offsets_of
from neureo.search.arrays import UNREACHABLE, Problem
from neureo.search.matching import window


class Windows(NamedTuple):
    """Items sorted by sentence and depth, and the run of them that each stack's hypotheses can reach."""

    first: Tensor  # [sentence, stack]
    end: Tensor
    width: int

    def at(self, stack: int, sentences: int) -> tuple[Tensor, Tensor]:
        return run_of(self.first[:sentences, stack], self.end[:sentences, stack], self.width)


class Spans(NamedTuple):
    """Each [span], numbered through the batch; see SPAN."""

    start: Tensor
    end: Tensor
    progress: Tensor
    entry: Tensor
    gate: Tensor
    gate_node: Tensor
    first_option: Tensor
    end_option: Tensor
    outlooks: Tensor  # [span, backward * 4 + forward]


class Options(NamedTuple):
    """Each [option], numbered through the batch; see OPTION."""

    score: Tensor
    outlook: Tensor
    first_token: Tensor
    end_token: Tensor
    exit: Tensor
    forward_key: Tensor
    orientations: Tensor  # [option, 8]


class Tokens(NamedTuple):
    """Each [token]; see TOKEN."""

    word: Tensor
    state: Tensor
    rest: Tensor


class Edges(NamedTuple):
    start: Tensor
    end: Tensor
    position: Tensor


class Batch(NamedTuple):
    """The sentences are sorted longest first, so those still being translated are always the first ones."""

    lengths: list[int]  # each sentence's last stack
    slack: int  # the widest window
    longest_step: int
    most_options: int  # of one span
    arrivals: int  # the most spans that one stack has to look at for moves that lead to it
    spans: Spans
    span_windows: Windows
    options: Options
    tokens: list[Tokens]  # [language model]
    edges: Edges
    edge_windows: Windows
    final_nodes: Tensor  # [sentence]
    distances: Tensor  # [sentence, node, node]
    future: Tensor  # [sentence, node, node]
    pair_scores: Tensor | None  # [sentence, position + 1, position]; zeros for a sentence without WaW
    has_waw: Tensor  # [sentence]
    debts: Tensor  # [sentence, (at once, deferred), node, node]


def make_batch(problems: Sequence[Problem], device: torch.device) -> Batch:
    def upload(array: np.ndarray) -> Tensor:
        # Indices must be int64, and cost a conversion at each use otherwise.
        return torch.from_numpy(np.array(array, np.int64 if array.dtype == np.int32 else None)).to(device)

    def windows(depths: list[np.ndarray], before: int, after: int) -> tuple[Windows, np.ndarray, np.ndarray]:
        stacks, offsets = np.arange(lengths[0] + 1), offsets_of([len(row) for row in depths])[:-1, None]
        first = offsets + [np.searchsorted(row, stacks - before) for row in depths]
        end = offsets + [np.searchsorted(row, stacks + after, "right") for row in depths]
        return Windows(upload(first), upload(end), int((end - first).max())), first, end

    lengths = [int(problem.graph.depths[-1]) for problem in problems]
    slack = max(window(problem.graph) for problem in problems)
    spans, outlooks, span_depths = _join_spans(problems)
    edges, edge_depths = _join_edges(problems)
    options, tokens = _join_options(problems)
    orientations = np.concatenate([problem.orientations for problem in problems])
    longest_step = int(spans["progress"].max())
    span_windows, first, end = windows(span_depths, slack, slack)
    has_waw = np.array([problem.pair_scores.size > 0 for problem in problems])
    return Batch(
        lengths,
        slack,
        longest_step,
        most_options=int((spans["end_option"] - spans["first_option"]).max()),
        arrivals=int((end - first[:, np.maximum(np.arange(first.shape[1]) + 1 - longest_step, 0)]).max()),
        spans=Spans._make(map(upload, [*(spans[name] for name in Spans._fields[:-1]), outlooks.reshape(-1, 12)])),
        span_windows=span_windows,
        options=Options._make(map(upload, [*(options[name] for name in Options._fields[:-1]), orientations])),
        tokens=[Tokens(*(upload(column[name]) for name in Tokens._fields)) for column in tokens.T],
        edges=Edges(*map(upload, edges)),
        edge_windows=windows(edge_depths, slack, 2 * slack)[0],
        final_nodes=upload(np.array([len(problem.future) - 1 for problem in problems])),
        distances=upload(_padded([problem.graph.distances for problem in problems], UNREACHABLE)),
        future=upload(_padded([problem.future for problem in problems], -np.inf)),
        pair_scores=upload(_padded([_waw_matrix(problem) for problem in problems], 0)) if has_waw.any() else None,
        has_waw=upload(has_waw),
        debts=upload(_padded([problem.debts for problem in problems], 0)),
    )


def run_of(first: Tensor, end: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """The indices from `first` on, [..., width], and which of them lie before `end`. The others are 0."""
    indices = first[..., None] + torch.arange(width, device=first.device)
    valid = indices < end[..., None]
    return indices * valid, valid


def look_up(matrices: Tensor, row: Tensor, column: Tensor) -> Tensor:
    """From each sentence's own matrix. The indices broadcast, and their first dimension is the sentence."""
    index = row * matrices.shape[2] + column
    return matrices[: len(index)].flatten(1).gather(1, index.flatten(1)).view(index.shape)


def _join_spans(problems: Sequence[Problem]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    spans, outlooks, depths = [], [], []
    for problem, base in zip(problems, offsets_of([len(problem.options) for problem in problems]), strict=False):
        depth = problem.graph.depths[problem.spans["start"]]
        order = np.argsort(depth, kind="stable")
        spans.append(problem.spans[order])
        spans[-1]["first_option"] += base
        spans[-1]["end_option"] += base
        outlooks.append(problem.span_outlooks[order])
        depths.append(depth[order])
    return np.concatenate(spans), np.concatenate(outlooks), depths


def _join_options(problems: Sequence[Problem]) -> tuple[np.ndarray, np.ndarray]:
    options = np.concatenate([problem.options for problem in problems])
    bases = offsets_of([len(problem.tokens) for problem in problems])[:-1]
    for name in ("first_token", "end_token"):
        options[name] += np.repeat(bases, [len(problem.options) for problem in problems])
    spare = np.zeros((1, problems[0].tokens.shape[1]), problems[0].tokens.dtype)  # for an empty phrase to point at
    return options, np.concatenate([*(problem.tokens for problem in problems), spare])


def _join_edges(problems: Sequence[Problem]) -> tuple[np.ndarray, list[np.ndarray]]:
    edges, depths = [], []
    for graph in (problem.graph for problem in problems):
        starts = np.repeat(np.arange(len(graph.depths)), np.diff(graph.edge_offsets))
        order = np.argsort(graph.depths[starts], kind="stable")
        edges.append(np.stack([starts, graph.edge_ends, graph.edge_positions])[:, order])
        depths.append(graph.depths[starts][order])
    return np.concatenate(edges, axis=1), depths


def _waw_matrix(problem: Problem) -> np.ndarray:
    """Without a model every step scores 0, from the start's row, since options then leave no last position."""
    return problem.pair_scores if problem.pair_scores.size else np.zeros((1, len(problem.future)), np.float32)


def _padded(arrays: list[np.ndarray], padding: float) -> np.ndarray:
    joined = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0)), padding, arrays[0].dtype)
    for row, array in zip(joined, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return joined
