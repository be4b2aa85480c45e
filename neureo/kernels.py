"""How the project's Numba functions are compiled, and the primitives that they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile without the GIL, and cache on disk."""
    return _compile(function, cache=True)


def helper(function: Function) -> Function:
    """Compile a small function that only kernels call, and that is always inlined into them."""
    return _compile(function, **_INLINED)


def lean_kernel(function: Function) -> Function:
    """A kernel that cannot allocate. In return it counts no references, which is slow for tuples of arrays."""
    return _compile(function, cache=True, _nrt=False)


def lean_helper(function: Function) -> Function:
    """A helper that cannot allocate, and counts no references."""
    return _compile(function, _nrt=False, **_INLINED)


def record_type(**fields: str) -> np.dtype:
    """The type of an array of records, whose fields kernels read as attributes."""
    return np.dtype(list(fields.items()), align=True)


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


@helper
def mix(state: np.uint64, value: Any) -> np.uint64:
    """Fold an integer into a 64-bit hash."""
    mixed = (state ^ np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> np.uint64(29))
