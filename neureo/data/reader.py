"""Reads text files line by line: compression, encodings, pipes, and errors that name the line.

Every command and format reads here, so all accept the same files. None and `-` are standard input. UTF-8 is assumed,
and chardet names the encoding of anything else.
"""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import reprlib
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from itertools import chain, repeat, takewhile
from os import PathLike
from pathlib import Path
from typing import Any, cast
from weakref import WeakSet

import numpy as np

from neureo.core.console import notice
from neureo.core.errors import MAX_DOCUMENT_BYTES, MAX_LINE_BYTES, InputError, NeureoError
from neureo.core.parallel import helping_threads, map_ahead
from neureo.text.characters import normalize, normalize_record

Lines = str | PathLike[str] | Iterable[str]  # a file, or its lines

_BLOCK_BYTES, _BLOCKS_AHEAD = 2**20, 24
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_UNPACK = "Unpack it, and name the files in it"
_NOT_TEXT = {
    rb"PK(\x03\x04|\x05\x06)": ("is a zip archive, or an Office file", "Unpack it, or save it as text or CSV"),
    rb"(?s).{257}ustar(  )?\0": ("is a tar archive", _UNPACK),
    rb"7z\xbc\xaf'\x1c": ("is a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("is a RAR archive", _UNPACK),
    rb"\(\xb5/\xfd": ("is a Zstandard archive", "Unpack it with `unzstd`"),
    rb"PAR1\x15": ("is a Parquet file", "Give it, not compressed, as the one file that holds both sides of a corpus"),
}

_taken: WeakSet[Any] = WeakSet()

UNDECODABLE = "\ud800"  # stands for bad bytes; no text holds it, since it is half of a surrogate pair
_MARK_ERRORS = "neureo.mark"
codecs.register_error(_MARK_ERRORS, lambda error: (UNDECODABLE, error.end))

_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE
_UNICODE = "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
# With every encoding on offer, chardet takes a few words for a rare one, such as MacCyrillic.
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1258), 866, 874, 932, 949)),
    *("iso-8859-2", "koi8-r", "gb18030", "big5", "euc-jp"),
)
_LEAST_CONFIDENCE = 0.06  # below it lie a few words with an accent or two, which are most often Western
_SAMPLE_BYTES = 2**16
_NON_ASCII = re.compile("[^\x00-\x7f\ud800]")

_ANY_LINE_END = re.compile("\r\n?")
_LONGEST_FIRST_LINE = 2**16  # with no LF by then, CRs are line ends

_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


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


