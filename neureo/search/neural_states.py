"""Holds and advances the neural states of hypotheses."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor

from neureo.core.arrays import Ragged
from neureo.core.errors import NeureoError
from neureo.features.neural import NeuralState, State, padded
from neureo.features.options import Options
from neureo.search.weights import Features

Advance = Callable[[State, Tensor, Tensor], tuple[Tensor, State]]
_Shapes = tuple[tuple[int, ...], ...]  # of one row of each tensor


class Shapes:
    """Lets a state's tensors change their shape from step to step, as those do that keep a history by `cat`.

    The engines see every tensor padded to one shape, and a last tensor that numbers each row's true shapes. A network
    never sees padding: it is called once for each group of rows whose shapes are alike.
    """

    def __init__(self, start: State) -> None:
        self._known = [_shapes_of(start)]
        self._room = self._known[0]

    def advance(self, advance: Advance, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """Call `advance` on a state that ends in the numbers of its shapes. While all are alike, nothing waits."""
        tensors, numbers = state[:-1], state[-1]
        if len(self._known) == 1:
            values, after = advance(tensors, option, is_last)
            if _shapes_of(after) == self._known[0]:
                return values, (*after, numbers)
            return self._joined([(torch.arange(len(option), device=option.device), values, after)], numbers)
        groups = []
        for number in numbers.unique().tolist():
            rows = (numbers == number).nonzero()[:, 0]
            own = (_corner(tensor, shape)[rows] for tensor, shape in zip(tensors, self._known[number], strict=True))
            groups.append((rows, *advance(tuple(own), option[rows], is_last[rows])))
        return self._joined(groups, numbers)

    def _joined(self, groups: list[tuple[Tensor, Tensor, State]], numbers: Tensor) -> tuple[Tensor, State]:
        numbers = torch.empty_like(numbers)
        for rows, _, after in groups:
            numbers[rows] = self._number(_shapes_of(after))
        _, some_values, some_state = groups[0]
        values = some_values.new_empty(len(numbers), some_values.shape[1])
        state = [like.new_zeros(len(numbers), *room) for like, room in zip(some_state, self._room, strict=True)]
        for rows, its_values, after in groups:
            values[rows] = its_values
            for whole, tensor in zip(state, after, strict=True):
                _corner(whole, tensor.shape[1:])[rows] = tensor
        return values, (*state, numbers)

    def _number(self, shapes: _Shapes) -> int:
        if shapes not in self._known:
            self._known.append(shapes)
            # Room doubles, so the engines seldom have to move what they keep.
            self._room = tuple(
                tuple(old if old >= new else max(2 * old, new) for old, new in zip(room, shape, strict=True))
                for room, shape in zip(self._room, shapes, strict=True)
            )
        return self._known.index(shapes)


def _shapes_of(state: State) -> _Shapes:
    return tuple(tuple(tensor.shape[1:]) for tensor in state)


def _corner(tensor: Tensor, shape: tuple[int, ...]) -> Tensor:
    return tensor[(slice(None), *map(slice, shape))]


class Networks:
    """A model's features with neural state, as one step function. Options are numbered as in `Options`."""

    most_rows = 2**13  # of the derivations that are scored at once

    def __init__(self, scorers: Mapping[str, NeuralState], features: Features, options: Options) -> None:
        self.scorers = scorers
        self.device = next(iter(scorers.values())).device
        with torch.inference_mode():
            started = [scorer.start(options) for scorer in scorers.values()]
        self.contexts = [context for context, _ in started]
        self.starts = [
            _checked(name, state, len(options.inputs)) for name, (_, state) in zip(scorers, started, strict=True)
        ]
        tensors = tuple(tensor for state in self.starts for tensor in state)
        self._shapes = Shapes(tensors)
        # A row for each input.
        self.start: State = (*tensors, torch.zeros(len(options.inputs), dtype=torch.int64, device=self.device))
        self.columns = np.r_[tuple(features.places[name] for name in scorers)]
        self.weights = torch.tensor(features.row_weights()[self.columns], dtype=torch.float32, device=self.device)

    @property
    def working_bytes(self) -> int:
        """The bytes that `advance` takes for each row."""
        parts = zip(self.scorers.values(), self.contexts, self.starts, strict=True)
        return sum(scorer.working_bytes(context, state) for scorer, context, state in parts)

    def advance(self, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """Return the values [row, value] of taking each option, and the state after it."""
        with torch.inference_mode():
            return self._shapes.advance(self._advance, state, option, is_last)

    def step(self, state: State, rows: np.ndarray, option: np.ndarray, is_last: np.ndarray) -> tuple[np.ndarray, State]:
        """Do `advance` for a search on the host, from the given rows of a state."""
        index, *arguments = (torch.from_numpy(array).to(self.device) for array in (rows, option, is_last))
        values, after = self.advance(tuple(tensor.index_select(0, index) for tensor in state), *arguments)
        if not np.isfinite(on_host := values.cpu().numpy()).all():
            raise NeureoError(f"A value of {' or '.join(self.scorers)} is not a number. Mend or retrain the feature.")
        return on_host, after

    def score(self, derivations: Ragged, inputs: np.ndarray) -> np.ndarray:
        """Return the values [derivation, value] of whole derivations. Those that start alike share that work."""
        totals = np.zeros((derivations.row_count, len(self.columns)))
        for first in range(0, len(totals), self.most_rows):
            part = slice(first, first + self.most_rows)
            state, rows, lengths = self.start, inputs[part].astype(np.int64), derivations.lengths[part]
            for step in range(lengths.max()):
                going = np.flatnonzero(lengths > step)
                option = derivations.values[derivations.offsets[first + going] + step].astype(np.int64)
                _, firsts, places = np.unique(rows[going] << 32 | option, return_index=True, return_inverse=True)
                distinct = going[firsts]
                values, state = self.step(state, rows[distinct], option[firsts], lengths[distinct] == step + 1)
                totals[first + going] += values[places]
                rows[going] = places
        return totals

    def _advance(self, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        values: list[Tensor] = []
        after: list[Tensor] = []
        for (name, scorer), context, start in zip(self.scorers.items(), self.contexts, self.starts, strict=True):
            its_values, its_state = scorer.advance(context, state[len(after) :][: len(start)], option, is_last)
            if its_values.shape != (shape := (len(option), len(scorer.start_weights))):
                raise NeureoError(f"The feature {name} gave values of shape {tuple(its_values.shape)}. Give {shape}.")
            values.append(its_values.float())
            after.extend(_checked(name, its_state, len(option), start))
        return torch.cat(values, 1), tuple(after)


class StatePool:
    """The states of a search on the host, each in a row that it keeps for as long as it is needed."""

    def __init__(self, start: State) -> None:
        self.state = tuple(tensor.clone() for tensor in start)

    def add(self, state: State, chosen: np.ndarray, in_use: np.ndarray) -> np.ndarray:
        """Put the chosen rows of a new state into rows that are not in use, and return those."""
        count, size = len(chosen), len(self.state[0])
        if size < len(in_use) + count:
            size = 2 * (len(in_use) + count)
        is_free = np.ones(size, bool)
        is_free[in_use] = False
        rows = np.flatnonzero(is_free)[:count]
        index, taken = (torch.from_numpy(array).to(state[0].device) for array in (rows, chosen))
        self.state = tuple(
            padded(kept.to(new.dtype), (size, *new.shape[1:])).index_copy_(0, index, new.index_select(0, taken))
            for kept, new in zip(self.state, state, strict=True)
        )
        return rows


def _checked(name: str, state: State, rows: int, start: State | None = None) -> State:
    if not isinstance(state, tuple | list) or not all(
        torch.is_tensor(each) and each.shape[:1] == (rows,) for each in state
    ):
        raise NeureoError(f"The feature {name} gave no fit state. Give a tuple of tensors, each with {rows} rows.")
    if start is not None and [each.dim() for each in state] != [each.dim() for each in start]:
        raise NeureoError(
            f"The feature {name} changed how many tensors or dimensions its state has. Only sizes may change."
        )
    return tuple(state)
