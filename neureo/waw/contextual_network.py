"""The network of the `contextual` model: word vectors from pieces, an encoder over words, and a pair scorer."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from neureo.waw.settings import EncoderSettings

_LONGEST_JUMP = 20  # longer jumps share its vector
_BLOCK_PAIRS = {"cpu": 2**11}  # on a CPU, a block should stay in the cache
_LARGE_BLOCK = 2**18
_EMBEDDING_SPREAD = 0.1


class PieceEmbedding(nn.Module):
    def __init__(self, count: int, size: int) -> None:
        super().__init__()
        self.table = _embedding(count, size)

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        return self.table(inputs["pieces"])


class ContextualNetwork(nn.Module):
    def __init__(self, pieces: nn.Module, label_count: int, settings: EncoderSettings, jump_length: bool) -> None:
        """`pieces` maps the inputs to one vector per piece, half as wide as the encoder."""
        super().__init__()
        self.pieces = pieces
        self.labels = _embedding(label_count, settings.width // 2)
        self.dropout = RowDropout(settings.dropout)
        self.encoder = BiLstm(settings) if settings.kind == "lstm" else Transformer(settings)
        self.scorer = PairScorer(settings.width, jump_length)

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        labels = self.labels(inputs["labels"]).sum(1)  # [slot, size]
        pieces = self.pieces(inputs).to(labels.dtype)
        words = torch.zeros_like(labels).index_add(0, inputs["piece_slots"], pieces) * inputs["piece_scales"][:, None]
        slots = inputs["window_slots"]
        windows = (words + labels).index_select(0, slots.flatten()).unflatten(0, slots.shape)
        states = self.dropout(self.encoder(self.dropout(windows), inputs["window_lengths"]))
        return self.scorer(states.flatten(0, 1).index_select(0, inputs["slot_cells"]), inputs["i"], inputs["j"])


class RowDropout(nn.Dropout):
    """One mask for all the time steps of a row, which takes far fewer random numbers."""

    def forward(self, states: Tensor) -> Tensor:
        return states * super().forward(torch.ones_like(states[:, :1])) if self.training else states


class BiLstm(nn.Module):
    """Each direction is an LSTM of its own, and the backward one reads each row reversed within its length.

    So padding always comes last and changes nothing, without packed sequences, which need the lengths on the host
    and miss the fused CPU kernels.
    """

    def __init__(self, settings: EncoderSettings) -> None:
        super().__init__()
        sizes = [settings.width // 2] + [settings.width] * (settings.layers - 1)
        self.forwards = nn.ModuleList(nn.LSTM(size, settings.width // 2, batch_first=True) for size in sizes)
        self.backwards = nn.ModuleList(nn.LSTM(size, settings.width // 2, batch_first=True) for size in sizes)
        self.dropout = RowDropout(settings.dropout)

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        rows, time = states.shape[:2]
        cells = torch.arange(rows * time, device=states.device).view(rows, time)
        mirror = (cells[:, :1] + (lengths[:, None] - 1 - cells[:1]) % time).flatten()

        def reverse(values: Tensor) -> Tensor:
            return values.flatten(0, 1).index_select(0, mirror).unflatten(0, (rows, time))

        for depth, (forwards, backwards) in enumerate(zip(self.forwards, self.backwards, strict=True)):
            below = self.dropout(states) if depth else states
            above = torch.cat([forwards(below)[0], reverse(backwards(reverse(below))[0])], 2)
            states = states + above if depth else above
        return states


class Transformer(nn.Module):
    """Attention fades with distance, at another rate in each head, so short training sentences teach long ones."""

    def __init__(self, settings: EncoderSettings) -> None:
        super().__init__()
        width, self._heads = settings.width, 8
        self.neighbours = nn.Conv1d(width // 2, width, kernel_size=3, padding=1)  # tells left from right
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(
                width, self._heads, 2 * width, settings.dropout, nn.SiLU(), batch_first=True, norm_first=True
            )
            for _ in range(settings.layers)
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


class PairScorer(nn.Module):
    """A small network over the two words' states, which are projected once per word, role and direction."""

    def __init__(self, width: int, jump_length: bool) -> None:
        super().__init__()
        self._size = width // 2
        self.roles = nn.Linear(width, 4 * self._size)
        self.jumps = _embedding(2 * _LONGEST_JUMP + 1, self._size) if jump_length else None
        self.output = nn.Sequential(nn.Linear(self._size, width // 8), nn.ReLU(), nn.Linear(width // 8, 1))

    def forward(self, states: Tensor, i: Tensor, j: Tensor) -> Tensor:
        roles = self.roles(states).view(-1, self._size)  # [slot * (i forward, i backward, j forward, j backward), size]
        size = len(i) if self.training else _BLOCK_PAIRS.get(i.device.type, _LARGE_BLOCK)
        return torch.cat([self._score(roles, *block) for block in zip(i.split(size), j.split(size), strict=True)])

    def _score(self, roles: Tensor, i: Tensor, j: Tensor) -> Tensor:
        is_back = j < i
        hidden = roles.index_select(0, 4 * i + is_back)
        hidden += roles.index_select(0, 4 * j + 2 + is_back)
        if self.jumps is not None:
            jumps = (j - i).clamp(-_LONGEST_JUMP, _LONGEST_JUMP) + _LONGEST_JUMP
            hidden += self.jumps.weight.to(hidden.dtype).index_select(0, jumps)
        return self.output(hidden.relu_()).squeeze(1)


def _embedding(count: int, size: int) -> nn.Embedding:
    table = nn.Embedding(count, size)
    nn.init.normal_(table.weight, std=_EMBEDDING_SPREAD)
    return table
