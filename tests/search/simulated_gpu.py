"""A simulated GPU: its tensors hold real values on the CPU, but obey CUDA's rules, and its graphs are recordings."""

import threading
from contextlib import contextmanager, nullcontext
from unittest.mock import Mock

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map

from neureo.search.gpu.graphs import Recording

GPU = torch.device("cuda", 0)
NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
GPUS = ["simulated", pytest.param("real", marks=[pytest.mark.cuda, NO_GPU])]
_MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "__set__", "expand_as", "view_as"}
_this_thread = threading.local()


def _is_on_gpu(tensor):
    """The mark is on the storage, so that views and parameters share it."""
    return getattr(tensor.untyped_storage(), "is_on_gpu", False)


def _names_gpu(value):
    return isinstance(value, str | torch.device) and str(value).startswith("cuda")


def _tensors(*values):
    nested = (_tensors(*value) for value in values if isinstance(value, list | tuple))
    return sum(nested, [value for value in values if isinstance(value, torch.Tensor)])


class _Rules(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, kwargs or {}
        if name == "__get__" and function.__self__.__name__ == "device" and _is_on_gpu(args[0]):
            return GPU
        if name in ("_parse_to", "device", "untyped_storage"):
            return function(*args, **kwargs)
        tensors = _tensors(*args, *kwargs.values())
        has_gpu, on_host = any(map(_is_on_gpu, tensors)), [t for t in tensors if t.dim() and not _is_on_gpu(t)]
        if has_gpu and name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        places = [value for value in (*args[1:], kwargs.get("device")) if isinstance(value, str | torch.device)]
        goes_to_gpu = any(map(_names_gpu, places)) or (has_gpu and "cpu" not in (name, *map(str, places)))
        if name == "to" and len(tensors) == 2:
            goes_to_gpu = _is_on_gpu(tensors[1])
        elif has_gpu and on_host and name not in _MAY_MIX:
            # An index may come from the host, but the tensor and the value that is assigned may not.
            indices = _tensors(args[1]) if name in ("__getitem__", "__setitem__") else []
            if not set(map(id, on_host)) <= set(map(id, indices)):
                raise RuntimeError(f"Expected all tensors to be on the same device, in {name}")
        uses_host = name != "__get__" and (on_host or name in ("cpu", "tolist", "tensor", "as_tensor"))
        if uses_host and getattr(_this_thread, "is_capturing", False):
            raise RuntimeError("operation not permitted when stream is capturing")
        if any(map(_names_gpu, places)):
            args, kwargs = tree_map(lambda value: "cpu" if _names_gpu(value) else value, (args, kwargs))
        result = (_shuffled_topk if name == "topk" else function)(*args, **kwargs)
        if name in ("to", "cpu", "as_tensor") and _is_on_gpu(result) != goes_to_gpu:
            result = result.clone()
        if goes_to_gpu and name != "copy_":
            for tensor in _tensors(result):
                tensor.untyped_storage().is_on_gpu = True
        return result


def _shuffled_topk(values, count):
    """CUDA promises no order among equal values."""
    order = torch.randperm(values.shape[-1])
    best, index = values[..., order].topk(count)
    return best, order[index]


class _Graph(Recording):
    """A capture computes nothing on a GPU, so this one takes back what it wrote.

    As in PyTorch 2.13, destroying a graph frees the cuBLAS workspace that all graphs of its stream write to.
    """

    _stream = None

    def capture_begin(self, pool, capture_error_mode):
        assert capture_error_mode == "thread_local", "the host's threads use the device meanwhile"
        assert getattr(_this_thread, "stream", None), "the default stream cannot be captured"
        self._stream, self._workspace = _this_thread.stream, _this_thread.stream.workspace
        self._overwritten, _this_thread.is_capturing = [], True
        self.__enter__()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function._schema.is_mutable:
            self._overwritten.append((args[0], args[0].clone()))
        return super().__torch_dispatch__(function, types, args, kwargs)

    def _run(self, function, args, kwargs):
        """A real capture reads no index, so it may stand past the last stack."""
        try:
            return function(*args, **kwargs)
        except IndexError:
            indices = tree_map(lambda each: each * 0 if torch.is_tensor(each) else each, args[1:])
            return function(args[0], *indices, **kwargs)

    def capture_end(self):
        self.__exit__(None, None, None)
        _this_thread.is_capturing = False
        with torch._C.DisableTorchFunction(), torch.inference_mode():
            for tensor, before in reversed(self._overwritten):
                tensor.copy_(before)

    def reset(self):
        if self._stream is not None:
            self._stream.workspace, self._stream = object(), None

    __del__ = reset

    def replay(self):
        assert self._stream.workspace is self._workspace, "an illegal memory access was encountered"
        with torch._C.DisableTorchFunction():
            super().replay()

    def pool(self):
        return 0, 1


@contextmanager
def _on_stream(stream):
    _this_thread.stream = stream
    try:
        yield
    finally:
        _this_thread.stream = None


@pytest.fixture(params=GPUS)
def gpu(request, monkeypatch):
    """The name of a GPU. A test runs on the simulated one, and under `-m cuda` on a real one."""
    if request.param == "real":
        yield str(GPU)
        return
    own_run = threading.Thread.run

    def run(thread):
        with _Rules():
            own_run(thread)

    monkeypatch.setattr(threading.Thread, "run", run)  # a mode holds for one thread
    fakes = {
        "CUDAGraph": _Graph,
        "Stream": lambda device: Mock(["wait_stream", "synchronize", "workspace"]),
        "stream": _on_stream,
        "device": nullcontext,
        "current_stream": lambda device: None,
        "mem_get_info": lambda device: (2**29, 2**29),
    }
    for name, fake in fakes.items():
        monkeypatch.setattr(torch.cuda, name, fake)
    with torch.random.fork_rng(devices=[]), _Rules():
        torch.default_generator.manual_seed(0)
        yield str(GPU)
