"""Make training batches ahead of their use, on threads.

Making a batch is NumPy and kernels that release the GIL. Worker processes would have to be started, signalled and sent
their data, and receiving a batch's two dozen tensors costs more than making it.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Sampler

from neureo.core.parallel import map_ahead
from neureo.waw.training.batches_batches import Batches, Pick


class BatchLoader(DataLoader):
    """This DataLoader makes its batches ahead on threads, and pins them for a GPU."""

    def __init__(self, batches: Batches, picks: Sampler[Pick], threads: int, device: torch.device) -> None:
        """Set up the loader. With 0 threads, each batch is made when it is asked for."""
        super().__init__(batches, batch_size=None, sampler=picks)  # type: ignore[arg-type]
        self._threads, self._device = threads, device

    def __iter__(self) -> Iterator[dict[str, Tensor]]:  # type: ignore[override]
        return map_ahead(self._batch, iter(self.sampler), self._threads)

    def _batch(self, pick: Any) -> dict[str, Tensor]:
        batch = {name: torch.as_tensor(array) for name, array in self.dataset[pick].items()}
        if self._device.type != "cuda":
            return batch
        with torch.cuda.device(self._device):  # a new thread would open GPU 0
            return {name: tensor.pin_memory() for name, tensor in batch.items()}
