"""Converts words and numbers in bulk between arrays and the lines of ARPA files and Moses' tables."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from neureo.core.arrays import Ragged, group, offsets_of
from neureo.core.errors import NeureoError
from neureo.text.characters import normalize
from neureo.text.escapes import unescape
from neureo.text.vocabulary import MARKERS, Vocabulary

ROW_END = "\0"  # the reader lets no NUL through
_UNWRITABLE = re.compile(r"^$|[ \t\n\0]")


class WordIds(dict[str, int]):
    """Maps a file's spellings of words to ids. A new spelling is unescaped once, and added to the vocabulary."""

    def __init__(self, fixed: Iterable[tuple[str, int]] = ()) -> None:
        super().__init__([(ROW_END, -1), *fixed])
        self.vocabulary = Vocabulary()

    def __missing__(self, spelling: str) -> int:
        # A word made of invisible marks alone has to stay a word, or its neighbours would move up.
        plain = normalize(spelling) or spelling
        self[spelling] = self[plain] if plain != spelling else self.vocabulary.add(unescape(plain))
        return self[spelling]

    def encode(self, spellings: Iterable[str]) -> np.ndarray:
        return np.fromiter(map(self.__getitem__, spellings), np.int32)

    def encode_rows(self, rows: Sequence[str]) -> Ragged:
        ids = self.encode(_tokens(rows))
        return _rows(ids, ids < 0)


def split_rows(rows: Sequence[str]) -> Ragged:
    """Splits each row into tokens, at spaces and tabs only: other programs' words may hold no-break spaces."""
    tokens = np.array(_tokens(rows), object)
    return _rows(tokens, tokens == np.array(ROW_END, object))


def parse_numbers(tokens: np.ndarray) -> np.ndarray:
    """Parses tokens as float64, with NaN for each that is not a number."""
    try:
        return tokens.astype(np.float64)
    except ValueError:
        return np.array([_number(token) for token in tokens.ravel()], np.float64).reshape(tokens.shape)


def spellings_of(vocabulary: Vocabulary, spell: Callable[[str], str]) -> np.ndarray:
    """Returns how a file writes each word, as an array of strings by word id. Sentence markers are not escaped."""
    words = vocabulary.words[len(MARKERS) :]
    if (word := next(filter(_UNWRITABLE.search, words), None)) is not None:
        raise NeureoError(f"The word {word!r} would not read back as one word. Split the text on white space.")
    return np.array([*MARKERS, *map(spell, words)], object)


def format_numbers(values: np.ndarray, digits: int) -> list[str]:
    """Formats values with this many significant digits. They repeat a lot, so each distinct one is formatted once."""
    first, positions, _ = group(values.view(f"u{values.itemsize}"))
    texts = f"%.{digits}g " * len(first) % tuple(values[first].tolist())
    return np.array(texts.split(), object)[positions].tolist()


def first_bytes(path: Path, count: int) -> bytes:
    """Returns the first bytes of a file. A pipe gives none, since reading would consume them."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return b""
    with path.open("rb") as file:
        return file.read(count)


def _number(token: str) -> float:
    try:
        return float(normalize(token))
    except ValueError:
        return np.nan


def _tokens(rows: Sequence[str]) -> list[str]:
    return list(filter(None, f" {ROW_END} ".join([*rows, ""]).replace("\t", " ").split(" ")))


def _rows(values: np.ndarray, is_end: np.ndarray) -> Ragged:
    return Ragged(values[~is_end], offsets_of(np.diff(np.flatnonzero(is_end), prepend=-1) - 1))
