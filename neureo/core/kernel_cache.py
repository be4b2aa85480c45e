"""Compiled kernels on disk, one file each, named by all that went into them.

Numba's own cache goes by a file's place and time, is ignored where it cannot be written, and ends the program when a
file is cut or the disk is full. Images and read-only installs need the opposite of all three.
"""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import xxhash
from numba.core import compiler, serialize
from numba.core.caching import NullCache

_CHECKSUM_BYTES = 8


def cache_folders() -> list[Path]:
    """All are read, and the first that can be written is."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "neureo"]
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111 (this one needs no home)
    return [Path(__file__).parent / "__pycache__" / "kernels", Path(users) / "neureo" / "kernels"]


class KernelCache(NullCache):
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
