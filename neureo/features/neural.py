"""Defines features with a neural state, and a history that such a state can grow in."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn

from neureo.core.devices import numbered
from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.features.kinds import Host, OptionScore, Scorer, Training
from neureo.features.options import Options

State = tuple[Tensor, ...]  # each with one row for each hypothesis

_WEIGHTS_FILE = "weights.safetensors"
_WORKING_COPIES = 8
_BLOCK = {"cpu": 2**10}  # words scored at once; on a CPU they should stay in the cache
_LARGE_BLOCK = 2**18

Scored = TypeVar("Scored")


class NeuralState(Scorer, nn.Module):
    """A feature whose network scores each step of search from the state that the steps before have left.

    Search gathers the rows of a state, and knows nothing else of it. A state may grow; see `History`. Until the network
    has scored a step, search goes by a linear estimate of its values, which tuning fits.
    """

    kind = "state"
    device = torch.device("cpu")

    @abstractmethod
    def start(self, options: Options) -> tuple[Any, State]:
        """Return whatever `advance` needs of these options, and the state of each input before its first step."""

    @abstractmethod
    def advance(self, context: Any, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """Return the values [row, value] of taking each row's option, and the state after it."""

    def as_tables(self, context: Any, state: State) -> tuple[Any, State] | None:
        """Return what `start` gave in a form that a CUDA graph can replay, or None to be run eagerly.

        The context must be tensors in tuples, lists or dicts. Where their sizes differ between calls they are padded
        with zeros, as the state is, and an int among them is a size that may be raised. That must change no value.
        `advance` must not read a tensor's values on the host, keep anything, or change the state's shapes.
        """
        return None

    def working_bytes(self, context: Any, state: State) -> int:
        """Estimate the bytes that `advance` takes for each row, to size a GPU's batches. `state` is the first."""
        return _WORKING_COPIES * sum(tensor[0].nbytes for tensor in state)

    def fit(self, training: Training, folder: Path) -> None:
        """Save the parameters. To train them, override this and call it last."""
        save_arrays(folder / _WEIGHTS_FILE, {name: value.cpu().numpy() for name, value in self.state_dict().items()})

    def load(self, folder: Path, host: Host) -> None:
        file = folder / _WEIGHTS_FILE
        try:
            self.load_state_dict({name: torch.from_numpy(array) for name, array in load_arrays(file)[0].items()})
        except RuntimeError:
            cause = f"does not fit the parameters of {type(self).__name__}"
            raise InputError(file, None, cause, "Use the class that it was trained with, or train again") from None
        self.device = numbered(host.device)
        self.to(self.device).eval()


class NeuralOptionScore(OptionScore, Generic[Scored]):
    """An option score by a network, whose work on the options a `NeuralState` goes on from."""

    def __init__(self) -> None:
        self._scored: WeakKeyDictionary[Options, Scored] = WeakKeyDictionary()

    def read(self, options: Options) -> Scored:
        """Run the network over the options, once for this feature and for the state."""
        if (scored := self._scored.get(options)) is None:
            with torch.inference_mode():
                scored = self._scored[options] = self._read(options)
        return scored

    @abstractmethod
    def _read(self, options: Options) -> Scored: ...


def in_blocks_of_words(rows: Tensor) -> tuple[Tensor, ...]:
    """Split rows into blocks of the size that their device scores best."""
    return rows.split(_BLOCK.get(rows.device.type, _LARGE_BLOCK))


def padded(tensor: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return the same tensor if it has that shape, or else a copy that zeros fill up to it."""
    if tensor.shape == shape:
        return tensor
    larger = tensor.new_zeros(shape)
    larger[tuple(map(slice, tensor.shape))] = tensor
    return larger


class History:
    """Entries that grow with each step, such as the keys and values of attention, and that search never copies.

    Each is written once, and shared by all hypotheses that follow from it. Make one in `NeuralState.start`, as part of
    the context. The state then holds only `newest`: the number of each row's newest entry, or 0 before the first.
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
        """Return each row's entries [row, age, ...], newest first and then zeros, and which are real [row, age]."""
        lines = self._older(newest)
        return self._entries[lines], lines > 0

    def _older(self, newest: Tensor) -> Tensor:
        lines = self._lines[newest]
        return lines[:, : int((lines > 0).any(0).sum())]


def _with_room(tensor: Tensor, least: tuple[int, ...]) -> Tensor:
    return padded(tensor, tuple(old if old >= new else 2 * new for old, new in zip(tensor.shape, least, strict=True)))
