"""The small layers and products that the networks share."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from neureo.core.devices import has_bfloat16

_EMBEDDING_SPREAD = 0.1

_USUAL_ROWS = 128


class RowDropout(nn.Dropout):
    """Drops out with one mask for all the time steps of a row, which takes far fewer random numbers."""

    def forward(self, states: Tensor) -> Tensor:
        return states * super().forward(torch.ones_like(states[:, :1])) if self.training else states


def lstm_states(lstm: nn.Module, inputs: Tensor) -> Tensor:
    """Runs an LSTM, in 32 bits where `bf16-mixed` is not safe for one.

    It fails on a CPU without bfloat16, where other layers emulate that. cuDNN's would run in float16, without the
    loss scaling that keeps small gradients from vanishing.
    """
    kind = inputs.device.type
    is_unsafe = kind == "cuda" or (kind == "cpu" and not has_bfloat16())
    if is_unsafe and torch.is_autocast_enabled(kind) and torch.get_autocast_dtype(kind) == torch.bfloat16:
        with torch.autocast(kind, enabled=False):
            return lstm(inputs.float())[0]
    return lstm(inputs)[0]


def embedding(count: int, size: int) -> nn.Embedding:
    table = nn.Embedding(count, size)
    nn.init.normal_(table.weight, std=_EMBEDDING_SPREAD)
    return table


def rows_of(table: Tensor, index: Tensor) -> Tensor:
    """Returns `table[index]` by way of 32 bits: a row's gradient is a sum, which in 16 bits soon stops growing."""
    return table.float().index_select(0, index.flatten()).unflatten(0, index.shape).to(table.dtype)


def without_words(vectors: Tensor, share: float) -> Tensor:
    """Blanks that share of the vectors, whole. The rest keep their scale, as they are what decoding sees."""
    return vectors * (torch.rand_like(vectors[..., :1]) >= share) if share else vectors


class Product:
    """Multiplies arrays by one fixed matrix, for a search on the CPU that takes many such products.

    Where PyTorch has oneDNN it uses that, which is twice as fast on AMD's processors.
    """

    def __init__(self, weight: Tensor, bias: Tensor | None = None) -> None:
        self._weight, self._bias = weight.detach(), None if bias is None else bias.detach()
        try:  # PyTorch does not document these operations, and may drop them
            self._packed = torch.ops.mkldnn._reorder_linear_weight(self._weight, _USUAL_ROWS)
            self._multiply(self._weight[:1])
        except (AttributeError, RuntimeError):
            self._packed = None

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        # oneDNN compiles a kernel for each shape, so it gets few.
        count = len(rows)
        if padding := -count % (4 if count <= 16 else 16):
            rows = np.concatenate([rows, np.zeros((padding, rows.shape[1]), rows.dtype)])
        return self._multiply(torch.from_numpy(rows)).numpy()[:count]

    def _multiply(self, rows: Tensor) -> Tensor:
        if self._packed is None:
            return functional.linear(rows, self._weight, self._bias)
        return torch.ops.mkldnn._linear_pointwise(rows, self._packed, self._bias, "none", [], "")
