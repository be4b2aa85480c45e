"""The third kind of feature: a network with a state."""

from abc import abstractmethod
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from neureo.errors import InputError
from neureo.features.kinds import Host, Scorer, Training
from neureo.features.options import Options
from neureo.networks.devices import numbered
from neureo.storage import load_arrays, save_arrays

State = tuple[Tensor, ...]  # each with one row for each hypothesis

_WEIGHTS_FILE = "weights.safetensors"
_WORKING_COPIES = 8


class NeuralState(Scorer, nn.Module):
    """Search gathers the rows of a state, and knows nothing else of it. A state may grow; see `History`.

    Search has no estimate of the values still to come, so it works best where they are near zero on average.
    """

    kind = "state"
    device = torch.device("cpu")

    @abstractmethod
    def start(self, options: Options) -> tuple[Any, State]:
        """Whatever `advance` needs of these options, and the state of each input before its first step."""

    @abstractmethod
    def advance(self, context: Any, state: State, option: Tensor, is_last: Tensor) -> tuple[Tensor, State]:
        """For each row, the values [row, value] of taking the option, and the state after it."""

    def working_bytes(self, context: Any, state: State) -> int:
        """The memory that `advance` takes for each row, from which a GPU's batches are sized. `state` is the first."""
        return _WORKING_COPIES * sum(tensor[0].nbytes for tensor in state)

    def fit(self, training: Training, folder: Path) -> None:
        """Saves the parameters. To train them, override this and call it last."""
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


def padded(tensor: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The same tensor if it has that shape, or else a copy that zeros fill up to it."""
    if tensor.shape == shape:
        return tensor
    larger = tensor.new_zeros(shape)
    larger[tuple(map(slice, tensor.shape))] = tensor
    return larger
