"""Advances the features with neural state inside a step."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.features.neural import NeuralState, State
from neureo.search.gpu.batch import upload
from neureo.search.gpu.packing import Packed
from neureo.search.problem.inputs import Task


@dataclass(frozen=True)
class _Replayable:
    """Advances features whose contexts are tables. It holds nothing of a task, so one graph serves every task."""

    scorers: tuple[NeuralState, ...]
    tensor_counts: tuple[int, ...]  # of each one's state

    def __call__(self, state: State, option: Tensor, is_last: Tensor, *contexts: Any) -> tuple[Tensor, State]:
        tensors = iter(state)
        steps = [
            scorer.advance(context, tuple(islice(tensors, count)), option, is_last)
            for scorer, context, count in zip(self.scorers, contexts, self.tensor_counts, strict=True)
        ]
        return torch.cat([values for values, _ in steps], 1).float(), tuple(part for _, new in steps for part in new)


class NeuralSteps(NamedTuple):
    """A task's networks, for a batch of some of its inputs."""

    networks: Callable[..., tuple[Tensor, State]]
    contexts: tuple[Any, ...]  # the further arguments of `networks`
    start: State  # a row for each sentence
    weights: Tensor  # [value]
    estimates: Tensor  # [option of the task, value]: what candidates were given in place of the networks' values
    first_options: Tensor  # [(in the task, in the batch), sentence, 1]

    @property
    def is_replayable(self) -> bool:
        return isinstance(self.networks, _Replayable)

    def advance(self, state: State, option: Tensor, is_real: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """Return the weighted score of each [sentence, candidate], and the state after it, which has a row for each."""
        in_task, in_batch = self.first_options[:, : len(option)].unbind()
        # An empty place takes its sentence's first option, so a network never sees a row that makes no sense.
        taken = torch.addcmul(in_task, option - in_batch, is_real).flatten()
        values, after = self.networks(state, taken, is_last.expand_as(option).flatten(), *self.contexts)
        # Telling of a value that is not a number would wait on the device. The exact scoring of the result does.
        scores = torch.nan_to_num(torch.mv(values - self.estimates[taken], self.weights), 0.0, 0.0, 0.0)
        return scores.view_as(option), after


def make_neural_steps(task: Task, inputs: np.ndarray, packed: Packed, to_replay: bool) -> NeuralSteps | None:
    """Prepare a task's networks, if it has any. With `to_replay` they are given as tables, if all of them can be."""
    if (networks := task.networks) is None:
        return None
    device, scorers = networks.device, tuple(networks.scorers.values())
    first_options = np.stack([task.problems.bounds["option"][inputs], packed.option_offsets[:-1] + 1])[..., None]
    estimates = upload(task.problems.flat.values[:, networks.columns], device)
    steps = NeuralSteps(
        networks.advance, (), networks.start, networks.weights, estimates, upload(first_options, device)
    )
    parts = zip(scorers, networks.contexts, networks.starts, strict=True) if to_replay else ()
    tables = [found for scorer, context, start in parts if (found := scorer.as_tables(context, start))]
    if len(tables) == len(scorers):
        contexts, starts = zip(*tables, strict=True)
        replayable = _Replayable(scorers, tuple(map(len, starts)))
        steps = steps._replace(networks=replayable, contexts=contexts, start=sum(map(tuple, starts), ()))
    rows = upload(inputs, device)
    return steps._replace(start=tuple(tensor[rows] for tensor in steps.start))
