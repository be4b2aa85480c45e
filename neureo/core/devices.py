"""What a PyTorch device can do, and what its name means."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch.backends import cudnn

_CUDNN_FLAGS = threading.RLock()  # they belong to the process, so two threads could restore each other's


@contextmanager
def exact_cudnn(device: torch.device, is_training: bool = False) -> Iterator[None]:
    """Outside training, make networks act on a GPU as they do on a CPU.

    By default cuDNN rounds the inputs of LSTMs and convolutions to the 10 bits of TF32, so scores differ.
    Its LSTM also has no backward pass in evaluation mode, so where gradients are kept, PyTorch's own runs instead.
    """
    if is_training or device.type != "cuda":
        yield
        return
    with _CUDNN_FLAGS:
        kept = {"benchmark": cudnn.benchmark, "deterministic": cudnn.deterministic}
        with cudnn.flags(enabled=cudnn.enabled and not torch.is_grad_enabled(), allow_tf32=False, **kept):
            yield


def has_bfloat16() -> bool:
    """Tell whether the CPU has bfloat16 instructions."""
    if hasattr(torch.cpu, "get_capabilities"):
        return bool(torch.cpu.get_capabilities().get("avx512_bf16", False))
    return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()  # all that older releases have


def numbered(name: str) -> torch.device:
    """Give a bare `cuda` the number of the caller's current GPU. In a new thread it would mean GPU 0."""
    device = torch.device(name)
    return torch.device("cuda", torch.cuda.current_device()) if device == torch.device("cuda") else device
