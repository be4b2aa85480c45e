"""Neural state inside the step."""

import numpy as np
import torch
from torch import Tensor

from neureo.features.neural import State
from neureo.search.batched.batch import upload
from neureo.search.batched.packing import Packed
from neureo.search.problem.inputs import Task


class NeuralSteps:
    """A task's networks, for the batch of some of its inputs."""

    def __init__(self, task: Task, inputs: np.ndarray, packed: Packed) -> None:
        networks, first_options = task.networks, task.problems.bounds["option"][inputs]
        assert networks is not None
        self._networks, device = networks, networks.device
        self.start: State = tuple(tensor[upload(inputs, device)] for tensor in networks.start)
        self._stand_ins = upload(task.problems.flat.values[:, networks.columns], device)  # which candidates have had
        self._first_options = upload(first_options, device)[:, None]
        self._first_in_batch = upload(packed.option_offsets[:-1], device)[:, None]

    def advance(self, state: State, option: Tensor, is_real: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """The weighted score of each [sentence, candidate], and the state after it, which has a row for each."""
        count = len(option)
        # An empty place takes its sentence's first option, so a network never sees a row that makes no sense.
        taken = torch.addcmul(self._first_options[:count], option - self._first_in_batch[:count], is_real).flatten()
        values, after = self._networks.advance(state, taken, is_last.expand_as(option).flatten())
        # Telling of a value that is not a number would wait on the device. The exact scoring of the result does.
        scores = torch.nan_to_num(torch.mv(values - self._stand_ins[taken], self._networks.weights), 0.0, 0.0, 0.0)
        return scores.view_as(option), after
