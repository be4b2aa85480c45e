"""Reads bytes from files, pipes and standard input, and decompresses them. None and `-` are standard input."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import repeat, takewhile
from pathlib import Path
from typing import Any
from weakref import WeakSet

from neureo.core.errors import InputError, NeureoError
from neureo.core.parallel import helping_threads, map_ahead

_BLOCK_BYTES, _BLOCKS_AHEAD = 2**20, 24
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")

_taken: WeakSet[Any] = WeakSet()


def is_standard_input(path: Path | None) -> bool:
    return path is None or str(path) == "-"


def is_stream(path: Path | None) -> bool:
    """Tells whether the input can be read only once, like standard input and `<(command)`."""
    return path is None or is_standard_input(path) or not path.is_file()


def name_of(path: Path | None) -> str:
    return "standard input" if is_standard_input(path) else str(path)


def require_file(path: Path) -> None:
    """Raises an error if the file is missing, so that a command fails before its long work starts."""
    if is_standard_input(path):
        return
    if not path.exists():
        raise InputError(path, None, "no such file", "Check the path")
    if path.is_dir():
        raise InputError(path, None, "is a folder, not a file", "Name a file in it")


@contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    """Yields the file itself, or a temporary copy of a stream. Errors still name the stream."""
    if not is_stream(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "standard input" if is_standard_input(path) else path.name)
        with ExitStack() as stack:
            shutil.copyfileobj(_open(path, stack), stack.enter_context(copy.open("wb")))
        try:
            yield copy
        except InputError as error:
            if error.path == copy:
                raise InputError(path, error.line, error.cause, error.remedy) from None
            raise


def read_blocks(path: Path | None) -> Iterator[bytes]:
    with ExitStack() as stack:
        try:
            source = _open(path, stack)
            stream = _decompressed(source if hasattr(source, "peek") else io.BufferedReader(source))
            # A pipe must not wait for a full block; a file gives the encoding's detection a large sample.
            read = stream.read1 if is_stream(path) else stream.read
            # Unpacking these takes about as long as all that is done with their text.
            is_slow = isinstance(stream, bz2.BZ2File | lzma.LZMAFile) and not is_stream(path)
            threads = min(helping_threads(), 1) if is_slow else 0
            blocks = map_ahead(read, repeat(_BLOCK_BYTES), threads, _BLOCKS_AHEAD)
            yield from takewhile(bool, stack.enter_context(closing(blocks)))
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if reason := getattr(error, "strerror", None):
                raise InputError(path, None, f"cannot be read ({reason})", "Check the file's permissions") from None
            raise InputError(path, None, f"is cut short or damaged ({error})", "Fetch or compress it again") from None


def _open(path: Path | None, stack: ExitStack) -> Any:
    if path is not None and not is_standard_input(path):
        require_file(path)
        return stack.enter_context(path.open("rb"))
    if sys.stdin in _taken:
        raise NeureoError("Two inputs would both be standard input. Name a file for one of them.")
    _taken.add(sys.stdin)
    return sys.stdin.buffer


def _decompressed(stream: io.BufferedReader) -> Any:
    """Wraps the stream in the decompressor that its first bytes call for, since names may be absent or wrong."""
    head = stream.peek(10)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if head.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(stream)
    if _BZIP2.match(head):
        return bz2.BZ2File(stream)
    return stream
