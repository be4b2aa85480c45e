"""Reads and writes language models in the ARPA format, as KenLM, SRILM and IRSTLM write it."""

import gzip
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from neureo.core.arrays import Ragged, offsets_of
from neureo.core.console import notice, progress
from neureo.core.errors import InputError
from neureo.core.kernels import lean_helper, lean_kernel
from neureo.core.parallel import map_ahead
from neureo.core.resources import spare_memory, thread_budget
from neureo.core.storage import atomic_path
from neureo.data.fields import WordIds, first_bytes, parse_numbers, spellings_of, split_rows
from neureo.data.reader import read_line_blocks
from neureo.lm.ngrams import MISSING_LOG_PROB, NgramModel, Ngrams, NgramSource, complete
from neureo.lm.settings import MAX_ORDER
from neureo.text.characters import normalize
from neureo.text.escapes import escape
from neureo.text.vocabulary import MARKERS, UNKNOWN

_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})")
_SECTION = re.compile(r"\\([0-9]{1,9})-grams:")
_BINARY_FORMATS = {
    b"blmt": ("a binary IRSTLM model", "Convert it with `compile-lm --text=yes`"),
    b"Qblmt": ("a binary IRSTLM model", "Give the ARPA file that quantize-lm made it from"),
    b"SRILM_BINARY": ("a binary SRILM model", "Convert it with `ngram -lm FILE -write-lm FILE.arpa`"),
}
_HIGHEST_DECLARED = 99  # orders above the limit may be there if they are empty
_OLD_UNKNOWN = "<UNK>"  # as older toolkits spell it
RESERVED = (*MARKERS, _OLD_UNKNOWN)  # a word that is spelt so must be escaped
_LARGEST_LOG = 1e30

_DIGITS = 8
_LONGEST_NUMBER = _DIGITS + 8
_BLOCK_MEMORY = 2**25
_LEAST_EXPONENT = -46  # of a float32
_SCALES = 10.0 ** (_DIGITS - 1 - np.arange(_LEAST_EXPONENT, -_LEAST_EXPONENT))
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO, _EXPONENT = b"\t\n -.0e"


def read_arpa(path: Path) -> NgramModel:
    for magic, (kind, remedy) in _BINARY_FORMATS.items():
        if first_bytes(path, len(magic)) == magic:
            raise InputError(path, None, f"is {kind}, which is not supported", remedy)
    parser = _Parser(path)
    with progress(f"Reading {path.name}", unit="line") as advance:
        for first_line, lines in _runs(path):
            parser.feed(first_line, lines)
            advance(len(lines))
    orders, repeats = complete(parser.finish(), len(parser.ids.vocabulary))
    if repeats:
        notice(f"{path}: {repeats} n-grams repeat others once accents and escapes are read; keeping the likeliest.")
    return NgramModel(parser.ids.vocabulary, orders)


