"""Replays the step of the batched search as a CUDA graph, after NeMo's decoders (arXiv 2406.03791 and 2508.07315).

A graph repeats the same kernels on the same addresses, at the cost of one launch. So batches of like size share a
bucket: buffers that their tables are copied into, padded with zeros, and the graphs that were captured on them.

Other devices record a step's operations and repeat those. That is no faster than an eager step, but it goes wrong
where a graph would: by a Python number that was baked in, a shape that changes, or a tensor that has moved.
"""

import gc
import threading
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map_only, tree_unflatten
from torch.utils.weak import WeakIdKeyDictionary

from neureo.core.console import notice
from neureo.search.gpu.memory import is_out_of_memory, tensor_bytes
from neureo.search.gpu.packing import Packed
from neureo.search.gpu.stacks import Search, SearchedArcs, Tables, active_counts
from neureo.search.problem.arrays import SearchRules

_FEWEST_SENTENCES = 64  # a graph for fewer than these is not worth capturing in the middle of a batch
_MOST_GRAPHS = 256  # then all are captured anew, since those of dropped buckets cannot be destroyed alone
_EXACT_SIZES = 8  # up to here, a size is not rounded up
# These take values from the host or hand them to it, or have a shape that depends on values.
_WAITING = {
    "_local_scalar_dense", "item", "is_nonzero", "equal", "allclose", "lift_fresh", "nonzero", "nonzero_numpy",
    "argwhere", "masked_select", "bincount", "_unique2", "unique_dim", "unique_consecutive",
}  # fmt: skip
_CAPTURING = threading.Lock()  # PyTorch allows a process one capture at a time

_Shape = tuple[int, ...]


class _Bucket:
    """A search on buffers of fixed sizes, and its graphs for all of its sentences, half of them, and so on."""

    def __init__(self, tables: Tables, shapes: list[_Shape], rules: SearchRules, notes_cuts: bool) -> None:
        leaves, structure = tree_flatten(tables)
        self._buffers: list[Any] = [
            leaf.new_zeros(shape) if isinstance(leaf, Tensor) else shape[0] if shape else leaf
            for leaf, shape in zip(leaves, shapes, strict=True)
        ]
        self.search = Search(tree_unflatten(self._buffers, structure), rules, notes_cuts)
        self.bytes = tensor_bytes(*filter(torch.is_tensor, tree_leaves(vars(self.search))))
        self.graphs: dict[int, Any] = {}  # by their count of sentences
        self.unchecked: set[int] = set()

    def load(self, leaves: list[Any]) -> None:
        for buffer, leaf in zip(self._buffers, leaves, strict=True):
            if isinstance(leaf, Tensor):
                buffer.zero_()[tuple(map(slice, leaf.shape))].copy_(leaf)
        self.search.start()


