"""The host's part of a batch: problems joined into a few arrays, and everything that decides a tensor's shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import offsets_of
from neureo.search.problem.arrays import UNREACHABLE, Problem
from neureo.search.problem.matching import window


class StackWindows(NamedTuple):
    """The spans or edges that each stack's hypotheses can reach, as runs of `by_depth`."""

    by_depth: np.ndarray  # [item]: sorted by sentence, and by the depth of their start
    first: np.ndarray  # [stack, sentence]
    end: np.ndarray


class Packed(NamedTuple):
    """Several problems joined. Records still count within their own problem, and matrices have a spare last node."""

    lengths: list[int]  # each sentence's last stack, longest first
    slack: int  # the widest window
    spans: np.ndarray
    span_estimates: np.ndarray
    span_sentences: np.ndarray
    span_windows: StackWindows
    options: np.ndarray
    option_offsets: np.ndarray  # [sentence + 1]
    orientations: np.ndarray
    tokens: np.ndarray
    first_tokens: np.ndarray  # [model, option], through the batch
    token_counts: np.ndarray  # [model, option]
    edges: np.ndarray  # [(start, end, position), edge]
    edge_windows: StackWindows
    final_nodes: np.ndarray
    distances: np.ndarray
    future: np.ndarray
    future_distortion: np.ndarray
    pair_scores: np.ndarray | None  # zeros for a sentence without WaW
    limits: np.ndarray | None  # [(start, wall, end), limit, sentence]; zeros limit nothing


def pack(problems: Sequence[Problem]) -> Packed:
    graphs = [problem.graph for problem in problems]
    lengths, slack = [int(graph.depths[-1]) for graph in graphs], max(map(window, graphs))
    node_counts = np.array([len(graph.depths) for graph in graphs])
    nodes, first_nodes = int(node_counts.max()) + 1, offsets_of(node_counts)
    depths = np.concatenate([graph.depths for graph in graphs])

    def windows(sentences: np.ndarray, starts: np.ndarray, ahead: int) -> StackWindows:
        stride = lengths[0] + slack + ahead + 1  # no window reaches another sentence's keys
        keys = sentences * stride + depths[first_nodes[sentences] + starts]
        by_depth = np.argsort(keys, kind="stable")
        keys, stacks = keys[by_depth], np.arange(len(problems))[:, None] * stride + np.arange(lengths[0] + 1)
        return StackWindows(by_depth, keys.searchsorted(stacks - slack).T, keys.searchsorted(stacks + ahead, "right").T)

    spans, span_sentences = _joined([problem.spans for problem in problems]), _owners([p.spans for p in problems])
    edge_ends = [graph.edge_ends for graph in graphs]
    edges = [
        np.concatenate([np.arange(len(graph.depths)).repeat(np.diff(graph.edge_offsets)) for graph in graphs]),
        np.concatenate(edge_ends),
        np.concatenate([graph.edge_positions for graph in graphs]),
    ]
    first_tokens = offsets_of([len(problem.tokens) for problem in problems])
    token_offsets = [problem.token_offsets + first for problem, first in zip(problems, first_tokens, strict=False)]
    firsts = np.concatenate([offsets[:, :-1] for offsets in token_offsets], axis=1)
    # Without WaW every step scores 0 from the start's row, since options then leave no last position.
    words = max(nodes, *(len(problem.pair_scores) for problem in problems))
    has_waw = any(problem.pair_scores.size for problem in problems)
    return Packed(
        lengths,
        slack,
        spans,
        np.concatenate([problem.span_estimates for problem in problems]),
        span_sentences,
        windows(span_sentences, spans["start"], slack),
        _joined([problem.options for problem in problems]),
        offsets_of([len(problem.options) for problem in problems]),
        np.concatenate([problem.orientations for problem in problems]),
        _joined([problem.tokens for problem in problems]),
        firsts,
        np.concatenate([offsets[:, 1:] for offsets in token_offsets], axis=1) - firsts,
        np.stack(edges),
        windows(_owners(edge_ends), edges[0], 2 * slack),
        node_counts - 1,
        _padded([graph.distances for graph in graphs], nodes, UNREACHABLE),
        _padded([problem.future for problem in problems], nodes, -np.inf),
        _padded([problem.future_distortion for problem in problems], nodes, 0),
        _padded([problem.pair_scores for problem in problems], words, 0) if has_waw else None,
        _padded_limits(problems),
    )


def _joined(records: list[np.ndarray]) -> np.ndarray:
    """Join records as bytes, which is many times faster than field by field."""
    return np.concatenate([array.view(np.uint8) for array in records]).view(records[0].dtype)


def _owners(arrays: list[np.ndarray]) -> np.ndarray:
    """Return which of the arrays each item comes from, once they are joined."""
    return np.arange(len(arrays)).repeat([len(array) for array in arrays])


def _padded_limits(problems: Sequence[Problem]) -> np.ndarray | None:
    if not (most := max(len(problem.limits) for problem in problems)):
        return None
    joined = np.zeros((3, most, len(problems)), np.int64)
    for sentence, problem in enumerate(problems):
        joined[:, : len(problem.limits), sentence] = problem.limits.view(np.int32).reshape(-1, 3).T
    return joined


def _padded(matrices: list[np.ndarray], size: int, padding: float) -> np.ndarray:
    joined = np.full((len(matrices), *matrices[0].shape[:-2], size, size), padding, matrices[0].dtype)
    for row, matrix in zip(joined, matrices, strict=True):
        row[..., : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return joined
