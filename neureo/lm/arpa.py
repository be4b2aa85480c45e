"""ARPA files, read as KenLM, SRILM and IRSTLM write them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from neureo.core.console import notice, progress
from neureo.core.errors import InputError
from neureo.data.fields import WordIds, first_bytes, parse_numbers, split_rows
from neureo.data.reader import read_line_blocks
from neureo.lm.backoff import MISSING_LOG_PROB, complete
from neureo.lm.ngrams import NgramModel, Ngrams
from neureo.lm.settings import MAX_ORDER
from neureo.text.characters import normalize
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
    """Runs of lines, each with the number of its first. A line that may be a heading is a run of its own."""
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
    """All the words, the [(log probability, backoff), entry] values, and the rows that are not blank and no entry."""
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
