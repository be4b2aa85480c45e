"""The one way in for text: every command and every format reads its lines here."""

import bz2
import gzip
import io
import lzma
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import chain
from pathlib import Path
from typing import Any

from neureo.errors import InputError
from neureo.limits import MAX_LINE_BYTES
from neureo.text.decoding import TextDecoder, check_encoding

_BLOCK_BYTES = 2**20
# Direction marks and byte-order marks (joined files have them anywhere) change no word.
_INVISIBLE = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")

_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def assume_encoding(name: str | None) -> Iterator[None]:
    """Within the block, read files without a byte-order mark in this encoding. None detects it."""
    if name is not None:
        check_encoding(name)
    token = _encoding.set(name)
    try:
        yield
    finally:
        _encoding.reset(token)


def normalize(text: str) -> str:
    """Compose accents and drop invisible marks. Lines from the reader have had this done."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def read_lines(path: Path | None) -> Iterator[str]:
    """The lines of a file, or of standard input, without their ends. Only LF or CRLF ends a line."""
    for lines in read_line_blocks(path):
        yield from lines


def read_line_blocks(path: Path | None, normalized: bool = True) -> Iterator[list[str]]:
    """Lines in blocks, each as soon as it is there: about a megabyte of a file, or one typed line.

    Not `normalized`, they keep invisible marks, which another tool's tables may hold as words.
    """
    tidy = normalize if normalized else str
    decoder = TextDecoder(path, _encoding.get())
    unfinished, line_count = "", 0
    for block in chain(_read_blocks(path), [b""]):
        finished, newline, unfinished = (unfinished + decoder.decode(block)).rpartition("\n")
        if newline:
            lines = tidy(finished).split("\n")
            line_count += len(lines)
            yield [line.rstrip("\r") for line in lines] if "\r" in finished else lines
        if len(unfinished) > MAX_LINE_BYTES:
            cause = f"is longer than the limit of {MAX_LINE_BYTES // 2**20} MB"
            raise InputError(path, line_count + 1, cause, "Give one sentence per line")
    last = tidy(unfinished)
    if line_count == 0 and last.strip("\r").count("\r") + last.endswith("\r") > 1:  # one may be a stray
        raise InputError(path, 1, "seems to end its lines with CR alone", "Convert the line ends to LF or CRLF")
    if last:
        yield [last.rstrip("\r")]


def require_file(path: Path) -> None:
    """Fail before long work starts, if a file that it needs is not there."""
    if not path.exists():
        raise InputError(path, None, "no such file", "Check the path")
    if path.is_dir():
        raise InputError(path, None, "is a folder, not a file", "Name a file in it")


def _read_blocks(path: Path | None) -> Iterator[bytes]:
    with ExitStack() as stack:
        try:
            if path is not None:
                require_file(path)
            source: Any = sys.stdin.buffer if path is None else stack.enter_context(path.open("rb"))
            stream = _decompressed(source if hasattr(source, "peek") else io.BufferedReader(source))
            # A pipe must not wait for a full block; a file gives the encoding's detection a large sample.
            read = stream.read if path is not None and path.is_file() else stream.read1
            while block := read(_BLOCK_BYTES):
                yield block
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if reason := getattr(error, "strerror", None):
                raise InputError(path, None, f"cannot be read ({reason})", "Check the file's permissions") from None
            raise InputError(path, None, f"is cut short or damaged ({error})", "Fetch or compress it again") from None


def _decompressed(stream: io.BufferedReader) -> Any:
    """Go by the content, not the name: standard input has none, and names often lie."""
    head = stream.peek(10)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if head.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(stream)
    if _BZIP2.match(head):
        return bz2.BZ2File(stream)
    return stream
