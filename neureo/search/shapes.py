"""Neural states whose tensors change their shape from step to step, as one does that keeps its history by `cat`.

The engines see every tensor padded to one shape, and a last tensor that numbers each row's true shapes. A network never
sees padding: it is called once for each group of rows whose shapes are alike.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from neureo.features.neural import State

Advance = Callable[[State, Tensor, Tensor], tuple[Tensor, State]]
_Shapes = tuple[tuple[int, ...], ...]  # of one row of each tensor


class Shapes:
    def __init__(self, start: State) -> None:
        self._known = [_shapes_of(start)]
        self._room = self._known[0]

    def advance(self, advance: Advance, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """`advance`, on a state that ends in the numbers of its shapes. While all are alike, nothing is waited for."""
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
            for padded, tensor in zip(state, after, strict=True):
                _corner(padded, tensor.shape[1:])[rows] = tensor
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
