"""What a device can do, and what its name means."""

import torch


def has_bfloat16() -> bool:
    """Whether the CPU has instructions for it."""
    if hasattr(torch.cpu, "get_capabilities"):
        return bool(torch.cpu.get_capabilities().get("avx512_bf16", False))
    return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()  # all that older releases have


def numbered(name: str) -> torch.device:
    """A bare `cuda` is each thread's current GPU, which in a new thread is GPU 0. This is the caller's, for good."""
    device = torch.device(name)
    return torch.device("cuda", torch.cuda.current_device()) if device == torch.device("cuda") else device
