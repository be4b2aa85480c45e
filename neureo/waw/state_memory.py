"""Keeps what a pretrained encoder has read while a run lasts.

A run decodes its test set, ranks it and draws it, each time with a model that is loaded anew. The encoder is by far
the slowest part of all three, and needs to read the text only once. This module needs no PyTorch.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from neureo.core.resources import memory_budget

_SHARE_OF_MEMORY = 1 / 8


class StateMemory:
    """Holds an encoder's states of the most recent texts. Outside `opened` it holds nothing."""

    def __init__(self) -> None:
        self.is_open = self._is_bypassed = False
        self._states: dict[Hashable, Any] = {}
        self._room = 0.0  # in bytes

    @contextmanager
    def opened(self) -> Iterator[None]:
        self.is_open, self._room = True, _SHARE_OF_MEMORY * memory_budget()
        try:
            yield
        finally:
            self.is_open, self._states = False, {}

    @contextmanager
    def bypassed(self) -> Iterator[None]:
        """Takes states in but gives none out, so that a timed decode costs what a user's would."""
        self._is_bypassed = True
        try:
            yield
        finally:
            self._is_bypassed = False

    def get(self, key: Hashable) -> Any:
        return None if self._is_bypassed else self._states.get(key)

    def add(self, key: Hashable, states: Any) -> None:
        if key not in self._states:
            self._states[key] = states
            self._room -= states.nbytes
        while self._room < 0:
            self._room += self._states.pop(next(iter(self._states))).nbytes


state_memory = StateMemory()
