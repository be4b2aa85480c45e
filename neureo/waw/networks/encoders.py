"""Encoders turn the vectors of a sentence's words into their states."""

import math

import torch
from torch import Tensor, nn

from neureo.waw.networks.layers import RowDropout, lstm_states, rows_of


class Encoder(nn.Module):
    """The base of every encoder. A user's gets `input_size` and `width` by name, beside its `init_args`."""

    def __init__(self, input_size: int, width: int) -> None:
        super().__init__()
        self.input_size, self.width = input_size, width

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        """Maps [row, time, input_size] to [row, time, width]. What lies past a row's length must change nothing."""
        raise NotImplementedError


class BiLstm(Encoder):
    """A bidirectional LSTM with residual layers.

    Each direction is an LSTM of its own, and the backward one reads each row reversed within its length. So padding
    always comes last and changes nothing, without packed sequences, which need the lengths on the host and miss the
    fused CPU kernels.
    """

    def __init__(self, input_size: int, width: int, layers: int = 2, dropout: float = 0.0) -> None:
        super().__init__(input_size, width)
        sizes = [input_size] + [width] * (layers - 1)
        self.forwards = nn.ModuleList(nn.LSTM(size, width // 2, batch_first=True) for size in sizes)
        self.backwards = nn.ModuleList(nn.LSTM(size, width // 2, batch_first=True) for size in sizes)
        self.dropout = RowDropout(dropout)

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        rows, time = states.shape[:2]
        cells = torch.arange(rows * time, device=states.device).view(rows, time)
        from_end = lengths[:, None] - 1 - cells[:1]
        mirror = torch.where(from_end >= 0, cells[:, :1] + from_end, cells)

        def reverse(values: Tensor) -> Tensor:
            return rows_of(values.flatten(0, 1), mirror)

        for depth, (forwards, backwards) in enumerate(zip(self.forwards, self.backwards, strict=True)):
            below = self.dropout(states) if depth else states
            above = torch.cat([lstm_states(forwards, below), reverse(lstm_states(backwards, reverse(below)))], 2)
            states = states + above if depth else above
        return states


class Transformer(Encoder):
    """A Transformer encoder without position vectors.

    Attention fades with distance, at another rate in each head, so short training sentences teach long ones.
    """

    def __init__(self, input_size: int, width: int, layers: int = 2, dropout: float = 0.0) -> None:
        super().__init__(input_size, width)
        self._heads = 8
        self.neighbours = nn.Conv1d(input_size, width, kernel_size=3, padding=1)  # tells left from right
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(
                width, self._heads, 2 * width, dropout, nn.SiLU(), batch_first=True, norm_first=True
            )
            for _ in range(layers)
        )
        self.norm = nn.LayerNorm(width)

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        positions = torch.arange(states.shape[1], device=states.device)
        is_padding = positions >= lengths[:, None]  # [row, time]
        states = self.neighbours(states.masked_fill(is_padding[:, :, None], 0).transpose(1, 2)).transpose(1, 2)
        # Even heads look left and odd heads right.
        heads = torch.arange(self._heads, device=states.device)[:, None, None]
        distances = (positions[:, None] - positions) * (1 - 2 * (heads % 2))  # [head, query, key]
        bias = torch.where(distances >= 0, -distances * 0.25 ** (heads // 2), -1e4)
        bias = bias.masked_fill(is_padding[:, None, None, :], -math.inf).flatten(0, 1)
        for layer in self.layers:
            states = layer(states, bias)
        return self.norm(states)
