"""Work shared among the processes of `torchrun`. With one process, PyTorch is not even imported."""

import atexit
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from functools import cache
from typing import Any, TypeVar

from neureo.errors import NeureoError

Item = TypeVar("Item")
Result = TypeVar("Result")

_PATIENCE = timedelta(days=7)  # the others wait while rank 0 builds tables, or waits for input


def rank() -> int:
    return int(os.environ["RANK"]) if world_size() > 1 else 0


def world_size() -> int:
    return int(os.environ["WORLD_SIZE"]) if "TORCHELASTIC_RUN_ID" in os.environ else 1


def broadcast(value: Item) -> Item:
    """Rank 0's value, on every rank."""
    if world_size() == 1:
        return value
    import torch.distributed

    box = [value]
    torch.distributed.broadcast_object_list(box, src=0, group=_group())
    return box[0]


def from_first_rank(make_items: Callable[[], Iterable[Item]]) -> Iterator[Item]:
    """Only rank 0 makes the items, since the processes share one standard input. Every rank gets them."""
    items = iter(make_items() if rank() == 0 else ())
    while True:
        try:
            taken: list[Item] | NeureoError = [next(items)]
        except StopIteration:
            taken = []
        except NeureoError as error:
            taken = error
        if not (received := _raise_errors(broadcast(taken))):
            return
        yield received[0]


def sharded(function: Callable[[Sequence[Item]], Sequence[Result]], items: Sequence[Item]) -> list[Result]:
    """Each rank applies the function to its share of the items, and gets every result, in order. All must call this."""
    size = world_size()
    if size == 1:
        return list(function(items))
    import torch.distributed

    try:
        own: Sequence[Result] | NeureoError = function(items[rank() :: size])
    except NeureoError as error:
        own = error
    shares: list[Any] = [None] * size
    torch.distributed.all_gather_object(shares, own, group=_group())
    shares = [_raise_errors(share) for share in shares]
    return [shares[index % size][index // size] for index in range(len(items))]


def _raise_errors(value: Item | NeureoError) -> Item:
    """Bad input travels like a result, so that no rank is left waiting."""
    if isinstance(value, NeureoError):
        raise value
    return value


@cache
def _group() -> Any:
    """Results are Python objects, so they go by gloo. Training takes over the default group, on any kind of device."""
    import torch.distributed

    if not torch.distributed.is_initialized():
        torch.distributed.init_process_group(_backend(), timeout=_PATIENCE)
        atexit.register(lambda: torch.distributed.is_initialized() and torch.distributed.destroy_process_group())
    return torch.distributed.new_group(backend="gloo", timeout=_PATIENCE)


def _backend() -> str:
    """PyTorch's own choice on a host with a GPU is NCCL alone, which tensors on the CPU cannot use."""
    import torch.distributed

    return "cpu:gloo,cuda:nccl" if torch.cuda.is_available() and torch.distributed.is_nccl_available() else "gloo"
