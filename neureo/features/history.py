"""A history that grows with each step, such as the keys and values of attention, and that search never copies."""

import torch
from torch import Tensor

from neureo.features.neural import padded


class History:
    """The entries of all the hypotheses of some inputs. Each is written once, and shared by all that follow from it.

    Make one in `NeuralState.start`, as part of the context. The state then holds only `newest`: for each row, the
    number of its newest entry, or 0 before the first.
    """

    def __init__(self, *shape: int, dtype: torch.dtype = torch.float32, device: torch.device | str = "cpu") -> None:
        """`shape` is that of one entry."""
        self._entries = torch.zeros(1, *shape, dtype=dtype, device=device)
        # [entry, age]: its own number, then those of the entries before it, then 0
        self._lines = torch.zeros(1, 1, dtype=torch.int32, device=device)
        self._count = 1

    def append(self, newest: Tensor, entries: Tensor, where: Tensor | None = None) -> Tensor:
        """Add an entry to each row, or to those that `where` marks. Return the rows' `newest` after that."""
        first, end = self._count, self._count + len(entries)
        numbers = torch.arange(first, end, dtype=torch.int32, device=entries.device)
        lines = torch.cat([numbers[:, None], self._older(newest)], 1)
        self._entries = _with_room(self._entries, (end, *entries.shape[1:]))
        self._lines = _with_room(self._lines, (end, lines.shape[1]))
        self._entries[first:end], self._lines[first:end, : lines.shape[1]], self._count = entries, lines, end
        return numbers.to(newest.dtype) if where is None else torch.where(where, numbers, newest)

    def read(self, newest: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's entries [row, age, ...], newest first and then zeros, and which of them are real [row, age]."""
        lines = self._older(newest)
        return self._entries[lines], lines > 0

    def _older(self, newest: Tensor) -> Tensor:
        lines = self._lines[newest]
        return lines[:, : int((lines > 0).any(0).sum())]


def _with_room(tensor: Tensor, least: tuple[int, ...]) -> Tensor:
    return padded(tensor, tuple(old if old >= new else 2 * new for old, new in zip(tensor.shape, least, strict=True)))
