"""The `contextual` WaW network and its loss: word vectors from pieces, an encoder over words, and a pair scorer."""

from collections.abc import Mapping
from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from neureo.core.devices import exact_cudnn
from neureo.waw.networks.encoders import Encoder
from neureo.waw.networks.layers import RowDropout, embedding, rows_of, without_words
from neureo.waw.settings import Loss

_LONGEST_JUMP = 20  # longer jumps share its vector
_BLOCK_PAIRS = {"cpu": 2**11}  # on a CPU, a block should stay in the cache
_LARGE_BLOCK = 2**18

# A softmax leaves each step's log-odds free to shift, but the decoder knows no coverage and needs a probability
# for each pair alone. A little of the binary loss fixes the shift.
_CALIBRATION_WEIGHT = 0.1


class PieceEmbedding(nn.Module):
    def __init__(self, count: int, size: int) -> None:
        super().__init__()
        self.table = embedding(count, size)

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        return self.table(inputs["pieces"])


class ContextualNetwork(nn.Module):
    """Scores word pairs in context. A sentence of J words has J + 1 slots: its start, and its words."""

    paces: ClassVar[Mapping[str, float]] = {}  # the weights whose learning rate is a multiple of the others'

    def __init__(
        self,
        pieces: nn.Module,
        label_count: int,
        encoder: Encoder,
        jump_length: bool = True,
        dropout: float = 0.0,
        word_dropout: float = 0.0,
    ) -> None:
        """Builds the network. `pieces` maps the inputs to one vector per piece, of the encoder's input size."""
        super().__init__()
        self.pieces = pieces
        self.labels = embedding(label_count, encoder.input_size)
        self.dropout, self._word_dropout = RowDropout(dropout), word_dropout
        self.encoder = encoder
        self.scorer = PairScorer(encoder.width, jump_length)

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        """Returnsthe log-odds of each pair of slots `inputs["i"]` and `inputs["j"]`."""
        return self.score_pairs(self.encode(inputs), inputs)

    def encode(self, inputs: Mapping[str, Tensor]) -> Tensor:
        """Returnseach slot's state: the encoder's output, and then its input, which says best what the word is."""
        labels = self.labels(inputs["labels"]).sum(1)  # [slot, size]
        pieces = self.pieces(inputs).to(labels.dtype)
        words = torch.zeros_like(labels).index_add(0, inputs["piece_slots"], pieces) * inputs["piece_scales"][:, None]
        words = without_words(words, self._word_dropout * self.training)
        windows = self.dropout(rows_of(words + labels, inputs["window_slots"]))
        with exact_cudnn(windows.device, self.training):
            states = self.dropout(self.encoder(windows, inputs["window_lengths"]))
        return rows_of(torch.cat([states, windows], 2).flatten(0, 1), inputs["slot_cells"])

    def score_pairs(self, states: Tensor, inputs: Mapping[str, Tensor]) -> Tensor:
        return self.scorer(states[:, : self.encoder.width], inputs["i"], inputs["j"])

    def further_losses(self, states: Tensor, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Returnsthe losses of any other heads on the encoder's states, by name."""
        return {}


class PairScorer(nn.Module):
    """Scores two words by their states, which are projected once per word, role and direction."""

    def __init__(self, width: int, jump_length: bool) -> None:
        super().__init__()
        self._size = width // 2
        self.roles = nn.Linear(width, 4 * self._size)
        self.jumps = embedding(2 * _LONGEST_JUMP + 1, self._size) if jump_length else None
        self.output = nn.Sequential(nn.Linear(self._size, width // 8), nn.ReLU(), nn.Linear(width // 8, 1))

    def forward(self, states: Tensor, i: Tensor, j: Tensor) -> Tensor:
        # [slot * (i forward, i backward, j forward, j backward), size]
        roles = self.roles(states).float().view(-1, self._size)
        if self.training or torch.compiler.is_compiling():
            return self._score(roles, i, j)
        size = _BLOCK_PAIRS.get(i.device.type, _LARGE_BLOCK)
        return torch.cat([self._score(roles, *block) for block in zip(i.split(size), j.split(size), strict=True)])

    def _score(self, roles: Tensor, i: Tensor, j: Tensor) -> Tensor:
        is_back = j < i
        hidden = rows_of(roles, 4 * i + is_back)
        hidden += rows_of(roles, 4 * j + 2 + is_back)
        if self.jumps is not None:
            jumps = (j - i).clamp(-_LONGEST_JUMP, _LONGEST_JUMP) + _LONGEST_JUMP
            hidden += rows_of(self.jumps.weight, jumps)
        return self.output(hidden.to(self.roles.weight.dtype).relu_()).squeeze(1)


def step_loss(logits: Tensor, steps: Tensor, positives: Tensor, loss: Loss) -> Tensor:
    """Returns the mean loss per step. `steps` gives each pair's step, and `positives` each step's right pair."""
    labels = torch.zeros_like(logits).index_fill_(0, positives, 1)
    binary = functional.binary_cross_entropy_with_logits(logits, labels, reduction="sum") / len(positives)
    if loss == "binary":
        return binary
    shifted = logits - best_of_steps(logits.detach(), steps, positives)[steps]
    totals = logits.new_zeros(len(positives)).index_add(0, steps, shifted.exp())
    return (totals.log() - shifted[positives]).mean() + _CALIBRATION_WEIGHT * binary


def best_of_steps(logits: Tensor, steps: Tensor, positives: Tensor) -> Tensor:
    return logits[positives].scatter_reduce(0, steps, logits, "amax")
