"""Linear layers in 8-bit integers, which an x86 CPU multiplies twice as fast as floats, and with VNNI faster still."""

import numpy as np
import torch
from torch import Tensor, nn

from neureo.core.kernels import kernel

# Without VNNI, two products are summed in 16 bits. Weights of 7 bits cannot overflow that.
_LARGEST_INPUT, _LARGEST_WEIGHT, _INPUT_ZERO = 127, 63, 128
_SMALLEST_COLUMN = 0.01
_MAGNITUDE_BITS = np.int32(0x7FFFFFFF)


def has_fast_int8() -> bool:
    """The operators are those of PyTorch's compiler, and no promise of its. So they are tried first."""
    if torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        return False
    linear, inputs = nn.Linear(64, 1), torch.ones(1, 64)
    nn.init.ones_(linear.weight)
    try:
        return torch.allclose(Int8Linear(linear, inputs)(inputs), linear(inputs))
    except (AttributeError, RuntimeError):
        return False


@torch.no_grad()
def quantize_linears(network: nn.Module, **probe: Tensor) -> None:
    """The network is run once on `probe`, to see which columns of each layer's input are large."""
    linears = {name: module for name, module in network.named_modules() if type(module) is nn.Linear}
    seen: dict[nn.Module, tuple[Tensor, ...]] = {}
    hooks = [linear.register_forward_pre_hook(seen.__setitem__) for linear in linears.values()]
    network(**probe)
    for hook in hooks:
        hook.remove()
    for name, linear in linears.items():
        if linear in seen:
            parent, _, own = name.rpartition(".")
            setattr(network.get_submodule(parent), own, Int8Linear(linear, seen[linear][0]))


class Int8Linear(nn.Module):
    """Each row of the input has a scale of its own, so one token's outliers do not blur the others in its batch.

    A Transformer also has a few columns that are always large. Half of their excess moves into the weights.
    """

    def __init__(self, linear: nn.Linear, usual_inputs: Tensor) -> None:
        super().__init__()
        weight = linear.weight.detach()
        self._damping = (_column_sizes(weight) / _column_sizes(usual_inputs)).sqrt()
        self.weight, self._scales = _quantized(weight / self._damping, torch.int8, _LARGEST_WEIGHT, 0)
        self._packed = torch.ops.onednn.qlinear_prepack(self.weight, None)
        self._zeros = torch.zeros(linear.out_features, dtype=torch.int64)
        self._bias = torch.zeros(linear.out_features) if linear.bias is None else linear.bias.detach()

    def forward(self, inputs: Tensor) -> Tensor:
        rows, scales = _quantized(inputs.flatten(0, -2) * self._damping, torch.uint8, _LARGEST_INPUT, _INPUT_ZERO)
        products = torch.ops.onednn.qlinear_pointwise(
            rows, 1.0, _INPUT_ZERO, self._packed, self._scales, self._zeros, None, 1.0, 0, torch.float32, "none", [], ""
        )
        return torch.addcmul(self._bias, products, scales[:, None], out=products).unflatten(0, inputs.shape[:-1])


def _column_sizes(values: Tensor) -> Tensor:
    return values.flatten(0, -2).square().mean(0).sqrt().clamp(min=_SMALLEST_COLUMN)


def _quantized(matrix: Tensor, kind: torch.dtype, largest: int, zero: int) -> tuple[Tensor, Tensor]:
    rounded, scales = torch.empty(matrix.shape, dtype=kind), torch.empty(len(matrix))
    _round_rows(matrix.contiguous().numpy(), np.float32(largest), np.int32(zero), rounded.numpy(), scales.numpy())
    return rounded, scales


@kernel
def _round_rows(matrix: np.ndarray, top: np.float32, zero: np.int32, rounded: np.ndarray, scales: np.ndarray) -> None:
    # The bits of positive floats sort as integers do, and only a maximum of integers is vectorised.
    bits, scale_bits = matrix.view(np.int32), scales.view(np.int32)
    for row in range(len(matrix)):
        largest = np.int32(0)
        for column in range(matrix.shape[1]):
            largest = max(largest, np.int32(bits[row, column] & _MAGNITUDE_BITS))
        scale_bits[row] = largest
        scales[row] = max(scales[row], np.float32(1e-20)) / top
        factor = np.float32(1) / scales[row]
        for column in range(matrix.shape[1]):
            rounded[row, column] = np.int32(np.rint(matrix[row, column] * factor)) + zero
