"""Linear layers with 8-bit weights and inputs, several times as fast as 32-bit ones on a CPU with VNNI."""

import numpy as np
import torch
from torch import Tensor, nn

from neureo.kernels import kernel

_LARGEST = np.float32(127)
_MAGNITUDE_BITS = np.int32(0x7FFFFFFF)


def has_fast_int8() -> bool:
    """Elsewhere PyTorch multiplies 8-bit matrices in a plain loop."""
    return bool(torch.backends.mkldnn.is_available() and torch.cpu.get_capabilities().get("avx512_vnni"))


def quantize_linears(module: nn.Module) -> None:
    for name, child in module.named_children():
        if type(child) is nn.Linear:
            setattr(module, name, Int8Linear(child))
        else:
            quantize_linears(child)


class Int8Linear(nn.Module):
    """Each row of the input has a scale of its own, so one token's outliers do not blur the others in its batch."""

    def __init__(self, linear: nn.Linear) -> None:
        super().__init__()
        self.weight, self._scales = _quantized(linear.weight.detach())
        self._bias = (torch.zeros(linear.out_features) if linear.bias is None else linear.bias.detach()).numpy()

    def forward(self, inputs: Tensor) -> Tensor:
        rows, scales = _quantized(inputs.flatten(0, -2))
        products = torch._int_mm(rows, self.weight.T)
        _rescale(products.numpy(), scales, self._scales, self._bias)
        return products.view(torch.float32).unflatten(0, inputs.shape[:-1])


def _quantized(matrix: Tensor) -> tuple[Tensor, np.ndarray]:
    rounded, scales = torch.empty(matrix.shape, dtype=torch.int8), np.empty(len(matrix), np.float32)
    _round_rows(matrix.contiguous().numpy(), rounded.numpy(), scales)
    return rounded, scales


@kernel
def _round_rows(matrix: np.ndarray, rounded: np.ndarray, scales: np.ndarray) -> None:
    # The bits of positive floats sort as integers do, and only a maximum of integers is vectorised.
    bits, scale_bits = matrix.view(np.int32), scales.view(np.int32)
    for row in range(len(matrix)):
        largest = np.int32(0)
        for column in range(matrix.shape[1]):
            largest = max(largest, np.int32(bits[row, column] & _MAGNITUDE_BITS))
        scale_bits[row] = largest
        scales[row] = max(scales[row], np.float32(1e-20)) / _LARGEST
        factor = np.float32(1) / scales[row]
        for column in range(matrix.shape[1]):
            rounded[row, column] = np.int32(np.rint(matrix[row, column] * factor))


@kernel
def _rescale(products: np.ndarray, row_scales: np.ndarray, column_scales: np.ndarray, bias: np.ndarray) -> None:
    """Turn the integers into floats where they lie."""
    line = np.empty(products.shape[1], np.float32)
    floats = products.view(np.float32)
    for row in range(len(products)):
        scale = row_scales[row]
        for column in range(len(line)):
            line[column] = np.float32(products[row, column]) * scale * column_scales[column] + bias[column]
        for column in range(len(line)):
            floats[row, column] = line[column]
