"""Chooses the device and the engine that a model runs on."""

import ctypes
import os
from contextlib import suppress
from typing import get_args

from neureo.core.errors import NeureoError
from neureo.search.settings import Engine

_GPU_DRIVERS = ("libcuda.so.1", "nvcuda.dll", "libamdhip64.so")


def choose_device(device: str | None, uses_torch: bool = True) -> str:
    """Check a named device, or pick a GPU if there is one and anything would use it. Each torchrun rank has its own."""
    if device is None:
        device = "cuda" if uses_torch and _has_gpu() else "cpu"
    if device == "cuda" and "LOCAL_RANK" in os.environ:
        device = f"cuda:{os.environ['LOCAL_RANK']}"
    _check_device(device, "float32")
    if device != "cuda":
        return device
    from neureo.core.devices import numbered

    return str(numbered(device))


def engine_for(engine: Engine, device: str, has_neural_state: bool) -> Engine:
    """Resolve `auto`, which is `batched` only where that can win: on a GPU, with a network in every step of search."""
    if engine not in get_args(Engine):
        raise NeureoError(f"Unknown engine {engine!r}. Choose auto, batched or compiled.")
    if engine == "auto":
        return "batched" if has_neural_state and device.partition(":")[0] == "cuda" else "compiled"
    if engine == "batched":
        _check_device(device, "float64")  # of its scores; Apple's MPS lacks it
    return engine


def _has_gpu() -> bool:
    # Importing PyTorch takes over a second, which a machine without a driver is spared.
    for driver in _GPU_DRIVERS:
        with suppress(OSError):
            ctypes.CDLL(driver)
            import torch

            return torch.cuda.is_available()
    return False


def _check_device(device: str, number_type: str) -> None:
    if device == "cpu":
        return
    import torch

    try:
        torch.zeros(1, dtype=getattr(torch, number_type), device=device).item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).strip().partition("\n")[0][:120]
        raise NeureoError(f"The device {device!r} cannot be used ({reason}). Try --device cpu.") from None