class StepGraphs:
    """Searches batches by replaying their steps. After a failure it says so once, and searches eagerly."""

    def __init__(self, device: torch.device, budget: int) -> None:
        """`budget` is the bytes that buckets may keep while they are not in use."""
        self.captures = self.replays = 0
        self.failure: str | None = None
        self.failure_stack = ""
        self._device, self._budget = device, budget
        self._buckets: dict[Hashable, _Bucket] = {}  # the last one used is last
        self._shapes: dict[Hashable, list[_Shape]] = {}  # of each bucket, also after it is dropped
        self._first_shapes: dict[Hashable, list[_Shape]] = {}  # of the first batch of each kind
        self._lock = threading.RLock()  # callers in several threads would share the buffers
        self._stream = torch.cuda.Stream(device) if device.type == "cuda" else None
        self._captured: list[torch.cuda.CUDAGraph] = []  # also those of dropped buckets; see `clear`

    def run(self, tables: Tables, packed: Packed, rules: SearchRules, notes_cuts: bool) -> SearchedArcs:
        with self._lock, self._own_stream():
            if self.failure is None and (tables.neural is None or tables.neural.is_replayable):
                try:
                    return self._replayed(self._loaded_bucket(tables, packed, rules, notes_cuts), packed)
                except Exception as error:
                    if is_out_of_memory(error):
                        raise
                    self.clear()
                    self.failure = str(error).strip().partition("\n")[0] or type(error).__name__
                    self.failure_stack = traceback.format_exc()
                # An error that is not the graph's own comes again here, and needs no notice.
                found = Search(tables, rules, notes_cuts).run(packed)
                notice(f"The search step cannot be replayed ({self.failure}). It runs eagerly, which is slower.")
                return found
            return Search(tables, rules, notes_cuts).run(packed)

    def clear(self) -> None:
        """Give back the memory of all buckets and graphs.

        Graphs go only together, and now rather than when they are collected. Destroying one frees the cuBLAS workspace
        of its stream, which the others still write to (pytorch/pytorch#193402).
        """
        with self._lock:
            for graph in self._captured:
                graph.reset()
            self._buckets, self._shapes, self._captured = {}, {}, []

    @contextmanager
    def _own_stream(self) -> Iterator[None]:
        """Work beside the default stream, which cannot be captured and which the host's threads wait for."""
        if self._stream is None:
            yield
            return
        self._stream.wait_stream(torch.cuda.current_stream(self._device))
        try:
            with torch.cuda.device(self._device), torch.cuda.stream(self._stream):
                yield
        finally:
            self._stream.synchronize()  # the tables belong to the other stream, which may reuse them at once

    def _loaded_bucket(self, tables: Tables, packed: Packed, rules: SearchRules, notes_cuts: bool) -> _Bucket:
        """Copy the tables into the bucket for their size, which is made or enlarged if need be.

        A bucket is for a power of two of sentences and of stacks. Its other sizes follow the largest batch so far,
        rounded up. Only sizes that have differed between batches are rounded, which leaves those of the model alone.
        """
        if len(self._captured) > _MOST_GRAPHS:
            self.clear()
        # A step reads none of the rules that follow the weights, so the passes of tuning share their graphs.
        rules, leaves = rules._replace(width=0.0, margin=0.0, spread=0.0, delay_cost=0.0), tree_leaves(tables)
        shapes = [_shape_of(leaf) for leaf in leaves]
        kind = rules, notes_cuts, *map(_kind_of, leaves)
        key = kind, (len(packed.lengths) - 1).bit_length(), (packed.lengths[0] - 1).bit_length()
        first, old = self._first_shapes.setdefault(kind, shapes), self._shapes.get(key, shapes)
        largest = [tuple(map(max, *pair)) for pair in zip(old, shapes, strict=True)]
        if key not in self._buckets or largest != old:
            self._shapes[key] = [tuple(map(_rounded, *pair)) for pair in zip(largest, first, strict=True)]
            self._buckets.pop(key, None)
            while sum(bucket.bytes for bucket in self._buckets.values()) > self._budget:
                del self._buckets[next(iter(self._buckets))]
            self._buckets[key] = _Bucket(tables, self._shapes[key], rules, notes_cuts)
        bucket = self._buckets[key] = self._buckets.pop(key)
        bucket.load(leaves)
        return bucket

    def _replayed(self, bucket: _Bucket, packed: Packed) -> SearchedArcs:
        search, count = bucket.search, bucket.search.capacity
        for active in active_counts(packed):
            while count // 2 >= max(active, _FEWEST_SENTENCES):
                count //= 2
            if count not in bucket.graphs:
                bucket.graphs[count] = self._step_and_capture(partial(search.step, count))
                bucket.unchecked.add(count)
                self.captures += 1
                continue
            # A graph's first replay comes after the step that it was captured at, so what it baked in shows.
            expected = search.writes(count) if count in bucket.unchecked else []
            bucket.graphs[count].replay()
            for buffer, dimension, place, value in expected:
                if not _is_same(buffer.index_select(dimension, place), value):
                    raise RuntimeError("a replay differs from the eager step")
            bucket.unchecked.discard(count)
            self.replays += 1
        return search.found(packed)

    def _step_and_capture(self, step: Callable[[], None]) -> "torch.cuda.CUDAGraph | Recording":
        """Take a step, and return what replays it."""
        # On a GPU this is the warm-up that loads kernels and gives cuBLAS its workspace. It also refuses a step that
        # waits for the device, since a capture that fails can leave the allocator and the random generator broken.
        with Recording() as recording:
            step()
        if self._stream is None:
            return recording
        # Graphs share one pool, since they run in turn and leave nothing in it.
        pool, graph = self._captured[0].pool() if self._captured else None, torch.cuda.CUDAGraph()
        self._captured.append(graph)
        # `torch.cuda.graph` would wait for the whole device and empty the cache. The default error mode would fail
        # the host's threads, which allocate and wait on the device meanwhile.
        # Beginning a capture makes tensors for the random generator, which the user's own captures also write to.
        with _CAPTURING, _no_garbage_collection(), torch.inference_mode(False):
            graph.capture_begin(pool=pool, capture_error_mode="thread_local")
            try:
                with torch.inference_mode():
                    step()
            finally:
                graph.capture_end()
        return graph


