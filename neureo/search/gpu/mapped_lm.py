"""Looks up a packed n-gram model on a CPU, in its mapped file. Any other device needs it unpacked."""

import numpy as np
import torch
from torch import Tensor

from neureo.core.kernels import lean_kernel
from neureo.lm.lookup import LmArrays, advance
from neureo.lm.table import LmTable
from neureo.text.vocabulary import BEGIN


class MappedLm:
    def __init__(self, lm: LmTable) -> None:
        self._arrays, self.begin_state = lm.arrays, int(lm.arrays.unigrams["state"][BEGIN])

    def advance(self, state: Tensor, word: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log probability of each word in its state, and the state after it."""
        shape = torch.broadcast_shapes(state.shape, word.shape)
        states, words = (torch.empty(shape, dtype=torch.int64).copy_(given) for given in (state, word))
        scores = torch.empty(shape, dtype=torch.float32)
        _advance_all(self._arrays, *(tensor.view(-1).numpy() for tensor in (states, words, scores)))
        return scores, states


@lean_kernel
def _advance_all(lm: LmArrays, states: np.ndarray, words: np.ndarray, scores: np.ndarray) -> None:
    for row in range(len(states)):
        scores[row], states[row] = advance(lm, states[row], words[row])
