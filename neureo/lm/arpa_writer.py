"""Write an ARPA file a block at a time, on all cores."""

import gzip
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from neureo.core.console import progress
from neureo.core.kernels import lean_helper, lean_kernel
from neureo.core.parallel import map_ahead
from neureo.core.ragged import Ragged, offsets_of
from neureo.core.resources import spare_memory, thread_budget
from neureo.core.storage import atomic_path
from neureo.data.fields import spellings_of
from neureo.lm.ngrams import Ngrams, NgramSource
from neureo.text.escapes import escape

_DIGITS = 8
_LONGEST_NUMBER = _DIGITS + 8
_BLOCK_MEMORY = 2**25
_LEAST_EXPONENT = -46  # of a float32
_SCALES = 10.0 ** (_DIGITS - 1 - np.arange(_LEAST_EXPONENT, -_LEAST_EXPONENT))
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO, _EXPONENT = b"\t\n -.0e"


def write_arpa(model: NgramSource, path: Path, spell: Callable[[str], str] = escape) -> None:
    """Write the model. A `.gz` file gets a gzip member for each block, which any reader takes as one text."""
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
    """Eight significant digits, with no zeros after the last."""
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
