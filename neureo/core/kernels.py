"""How the project's Numba functions are compiled, and the primitives that they share."""

import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import xxhash
from numba.core import event

from neureo.core.console import status
from neureo.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_IMPORT = re.compile(rb"^from (neureo\.[\w.]+) import", re.MULTILINE)
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Numba does not document these, and may drop them. They only save time, so kernels then do without.
_PRIVATE_OPTIONS = {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"}


def kernel(function: Function) -> Function:
    """Compile without the GIL, and cache on disk."""
    return _compile_cached(function)


def helper(function: Function) -> Function:
    """Compile a small function that only kernels call, and that is always inlined into them."""
    return _compile(function, **_INLINED)


def lean_kernel(function: Function) -> Function:
    """A kernel that cannot allocate. In return it counts no references, which is slow for tuples of arrays."""
    return _compile_cached(function, _nrt=False)


def brief_kernel(function: Function) -> Function:
    """A lean kernel that keeps the GIL, since it is done sooner than threads could hand that over and back."""
    return _compile_cached(function, _nrt=False, nogil=False)


def lean_helper(function: Function) -> Function:
    """A helper that cannot allocate, and counts no references."""
    return _compile(function, _nrt=False, **_INLINED)


def record_type(**fields: str) -> np.dtype:
    """The type of an array of records, whose fields kernels read as attributes."""
    return np.dtype(list(fields.items()), align=True)


def _compile_cached(function: Function, **options: Any) -> Function:
    # Helpers and constants from other files are compiled in too, so the key covers those files.
    compiled: Any = _compile(function, **options)
    compiled._cache = KernelCache(f"{function.__module__}.{function.__name__}", _source_digest(function.__module__))
    return cast(Function, compiled)


@cache
def _source_digest(module: str) -> str:
    """A hash of a module's source, and of all that it imports from the package."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    imported = [_source_digest(name.decode()) for name in _PACKAGE_IMPORT.findall(source)]
    return xxhash.xxh3_64_hexdigest(source + "".join(imported).encode())


class _SayWhyItWaits(event.Listener):
    """The first compilation is a long silence, so the user is told."""

    said = False

    def on_start(self, event: object) -> None:
        if not self.said:
            self.said = True
            status("Compiling for this machine. Each part is compiled once, and then kept on disk.")

    def on_end(self, event: object) -> None:
        pass


event.register("numba:compile", _SayWhyItWaits())


def _compile(function: Function, nogil: bool = True, **options: Any) -> Function:
    usable = {name: value for name, value in options.items() if name not in _PRIVATE_OPTIONS or _numba_knows(name)}
    return cast(Function, numba.njit(nogil=nogil, error_model="numpy", **usable)(function))


def _numba_knows(option: str) -> bool:
    return hasattr(getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None), option)


@helper
def mix(state: np.uint64, value: Any) -> np.uint64:
    """Fold an integer into a 64-bit hash."""
    mixed = (state ^ np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> np.uint64(29))
