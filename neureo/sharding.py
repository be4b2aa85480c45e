"""Work shared among the processes of `torchrun`. With one process, PyTorch is not even imported."""

import atexit
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from datetime import timedelta
from functools import cache
from typing import Any, NamedTuple, TypeVar

from neureo.errors import NeureoError

Item = TypeVar("Item")
Result = TypeVar("Result")

_PATIENCE = timedelta(days=7)  # the others wait while rank 0 builds tables, or waits for input

_others_wait = ContextVar("others_wait", default=False)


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
        received: Any = broadcast(taken)
        while isinstance(received, _Errand):
            with suppress(NeureoError):  # rank 0 gets it too, and passes it on as its result
                received.run()
            received = broadcast(None)
        if not _raise_errors(received):
            return
        yield received[0]


def other_ranks_waiting() -> AbstractContextManager[None]:
    """Rank 0 says that the others wait for it in `from_first_rank`, so that it may give them work."""
    return _waiting(world_size() > 1)


def with_waiting_ranks(function: Callable[[Sequence[Item]], None], items: Sequence[Item]) -> None:
    """Apply the function to the items. Ranks that wait for this one take their shares, so both must pickle."""
    if _others_wait.get() and len(items) > 1:
        with _waiting(False):
            broadcast(_Errand(function, items)).run()
    else:
        function(items)


class _Errand(NamedTuple):
    function: Callable[[Sequence[Any]], None]
    items: Sequence[Any]

    def run(self) -> None:
        sharded(self._share, self.items)

    def _share(self, items: Sequence[Any]) -> list[None]:
        self.function(items)
        return [None] * len(items)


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


@contextmanager
def _waiting(others_wait: bool) -> Iterator[None]:
    before = _others_wait.set(others_wait)
    try:
        yield
    finally:
        _others_wait.reset(before)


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
