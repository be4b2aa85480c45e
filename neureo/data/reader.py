"""Reads text files line by line. Every command and format reads here, so all accept the same files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, takewhile
from pathlib import Path
from typing import cast

from neureo.core.errors import InputError
from neureo.core.limits import MAX_LINE_BYTES
from neureo.data.encodings import UNDECODABLE, TextDecoder, check_encoding
from neureo.data.sources import is_stream, name_of, read_blocks
from neureo.data.sources import require_file as require_file
from neureo.text.characters import normalize

_ANY_LINE_END = re.compile("\r\n?")
_LONGEST_FIRST_LINE = 2**16  # with no LF by then, CRs are line ends

_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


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


def read_lines(path: Path | None, quiet: bool = False) -> Iterator[str]:
    """Yields the lines of a file without their ends. None and `-` are standard input.

    A file that is read several times should give its notices once, so the other readings are `quiet`.
    """
    for lines in read_line_blocks(path, quiet=quiet):
        yield from lines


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


def _line_blocks(path: Path | None, normalized: bool, quiet: bool) -> Iterator[tuple[list[str | InputError], bool]]:
    """Yields each block of lines, and whether it is free of errors."""
    decoder = _decoder(path, quiet)
    unfinished, line_count, skipping = "", 0, False

    def checked(line: str, number: int) -> str | InputError:
        if "\0" in line:
            return InputError(path, number, "holds a NUL byte, so it is not text", "Give a text file, or --encoding")
        if UNDECODABLE in line:
            cause = f"is not valid {decoder.encoding} here, so the file is damaged or in another encoding"
            return InputError(path, number, cause, "Mend the line, or name the encoding with --encoding")
        return line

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
            yield [*lines] if is_sound else [checked(line, number) for number, line in numbered], is_sound
            line_count += len(lines)
        if len(unfinished) > MAX_LINE_BYTES:
            line_count += 1
            cause = f"is longer than the limit of {MAX_LINE_BYTES // 2**20} MB"
            fault = checked(unfinished, line_count)
            if isinstance(fault, str):
                fault = InputError(path, line_count, cause, "Give one sentence per line")
            yield [fault], False
            unfinished, skipping = "", True
    if last := normalize(unfinished) if normalized else unfinished:
        yield [checked(last.rstrip("\r"), line_count + 1)], False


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