class _Result(NamedTuple):
    """Stands for a tensor that a recorded operation makes."""

    number: int


class Recording(TorchDispatchMode):
    """Notes the operations that run under it, and repeats them with the same numbers on the same outside tensors."""

    def __init__(self) -> None:
        super().__init__()
        self._operations: list[tuple[Callable[..., Any], Any]] = []
        self._results, self._count = WeakIdKeyDictionary(), 0

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = function.overloadpacket.__name__
        is_masked = name.startswith("index") and any(
            isinstance(index, Tensor) and index.dtype == torch.bool
            for index in (args[1] if isinstance(args[1], list | tuple) else ())
        )
        if name in _WAITING or is_masked:
            raise RuntimeError(f"{name} waits for the device")
        arguments = tree_map_only(Tensor, lambda tensor: self._results.get(tensor, tensor), (args, kwargs or {}))
        self._operations.append((function, arguments))
        result = self._run(function, args, kwargs or {})
        # A single number from the host is passed by value, which is no copy.
        given = [
            leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor) and (leaf.dim() or not leaf.is_cpu)
        ]
        if len({tensor.device for tensor in given + _as_list(result)}) > 1:
            raise RuntimeError(f"{name} copies between devices")
        for tensor in _as_list(result):
            self._results[tensor], self._count = _Result(self._count), self._count + 1
        return result

    def replay(self) -> None:
        results: list[Tensor] = []
        for function, (args, kwargs) in self._operations:
            named = {name: _with_results(value, results) for name, value in kwargs.items()}
            results += _as_list(function(*_with_results(args, results), **named))

    def _run(self, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        return function(*args, **kwargs)


def _with_results(argument: Any, results: list[Tensor]) -> Any:
    """Put a replay's own tensors in the places of the recorded ones."""
    if isinstance(argument, _Result):
        return results[argument.number]
    return [_with_results(part, results) for part in argument] if type(argument) in (list, tuple) else argument


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Hold off the collector, which might destroy another graph and so break a capture."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _shape_of(leaf: Any) -> _Shape:
    return tuple(leaf.shape) if isinstance(leaf, Tensor) else (leaf,) if type(leaf) is int else ()


def _kind_of(leaf: Any) -> Hashable:
    """Return what two batches must agree in to share a graph."""
    return (leaf.dtype, leaf.dim()) if isinstance(leaf, Tensor) else int if type(leaf) is int else leaf


def _rounded(size: int, first: int) -> int:
    """Round a size up to 12, 16, 24, 32, 48 and so on, unless it is small or the same as in the first batch."""
    if size == first or size <= _EXACT_SIZES:
        return size
    unit = 1 << ((size - 1).bit_length() - 2)
    return -(-size // unit) * unit


def _is_same(replayed: Tensor, eager: Tensor) -> bool:
    if eager.is_floating_point():
        return torch.allclose(replayed, eager, atol=1e-4, equal_nan=True)
    return torch.equal(replayed, eager)


def _as_list(result: Any) -> list[Tensor]:
    return [each for each in (result if isinstance(result, list | tuple) else [result]) if isinstance(each, Tensor)]