@contextmanager
def as_file(lines: Lines, name: str) -> Iterator[Path]:
    """Yields a file's path, or that of a temporary file of these lines, which errors call `name`.

    A line break within a string is a space, None is an empty line, and a mapping is a line of JSON.
    """
    if isinstance(lines, str | PathLike):
        yield Path(lines)
        return
    if not isinstance(lines, Iterable) or isinstance(lines, Mapping | bytes):
        raise NeureoError(f"`{name}` cannot be {reprlib.repr(lines)}. Give a file's path, or an iterable of strings.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        # The byte-order mark overrules an encoding that is named for other files.
        with path.open("w", encoding="utf-8-sig", errors="surrogatepass", newline="\n") as file:
            for number, line in enumerate(lines, 1):
                text = json.dumps(dict(line), default=str) if isinstance(line, Mapping) else line
                if not isinstance(text, str | None):
                    raise InputError(name, number, f"is {reprlib.repr(line)}, which is no text", "Give each as a str")
                file.write((text or "").replace("\r", " ").replace("\n", " ") + "\n")
        try:
            yield path
        except InputError as error:
            named = name if error.path == path else error.path
            raise InputError(named, error.line, error.cause.replace(str(path), name), error.remedy) from None


def read_blocks(path: Path | None) -> Iterator[bytes]:
    """Yields the decompressed bytes of a file or a pipe, in blocks."""
    with ExitStack() as stack:
        try:
            source = _open(path, stack)
            stream = _decompressed(source if hasattr(source, "peek") else io.BufferedReader(source))
            for start, fault in _NOT_TEXT.items():
                if re.match(start, stream.peek(512)):
                    raise InputError(path, None, *fault)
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


def check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise NeureoError(f"Unknown encoding {name!r}. Use a name such as utf-8, cp1252 or cp1256.") from None


class TextDecoder:
    """Decodes a file block by block. A byte-order mark wins over a named encoding, and that over detection."""

    def __init__(self, name: str | None, encoding: str | None) -> None:
        """`name` is the file's name in the notice of a detected code page. With None there is no notice."""
        self._name, self.encoding = name, encoding
        self._settled: codecs.IncrementalDecoder | None = None
        self._started = False
        self._held = self._sample = b""
        self._code_page = ""

    def decode(self, block: bytes) -> str:
        """Returns the text of the next block, with UNDECODABLE for bad bytes. An empty block ends the file."""
        data, self._held, final = self._held + block, b"", not block
        if not self._started:
            if not final and len(data) < 4 and not data.endswith(b"\n"):  # too short to show a byte-order mark
                self._held = data
                return ""
            self._started, head = True, data[:4096]
            if head.startswith(_BYTE_ORDER_MARKS) or (b"\0" in head and not self.encoding):
                self.encoding = _detect(head, _UNICODE)
            self._settled = _incremental_decoder(self.encoding) if self.encoding else None
        if self._settled:
            return self._settled.decode(data, final)
        # Each block is tried as UTF-8 first, or one bad line in a pipe would garble all that follow.
        self.encoding, decoder = "utf-8", _incremental_decoder("utf-8")
        text = decoder.decode(data, final)
        if UNDECODABLE in text and not _is_damaged_utf8(text):
            self.encoding = self._detect_code_page(data)
            decoder = _incremental_decoder(self.encoding)
            text = decoder.decode(data, final)
        elif not text.isascii() and not self._code_page:
            self._settled = decoder
            return text
        self._held = decoder.getstate()[0]
        return text

    def _detect_code_page(self, data: bytes) -> str:
        """Detects from all the lines so far, since a pipe's first line may be too short to tell."""
        if len(self._sample) < _SAMPLE_BYTES:
            lines = (line for line in data.splitlines(True) if not line.isascii() or line.startswith(b"<?xml"))
            self._sample += b"".join(lines)
            found = _detect(self._sample, None if self._sample.startswith(b"<?xml") else _CODE_PAGES) or "windows-1252"
            if found != self._code_page and self._name:
                notice(f"Reading {self._name} as {found}, since it is not UTF-8. --encoding overrides.")
            self._code_page = found
        return self._code_page


def _detect(data: bytes, candidates: tuple[str, ...] | None) -> str | None:
    import chardet

    found = chardet.detect(data, include_encodings=candidates, prefer_superset=True, no_match_encoding=None)
    return found["encoding"].lower() if found["encoding"] and found["confidence"] >= _LEAST_CONFIDENCE else None


def _incremental_decoder(encoding: str) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(encoding)(_MARK_ERRORS)


def _is_damaged_utf8(text: str) -> bool:
    """Tells UTF-8 with bad bytes from a code page, which is valid UTF-8 only by chance, and seldom in whole lines."""
    in_valid_lines = sum(len(_NON_ASCII.findall(line)) for line in text.split("\n") if UNDECODABLE not in line)
    return max(len(_NON_ASCII.findall(text)), 50 * in_valid_lines) >= text.count(UNDECODABLE)


@contextmanager
def assume_encoding(name: str | None) -> Iterator[None]:
    """Reads files in this encoding within the block, unless they have a byte-order mark. None detects it."""
    if name is not None:
        check_encoding(name)
    token = _encoding.set(name)
    try:
        yield
    finally:
        _encoding.reset(token)


def read_lines(path: Path | None, quiet: bool = False, normalized: bool = True) -> Iterator[str]:
    """Yields the lines of a file without their ends. None and `-` are standard input.

    A file that is read several times should give its notices once, so the other readings are `quiet`.
    """
    for lines in read_line_blocks(path, normalized, quiet):
        yield from lines


def read_records(path: Path, quiet: bool = False) -> Iterator[str]:
    """Yields the lines of a file that holds both sides. They keep their direction marks, which training learns."""
    return map(normalize_record, read_lines(path, quiet, normalized=False))


def read_line_blocks(path: Path | None, normalized: bool = True, quiet: bool = False) -> Iterator[list[str]]:
    """Yields blocks of lines as soon as they arrive: about a megabyte of a file, or one typed line.

    Lines that are not `normalized` keep their invisible characters, which another tool's tables may hold as words.
    """
    for block, is_sound in _line_blocks(path, normalized, quiet):
        lines = block if is_sound else list(takewhile(lambda line: isinstance(line, str), block))
        if lines:
            yield cast(list[str], lines)
        if len(lines) < len(block):
            raise cast(InputError, block[len(lines)])


def read_line_blocks_with_faults(path: Path | None) -> Iterator[list[str | InputError]]:
    """Yields blocks like `read_line_blocks`, but puts a bad line's error in its place and reads on."""
    return (block for block, _ in _line_blocks(path, normalized=True, quiet=False))


def read_text(path: Path | None, declaration: re.Pattern[str] | None = None) -> str:
    """Returns a whole file as it is, with its line ends and byte-order mark.

    If it is not UTF-8, the first group of `declaration` finds the encoding that the file names for itself.
    """
    content = bytearray()
    for block in read_blocks(path):
        content += block
        if len(content) > MAX_DOCUMENT_BYTES:
            raise InputError(path, None, f"is larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MB", "Split it")
    decoder = _decoder(path, quiet=False)
    as_utf8 = content.decode("utf-8", _MARK_ERRORS)
    if declaration and not decoder.encoding and UNDECODABLE in as_utf8 and (declared := declaration.search(as_utf8)):
        with suppress(NeureoError):  # such as a template's CHARSET
            check_encoding(declared[1])
            # Browsers read Latin-1 so, and files rely on it.
            decoder.encoding = "cp1252" if codecs.lookup(declared[1]).name in ("iso8859-1", "ascii") else declared[1]
    text = decoder.decode(bytes(content)) + decoder.decode(b"")
    for sign in ("\0", UNDECODABLE):
        if (place := text.find(sign)) >= 0:
            raise cast(InputError, _checked(sign, path, text.count("\n", 0, place) + 1, decoder))
    return "\ufeff" * content.startswith(_BYTE_ORDER_MARKS) + text


def character_offsets(text: str) -> Sequence[int]:
    """Maps each offset in a text's UTF-8 bytes to that in its characters, for parsers that count bytes."""
    if text.isascii():
        return range(len(text) + 1)
    starts = np.frombuffer(f"{text} ".encode(), np.uint8) & 0xC0 != 0x80
    return cast(Sequence[int], (np.cumsum(starts, dtype=np.int32) - 1).data)


def read_text_with_faults(path: Path, quiet: bool = False) -> Iterator[str]:
    """Yields a file's text in blocks that end anywhere, for formats without lines. Bad bytes become UNDECODABLE."""
    return _text_blocks(path, _decoder(path, quiet))


def decode_bytes(content: bytes, path: Path) -> str:
    """Decodes text from inside a binary file. Bad bytes become UNDECODABLE."""
    decoder = _decoder(path, quiet=False)
    return decoder.decode(content) + decoder.decode(b"")


def read_opening(path: Path) -> str:
    """Returns the start of a file, to detect its format. Encoding errors and notices are left to the real reading."""
    return normalize(next(_text_blocks(path, _decoder(path, quiet=True)))[:_LONGEST_FIRST_LINE])


def _decoder(path: Path | None, quiet: bool) -> TextDecoder:
    return TextDecoder(None if quiet else name_of(path), _encoding.get())


def _checked(line: str, path: Path | None, number: int, decoder: TextDecoder) -> str | InputError:
    if "\0" in line:
        return InputError(path, number, "holds a NUL byte, so it is not text", "Give a text file, or --encoding")
    if UNDECODABLE in line:
        cause = f"is not valid {decoder.encoding} here, so the file is damaged or in another encoding"
        return InputError(path, number, cause, "Mend the line, or name the encoding with --encoding")
    return line


def _line_blocks(path: Path | None, normalized: bool, quiet: bool) -> Iterator[tuple[list[str | InputError], bool]]:
    """Yields each block of lines, and whether it is free of errors."""
    decoder = _decoder(path, quiet)
    unfinished, line_count, skipping = "", 0, False
    for text in _text_blocks(path, decoder):
        if skipping:
            _, newline, text = text.partition("\n")
            skipping = not newline
        finished, newline, unfinished = (unfinished + text).rpartition("\n")
        if newline:
            lines = (normalize(finished) if normalized else finished).split("\n")
            if "\r" in finished:
                lines = [line.rstrip("\r") for line in lines]
            is_sound = "\0" not in finished and UNDECODABLE not in finished
            numbered = enumerate(lines, line_count + 1)
            yield (
                [*lines] if is_sound else [_checked(line, path, number, decoder) for number, line in numbered],
                is_sound,
            )
            line_count += len(lines)
        if len(unfinished) > MAX_LINE_BYTES:
            line_count += 1
            cause = f"is longer than the limit of {MAX_LINE_BYTES // 2**20} MB"
            fault = _checked(unfinished, path, line_count, decoder)
            if isinstance(fault, str):
                fault = InputError(path, line_count, cause, "Give one sentence per line")
            yield [fault], False
            unfinished, skipping = "", True
    if last := normalize(unfinished) if normalized else unfinished:
        yield [_checked(last.rstrip("\r"), path, line_count + 1, decoder)], False


def _text_blocks(path: Path | None, decoder: TextDecoder) -> Iterator[str]:
    """Yields the decoded text. A CR ends a line only in a file that has no LF for that; elsewhere it is white space."""
    texts = map(decoder.decode, chain(read_blocks(path), [b""]))
    head = ""
    for text in texts:
        head += text
        if "\n" in text or len(head) > _LONGEST_FIRST_LINE:
            break
    # An editor may have added a last LF to a file; in a pipe it ends a line that wants its answer.
    body = head if is_stream(path) else head.removesuffix("\n")
    if "\n" in body or body.strip("\r").count("\r") + body.endswith("\r") < 2:  # one may be a stray
        yield from chain([head], texts)
        return
    after_cr = False
    for text in filter(None, chain([head], texts)):
        yield _ANY_LINE_END.sub("\n", text.removeprefix("\n") if after_cr else text)
        after_cr = text.endswith("\r")