def _runs(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yields runs of lines, each with the number of its first. A line that may be a heading is a run of its own."""
    first_line = 1
    for lines in read_line_blocks(path, normalized=False):
        start = 0
        for index in [index for index, line in enumerate(lines) if "\\" in line and _is_heading(line)]:
            yield first_line + start, lines[start:index]
            yield first_line + index, [lines[index]]
            start = index + 1
        yield first_line + start, lines[start:]
        first_line += len(lines)


def _is_heading(line: str) -> bool:
    return normalize(line).lstrip().startswith("\\")


class _Parser:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.ids = WordIds(zip(MARKERS, range(len(MARKERS)), strict=True))
        self._order: int | None = None  # None before the header, and 0 in it
        self._ended = False
        self._declared: dict[int, tuple[int, int]] = {}  # order: its count, and the line that gives it
        self._blocks: dict[int, list[Ngrams]] = {}

    def feed(self, first_line: int, lines: list[str]) -> None:
        if self._ended or not lines:
            return
        if self._order and not _is_heading(lines[0]):
            self._blocks[self._order].append(self._ngrams(first_line, lines, self._order))
            return
        for number, line in enumerate(lines, first_line):
            if text := normalize(line).strip():
                self._structure(number, text)

    def finish(self) -> list[Ngrams]:
        if self._order is None:
            raise InputError(self._path, None, "has no \\data\\ line", "Give a language model in ARPA format")
        if not self._ended:
            raise InputError(self._path, None, "has no \\end\\ line, so it is cut short", "Restore the whole file")
        orders = []
        for order in range(1, max(self._declared, default=1) + 1):
            blocks = [self._ngrams(0, [], order), *self._blocks.pop(order, [])]
            orders.append(Ngrams(*map(np.concatenate, zip(*blocks, strict=True))))
            count, line = self._declared.get(order, (0, None))
            if len(orders[-1].words) != count:
                cause = f"declares {count} {order}-grams, but the file holds {len(orders[-1].words)}"
                raise InputError(self._path, line, cause, "Restore the whole file, or correct the count")
        if not len(orders[0].words):
            raise InputError(self._path, None, "holds no 1-grams", "Give a language model with words in it")
        if UNKNOWN not in orders[0].words and _OLD_UNKNOWN in self.ids:
            for ngrams in orders:
                ngrams.words[ngrams.words == self.ids[_OLD_UNKNOWN]] = UNKNOWN
        return orders[:MAX_ORDER]

    def _structure(self, line: int, text: str) -> None:
        if self._order is None:
            if text == "\\data\\":
                self._order = 0
            elif text.split()[0] in ("iARPA", "qARPA"):
                cause = f"is in IRSTLM's own {text.split()[0]} format"
                raise InputError(self._path, line, cause, "Convert it with `compile-lm --text=yes`")
        elif text == "\\end\\":
            self._ended = True
        elif (section := _SECTION.fullmatch(text)) and 0 < int(section[1]) <= _HIGHEST_DECLARED:
            self._order = int(section[1])
            self._declared.setdefault(self._order, (0, line))
            self._blocks.setdefault(self._order, [])
        elif self._order == 0 and (declaration := _COUNT.fullmatch(text)) and int(declaration[1]) > 0:
            order, count = int(declaration[1]), int(declaration[2])
            if order > (MAX_ORDER if count else _HIGHEST_DECLARED):
                cause = f"has order {order}, above the limit of {MAX_ORDER}"
                raise InputError(self._path, line, cause, "Estimate a model of a lower order")
            self._declared[order] = count, line
        else:
            remedy = "Expected `ngram N=COUNT`, `\\N-grams:` or `\\end\\`"
            raise InputError(self._path, line, f"{text[:40]!r} is not ARPA", remedy)

    def _ngrams(self, first_line: int, lines: list[str], order: int) -> Ngrams:
        spellings, values, bad_rows = _split_entries(lines, order)
        if bad_rows:
            for row in bad_rows:  # perhaps invisible marks or other kinds of space are to blame
                lines[row] = " ".join(normalize(lines[row]).split())
            spellings, values, bad_rows = _split_entries(lines, order)
        if bad_rows:
            row = bad_rows[0]
            remedy = f"Expected a log probability, {order} word(s), and perhaps a backoff"
            raise InputError(self._path, first_line + row, f"{lines[row][:60]!r} is not a {order}-gram", remedy)
        values[values < -_LARGEST_LOG] = MISSING_LOG_PROB
        return Ngrams(self.ids.encode(spellings).reshape(-1, order), *values.astype(np.float32))


def _split_entries(lines: list[str], order: int) -> tuple[list[str], np.ndarray, list[int]]:
    """Returns all the words, the [(log probability, backoff), entry] values, and the malformed rows."""
    rows = split_rows(lines)
    entries = np.flatnonzero((rows.lengths == order + 1) | (rows.lengths == order + 2))
    starts, has_backoff = rows.offsets[entries], rows.lengths[entries] == order + 2
    values = np.zeros((2, len(entries)))
    values[0] = parse_numbers(rows.values[starts])
    values[1, has_backoff] = parse_numbers(rows.values[starts[has_backoff] + order + 1])
    is_bad = rows.lengths > 0
    is_bad[entries] = ~(values < _LARGEST_LOG).all(axis=0)
    spellings = rows.values[starts[:, None] + np.arange(1, order + 1)]
    return spellings.ravel().tolist(), values, np.flatnonzero(is_bad).tolist()


def write_arpa(model: NgramSource, path: Path, spell: Callable[[str], str] = escape) -> None:
    """Writes a model a block at a time, on all cores.

    A `.gz` file gets a gzip member for each block, which any reader takes as one text.
    """
    names = [name.encode() for name in spellings_of(model.vocabulary, spell)]
    spellings = Ragged(np.frombuffer(bytearray().join(names), np.uint8), offsets_of(list(map(len, names))))
    lengths = spellings.lengths

    def stored(text: bytes | memoryview) -> bytes | memoryview:
        return gzip.compress(text, 3, mtime=0) if path.suffix == ".gz" else text

    def lines(rows: Ngrams, with_backoffs: bool) -> tuple[bytes | memoryview, int]:
        room = lengths[rows.words].sum() + rows.words.size + len(rows.words) * 2 * (_LONGEST_NUMBER + 1)
        text = np.empty(room, np.uint8)
        return stored(text[: _format(rows, with_backoffs, spellings, text)].data), len(rows.words)

    threads = max(min(thread_budget(), spare_memory() // 2 // _BLOCK_MEMORY), 1)
    with (
        atomic_path(path) as spare,
        spare.open("wb") as file,
        progress(f"Writing {path.name}", sum(model.counts), "n-gram") as advance,
    ):
        header = "".join(f"ngram {order}={count}\n" for order, count in enumerate(model.counts, 1))
        file.write(stored(f"\\data\\\n{header}".encode()))
        for order in range(1, len(model.counts) + 1):
            file.write(stored(f"\n\\{order}-grams:\n".encode()))
            formatted = partial(lines, with_backoffs=order < len(model.counts))
            for text, count in map_ahead(formatted, model.blocks(order), threads if threads > 1 else 0):
                file.write(text)
                advance(count)
        file.write(stored(b"\n\\end\\\n"))


@lean_kernel
def _format(rows: Ngrams, with_backoffs: bool, spellings: Ragged, text: np.ndarray) -> int:
    end = 0
    for row in range(len(rows.words)):
        end = _put_number(rows.log_probs[row], text, end)
        for column in range(rows.words.shape[1]):
            end, word = _put(_SPACE if column else _TAB, text, end), rows.words[row, column]
            for index in range(spellings.offsets[word], spellings.offsets[word + 1]):
                end = _put(spellings.values[np.uint64(index)], text, end)
        if with_backoffs:
            end = _put_number(rows.backoffs[row], text, _put(_TAB, text, end))
        end = _put(_NEWLINE, text, end)
    return end


@lean_kernel
def _put_number(value: np.float32, text: np.ndarray, end: int) -> int:
    """Writes a number with eight significant digits and no trailing zeros, and returns where it ends."""
    if value == 0:
        return _put(_ZERO, text, end)
    if value < 0:
        end = _put(_MINUS, text, end)
    size = abs(np.float64(value))
    exponent = int(1 <= size < 10) - 1 if 0.1 <= size < 10 else math.floor(math.log10(size))
    digits, decimals = int(size * _SCALES[exponent - _LEAST_EXPONENT] + 0.5), _DIGITS - 1 - exponent
    if not -5 < exponent < _DIGITS:
        end = _put(_EXPONENT, text, _put_digits(digits, _DIGITS + (digits >= 10**_DIGITS), text, end))
        return _put_digits(abs(decimals), 2, text, _put(_MINUS, text, end) if decimals > 0 else end)
    end = _put_digits(digits, max(_DIGITS + (digits >= 10**_DIGITS), decimals + 1), text, end)
    for place in range(end, end - decimals, -1):
        text[place] = text[place - 1]
    text[end - decimals] = _POINT
    while text[end] == _ZERO:
        end -= 1
    return end + (text[end] != _POINT)


@lean_helper
def _put_digits(number: int, count: int, text: np.ndarray, end: int) -> int:
    rest = np.uint64(number)
    for place in range(end + count - 1, end - 1, -1):
        text[np.uint64(place)] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return end + count


@lean_helper
def _put(byte: int, text: np.ndarray, end: int) -> int:
    text[np.uint64(end)] = byte
    return end + 1
