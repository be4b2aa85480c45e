"""Small parts that the networks share."""

import torch
from torch import Tensor, nn

_EMBEDDING_SPREAD = 0.1


class RowDropout(nn.Dropout):
    """One mask for all the time steps of a row, which takes far fewer random numbers."""

    def forward(self, states: Tensor) -> Tensor:
        return states * super().forward(torch.ones_like(states[:, :1])) if self.training else states


def has_bfloat16() -> bool:
    """Whether the CPU has instructions for it."""
    if hasattr(torch.cpu, "get_capabilities"):
        return bool(torch.cpu.get_capabilities().get("avx512_bf16", False))
    return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()  # all that older releases have


def lstm_states(lstm: nn.Module, inputs: Tensor) -> Tensor:
    """In mixed precision, PyTorch's LSTM fails on a CPU without bfloat16, where its other layers emulate that."""
    if inputs.device.type == "cpu" and torch.is_autocast_enabled("cpu") and not has_bfloat16():
        with torch.autocast("cpu", enabled=False):
            return lstm(inputs.float())[0]
    return lstm(inputs)[0]


def embedding(count: int, size: int) -> nn.Embedding:
    table = nn.Embedding(count, size)
    nn.init.normal_(table.weight, std=_EMBEDDING_SPREAD)
    return table


def rows_of(table: Tensor, index: Tensor) -> Tensor:
    """`table[index]`, by way of 32 bits: the gradient of a row is a sum, and a sum in 16 bits soon stops growing."""
    return table.float().index_select(0, index.flatten()).unflatten(0, index.shape).to(table.dtype)


def without_words(vectors: Tensor, share: float) -> Tensor:
    """Blank that share of the vectors, whole. The rest keep their scale, as they are what decoding sees."""
    return vectors * (torch.rand_like(vectors[..., :1]) >= share) if share else vectors
