"""The network over template features: linear for `logistic`, wide and deep for `embedding`."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_HIDDEN = 64
_DROPOUT = 0.1
_INITIAL_SPREAD = 0.01


class TemplateNetwork(nn.Module):
    """Scores a pair by the sum of its features' weights, plus a small network over their embeddings if any."""

    def __init__(self, feature_count: int, embedding_size: int) -> None:
        super().__init__()
        self.table = FeatureTable(feature_count, 1 + embedding_size, mode="sum")
        self.bias = nn.Parameter(torch.zeros(1))
        self.deep = None
        if embedding_size:
            self.deep = nn.Sequential(
                nn.Dropout(_DROPOUT), nn.Linear(embedding_size, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, 1)
            )

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        pooled = _SumOfRows.apply(self.table.weight, inputs, self.table.sparse)  # [pair, 1 + embedding]
        wide = pooled[:, 0] + self.bias
        return wide if self.deep is None else wide + self.deep(pooled[:, 1:]).squeeze(1)


class FeatureTable(nn.EmbeddingBag):
    """Holds a row for each feature: its weight in the linear model, then its embedding, if there is one.

    DDP expects sparse gradients only from an EmbeddingBag whose `sparse` is set.
    """

    def reset_parameters(self) -> None:
        nn.init.zeros_(self.weight[:, 0])
        nn.init.normal_(self.weight[:, 1:], std=_INITIAL_SPREAD)


class _SumOfRows(torch.autograd.Function):
    """Sums the rows of each pair's features.

    The gradient is the same sum over the transposed lists, which the reader has made. EmbeddingBag's own would
    write a row for every occurrence of a feature.
    """

    @staticmethod
    def forward(context: Any, table: Tensor, inputs: Mapping[str, Tensor], sparse: bool) -> Tensor:
        context.inputs, context.sparse, context.shape = inputs, sparse, table.shape
        return _sum_rows(table.detach(), inputs["features"], inputs["feature_offsets"])

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        inputs, shape = context.inputs, context.shape
        if shape[1] == 1:  # single weights are quicker to add up where they fall than to sort
            features, counts = inputs["features"], inputs["feature_offsets"].diff()
            values = gradients[0][:, 0].repeat_interleave(counts, output_size=len(features))
            return values.new_zeros(shape[0]).index_add_(0, features, values)[:, None], None, None
        rows = _sum_rows(gradients[0].contiguous(), inputs["pairs"], inputs["pair_offsets"])
        if not context.sparse:
            return rows.new_zeros(shape).index_copy_(0, inputs["distinct"], rows), None, None
        indices = inputs["distinct"][None]
        return torch.sparse_coo_tensor(indices, rows, shape, is_coalesced=True, check_invariants=False), None, None


def _sum_rows(table: Tensor, rows: Tensor, offsets: Tensor) -> Tensor:
    return functional.embedding_bag(rows, table, offsets, mode="sum", include_last_offset=True)
