"""Products with one fixed matrix, for a search on the CPU that takes many of them."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

_USUAL_ROWS = 128


class Product:
    """A linear layer over arrays. Where PyTorch has oneDNN it uses that, which is twice as fast on AMD's processors."""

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
