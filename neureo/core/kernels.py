"""Compiles Neureo's Numba functions, and caches them on disk."""

import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import xxhash
from numba.core import compiler, event, serialize
from numba.core.caching import NullCache

from neureo.core.console import status

_CHECKSUM_BYTES = 8

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_IMPORT = re.compile(rb"^from (neureo\.[\w.]+) import", re.MULTILINE)
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Numba does not document these, and may drop them. They only save time, so kernels then do without.
_PRIVATE_OPTIONS = {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"}


def cache_folders() -> list[Path]:
    """Lists the folders of the kernel cache. All are read, and the first that can be written is."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "neureo"]
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111 (this one needs no home)
    return [Path(__file__).parents[1] / "__pycache__" / "kernels", Path(users) / "neureo" / "kernels"]


class KernelCache(NullCache):
    """Stores each compiled kernel in one file, named by all that went into it.

    Numba's own cache goes by a file's place and time, is ignored where it cannot be written, and ends the program when
    a file is cut or the disk is full. Images and read-only installs need the opposite of all three.
    """

    def __init__(self, name: str, source_digest: str) -> None:
        self._name, self._source_digest = name, source_digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in cache_folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == xxhash.xxh3_64_digest(payload):
                    stored_signature, compiled = pickle.loads(payload)
                    if stored_signature == signature:  # two types can print alike
                        return compiler.CompileResult._rebuild(context, *compiled)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        payload = serialize.dumps((signature, compiled._reduce()))
        name = self._file_name(signature, compiled.codegen)
        for folder in cache_folders():
            partial = folder / f".{name}.{os.getpid()}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(xxhash.xxh3_64_digest(payload) + payload)
                partial.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        checks_bounds = vars(numba.config)["BOUNDSCHECK"]  # set when Numba is imported, so type checkers miss it
        compiler_state = numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple(), checks_bounds
        key = repr((self._source_digest, str(signature), compiler_state))
        return f"{self._name}-{xxhash.xxh3_64_hexdigest(key.encode())}.kernel"


def kernel(function: Function) -> Function:
    """Compile a function that releases the GIL, and cache it on disk."""
    return _compile_cached(function)


def helper(function: Function) -> Function:
    """Compile a small function that only kernels call, and that is always inlined into them."""
    return _compile(function, **_INLINED)


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that cannot allocate. It is spared reference counting, which is slow for tuples of arrays."""
    return _compile_cached(function, _nrt=False)


def brief_kernel(function: Function) -> Function:
    """Compile a lean kernel that keeps the GIL, since it is done sooner than threads could hand that over."""
    return _compile_cached(function, _nrt=False, nogil=False)


def lean_helper(function: Function) -> Function:
    """Compile a helper that cannot allocate, and counts no references."""
    return _compile(function, _nrt=False, **_INLINED)


def record_type(**fields: str) -> np.dtype:
    """Return the type of an array of records, whose fields kernels read as attributes."""
    return np.dtype(list(fields.items()), align=True)


def _compile_cached(function: Function, **options: Any) -> Function:
    # Helpers and constants from other files are compiled in too, so the key covers those files.
    compiled: Any = _compile(function, **options)
    compiled._cache = KernelCache(f"{function.__module__}.{function.__name__}", _source_digest(function.__module__))
    return cast(Function, compiled)


@cache
def _source_digest(module: str) -> str:
    """Hash a module's source, and all that it imports from the package."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    imported = [_source_digest(name.decode()) for name in _PACKAGE_IMPORT.findall(source)]
    return xxhash.xxh3_64_hexdigest(source + "".join(imported).encode())


class _SayWhyItWaits(event.Listener):
    """Tells the user about the first compilation, which would be a long silence."""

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
