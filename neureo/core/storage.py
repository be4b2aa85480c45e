"""Files that are whole or absent, and arrays in safetensors files that are mapped instead of read."""

import gzip
import io
import json
import mmap
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import xxhash
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from neureo.core.errors import InputError, NeureoError

PARTIAL_SUFFIX = ".partial"

_DTYPES = {
    "BOOL": "?", "U8": "u1", "I8": "i1", "U16": "<u2", "I16": "<i2", "U32": "<u4", "I32": "<i4",
    "U64": "<u8", "I64": "<i8", "F16": "<f2", "F32": "<f4", "F64": "<f8",
}  # fmt: skip


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a spare name for a file or folder, and rename it to `path` once the block has ended well.

    An existing file is replaced, but never a folder that holds anything.
    """
    path = path.absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        yield partial
        for file in partial.rglob("*") if partial.is_dir() else [partial]:
            if file.is_file():
                with file.open("rb+" if os.name == "nt" else "rb") as stream:  # only Windows needs write access
                    os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        remove(partial)


def file_digest(path: Path) -> str:
    """Hash a file with xxh3, which is quick, and guards against damage but not against forgery."""
    digest = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """Share a file by a hard link, or copy it where the file system has none."""
    try:
        os.link(Path(source).resolve(), target)  # a symbolic link would itself be linked, and lead nowhere
    except OSError:
        shutil.copy(source, target)


@contextmanager
def write_text(path: Path) -> Iterator[TextIO]:
    """Write UTF-8 with LF line ends, atomically; gzipped if the name ends in `.gz`."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        packed = gzip.GzipFile("", "wb", 3, file, mtime=0) if path.suffix == ".gz" else file
        with io.TextIOWrapper(packed, encoding="utf-8", newline="\n") as stream:
            yield stream


def write_json(path: Path, value: Any) -> None:
    with write_text(path) as stream:
        json.dump(value, stream, ensure_ascii=False, indent=2, allow_nan=False)
        stream.write("\n")


def read_json(path: Path) -> Any:
    """Read a JSON file that Neureo wrote."""
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(path, None, f"cannot be read ({error.strerror})", "Restore it from a whole copy") from None
    except (ValueError, RecursionError) as error:
        raise InputError(path, None, f"is not valid JSON ({error})", "Restore it from a whole copy") from None


def save_arrays(path: Path, arrays: Mapping[str, np.ndarray], metadata: Any = None) -> None:
    """Write arrays, and any JSON value beside them, as one safetensors file."""
    contiguous = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    with atomic_path(path) as partial:
        partial.touch()
        mode = partial.stat().st_mode
        try:
            save_file(contiguous, partial, {"neureo": json.dumps(metadata, sort_keys=True)})
        except SafetensorError as error:
            raise NeureoError(f"{path}: cannot be written ({error}). Check that the disk has room.") from None
        partial.chmod(mode)  # safetensors makes its files private, whatever the umask


def load_arrays(path: Path) -> tuple[dict[str, np.ndarray], Any]:
    """Map the arrays of a safetensors file into memory, and return them with its metadata.

    The library checks the file but only hands out copies, so the views are made here. They are copy-on-write
    because Numba compiles each kernel a second time for read-only arrays.
    """
    try:
        with safe_open(path, "np") as checked:
            metadata = json.loads((checked.metadata() or {}).get("neureo", "null"))
        content = np.asarray(np.memmap(path, np.uint8, "c"))
        start = 8 + int(content[:8].view("<u8")[0])
        header = json.loads(content[8:start].tobytes())
        header.pop("__metadata__", None)
        arrays = {}
        for name, entry in header.items():
            begin, end = entry["data_offsets"]
            arrays[name] = content[start + begin : start + end].view(_DTYPES[entry["dtype"]]).reshape(entry["shape"])
    except (SafetensorError, OSError, ValueError, KeyError) as error:
        raise InputError(path, None, f"is missing or damaged ({error})", "Restore it from a whole copy") from None
    return arrays, metadata


def release_pages(array: np.ndarray) -> None:
    """Drop from memory the whole file that this array is mapped from. It is read again as it is needed."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)
