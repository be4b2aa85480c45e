"""Neural state inside the step."""

import numpy as np
import torch
from torch import Tensor

from neureo.features.neural import State
from neureo.search.batched.batch import upload
from neureo.search.batched.packing import Packed
from neureo.search.neural.states import Networks


class NeuralSteps:
    """A task's networks, for the batch of some of its inputs."""

    def __init__(self, networks: Networks, inputs: np.ndarray, first_options: np.ndarray, packed: Packed) -> None:
        """`first_options` are those of `inputs` in the task's numbering."""
        self._networks, device = networks, networks.device
        self.start: State = tuple(tensor[upload(inputs, device)] for tensor in networks.start)
        self._first_options = upload(first_options, device)[:, None]
        self._first_in_batch = upload(packed.option_offsets[:-1], device)[:, None]

    def advance(self, state: State, option: Tensor, is_real: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """The weighted score of each [sentence, candidate], and the state after it, which has a row for each."""
        count = len(option)
        # An empty place takes its sentence's first option, so a network never sees a row that makes no sense.
        option = (option - self._first_in_batch[:count]) * is_real + self._first_options[:count]
        values, after = self._networks.advance(state, option.flatten(), is_last.expand_as(option).flatten())
        # Telling of a value that is not a number would wait on the device. The exact scoring of the result does.
        scores = torch.nan_to_num((values * self._networks.weights).sum(1), 0.0, 0.0, 0.0)
        return scores.view_as(option), after
