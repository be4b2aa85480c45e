"""A small network that learns an encoder's links on a sample, and links the other pairs at a fraction of the cost.

It sees what the HMM makes of a pair's cells as the channels of an image, and the words through a BiLSTM on each side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, relu

from neureo.align.agreement import Posteriors
from neureo.align.training import Sides
from neureo.align.words import ENDINGS, SIZES, Side
from neureo.core.console import tracked
from neureo.core.devices import exact_cudnn

_WIDTH, _CHANNELS, _LAYERS, _HEADS = 48, 16, 3, 4
_FEATURES = 9
_LEAST_STEM_COUNT, _MOST_STEMS = 5, 10_000
_EPOCHS, _FEWEST_STEPS, _PEAK_RATE = 3, 100, 0.006
_BATCH_CELLS = 12_000


class PairBatch(NamedTuple):
    """Pairs of like shape, padded."""

    cells: Tensor  # [pair, source word, target word] indices into the block
    mask: Tensor  # [pair, source word, target word]
    evidence: Tensor  # [(forward, reverse, lexical), pair, source word, target word] logarithms
    source: Tensor  # [pair, source word] forms; 0 is padding
    target: Tensor


def batches(block: Posteriors, sides: Sides) -> list[PairBatch]:
    """The block's pairs, none of which may be empty. They should come sorted by shape."""
    evidence = torch.from_numpy(np.log(np.stack([block.forward, block.reverse, block.lexical]) + 1e-20)).half()
    sentences = [side.forms.select(block.sentences) for side in sides]
    found = []
    for pairs in np.split(
        np.arange(len(block.sentences)), np.flatnonzero(np.diff(block.offsets[:-1] // _BATCH_CELLS)) + 1
    ):
        source, target = (
            nn.utils.rnn.pad_sequence([torch.from_numpy(side.row(pair)) for pair in pairs], batch_first=True)
            for side in sentences
        )
        mask = (source > 0)[:, :, None] & (target > 0)[:, None, :]
        cells = torch.zeros(mask.shape, dtype=torch.int32)
        cells[mask] = torch.arange(block.offsets[pairs[0]], block.offsets[pairs[-1] + 1], dtype=torch.int32)
        found.append(PairBatch(cells, mask, evidence[:, cells], source, target))
    return found


class _SideEncoder(nn.Module):
    """The words of one side in their context."""

    def __init__(self, side: Side) -> None:
        super().__init__()
        counts = np.bincount(side.stems[side.forms.values].ravel(), minlength=side.stems.max() + 1)
        known = np.argsort(-counts, kind="stable")[: min((counts >= _LEAST_STEM_COUNT).sum(), _MOST_STEMS)]
        rows = np.full(len(counts), SIZES + ENDINGS)
        rows[known] += 1 + np.arange(len(known))
        self.rows = nn.Buffer(torch.from_numpy(np.column_stack([side.sizes, SIZES + side.endings, rows[side.stems]])))
        self.embedding = nn.Embedding(SIZES + ENDINGS + 1 + len(known), _WIDTH)
        nn.init.normal_(self.embedding.weight, std=0.1)
        self.linked = nn.Linear(2, _WIDTH)
        self.lstm = nn.LSTM(_WIDTH, _WIDTH, batch_first=True, bidirectional=True)
        self.output = nn.Linear(3 * _WIDTH, 2 * _WIDTH + _CHANNELS)

    def forward(self, forms: Tensor, linked: Tensor) -> tuple[Tensor, Tensor]:
        """Vectors to compare with the other side's, and what each word adds to all its cells."""
        words = self.embedding(self.rows[forms]).sum(2) + self.linked(linked)
        heads, own = self.output(torch.cat([words, self.lstm(words)[0]], 2)).split([2 * _WIDTH, _CHANNELS], 2)
        return heads.unflatten(2, (_HEADS, -1)), own


class _GridLayer(nn.Module):
    """A cell looks at its neighbours, and at its strongest rivals in its row and its column."""

    def __init__(self) -> None:
        super().__init__()
        self.neighbours = nn.Conv2d(_CHANNELS, _CHANNELS, 3, padding=1)
        self.row, self.column = nn.Linear(_CHANNELS, _CHANNELS), nn.Linear(_CHANNELS, _CHANNELS)

    def forward(self, cells: Tensor, mask: Tensor) -> Tensor:
        active = relu(cells) * mask
        near = self.neighbours(active.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        squares = active * active  # their sum follows the maximum, and is quicker
        rivals = self.row((squares.sum(2, True) + 0.01).sqrt()) + self.column((squares.sum(1, True) + 0.01).sqrt())
        return cells + near + rivals


class Student(nn.Module):
    def __init__(self, sides: Sides) -> None:
        """It gets vectors for the stems that are frequent in this text."""
        super().__init__()
        self.source, self.target = map(_SideEncoder, sides)
        self.input = nn.Linear(_FEATURES + _HEADS, _CHANNELS)
        self.layers = nn.ModuleList(_GridLayer() for _ in range(_LAYERS))
        self.output = nn.Linear(_CHANNELS, 1)
        nn.init.zeros_(self.output.weight)  # so it starts from the HMM's answer
        nn.init.zeros_(self.output.bias)

    def forward(self, batch: PairBatch) -> Tensor:
        """[pair, source word, target word] the logits of the links."""
        _, mask, evidence, source, target = (part.to(self.output.weight.device) for part in batch)
        logs = evidence.float().masked_fill(~mask, -50)
        posteriors, lexical = logs[:2].clamp(min=-20).exp(), logs[2] / 2
        forward, reverse = posteriors
        shares = [(mask.cumsum(axis) - 0.5) / mask.sum(axis, True).clamp(min=1) for axis in (1, 2)]
        source_heads, source_own = self.source(source, posteriors.sum(3).permute(1, 2, 0))
        target_heads, target_own = self.target(target, posteriors.sum(2).permute(1, 2, 0))
        features = [
            *(2 * posteriors),
            2 * (forward * reverse).sqrt(),
            *(logs[:2].clamp(min=-15) / 5 + 2),
            lexical.clamp(min=-15) / 4 + 2,
            2 * lexical.softmax(1),
            2 * lexical.softmax(2),
            2 * (shares[0] - shares[1]).abs(),
            *torch.einsum("pihd,pjhd->hpij", source_heads, target_heads),
        ]
        cells = self.input(torch.stack(features, 3)) + source_own[:, :, None] + target_own[:, None]
        inside = mask[..., None].float()
        for layer in self.layers:
            cells = layer(cells, inside)
        return self.output(relu(cells))[..., 0] + ((forward + reverse) / 2).logit(0.002)

    def learn(self, lessons: Sequence[tuple[PairBatch, Tensor]]) -> None:
        """Each lesson is a batch and the chances of its links."""
        epochs = max(_EPOCHS, _FEWEST_STEPS // len(lessons))
        order = torch.cat([torch.randperm(len(lessons)) for _ in range(epochs)]).tolist()
        optimizer = torch.optim.AdamW(self.parameters(), _PEAK_RATE, weight_decay=0.03, fused=True)
        for step, index in enumerate(tracked(order, "Learning from the encoder", unit="batch")):
            optimizer.param_groups[0]["lr"] = _PEAK_RATE * min((step + 1) / 50, 1 - step / len(order))
            logits = self(lessons[index][0])
            chances, mask = lessons[index][1].to(logits), lessons[index][0].mask.to(logits)
            optimizer.zero_grad()
            (binary_cross_entropy_with_logits(logits, chances, mask, reduction="sum") / _BATCH_CELLS * 25).backward()
            nn.utils.clip_grad_norm_(self.parameters(), 1.0)
            optimizer.step()

    @torch.inference_mode()
    def chances(self, block: Posteriors, sides: Sides) -> np.ndarray:
        """[cell] the chances of the block's links."""
        with exact_cudnn(self.output.weight.device):
            logits = [self(batch).cpu()[batch.mask] for batch in batches(block, sides)]
        return torch.cat(logits).sigmoid().double().numpy()
