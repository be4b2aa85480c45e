"""The loss of the WaW head."""

import torch
from torch import Tensor
from torch.nn import functional

from neureo.waw.settings_settings import Loss

# A softmax leaves each step's log-odds free to shift, but the decoder knows no coverage and needs a probability
# for each pair alone. A little of the binary loss fixes the shift.
_CALIBRATION_WEIGHT = 0.1


def step_loss(logits: Tensor, steps: Tensor, positives: Tensor, loss: Loss) -> Tensor:
    """The mean loss per step. `steps` gives each pair's step, and `positives` each step's right pair."""
    labels = torch.zeros_like(logits).index_fill_(0, positives, 1)
    binary = functional.binary_cross_entropy_with_logits(logits, labels, reduction="sum") / len(positives)
    if loss == "binary":
        return binary
    shifted = logits - best_of_steps(logits.detach(), steps, positives)[steps]
    totals = logits.new_zeros(len(positives)).index_add(0, steps, shifted.exp())
    return (totals.log() - shifted[positives]).mean() + _CALIBRATION_WEIGHT * binary


def best_of_steps(logits: Tensor, steps: Tensor, positives: Tensor) -> Tensor:
    return logits[positives].scatter_reduce(0, steps, logits, "amax")
