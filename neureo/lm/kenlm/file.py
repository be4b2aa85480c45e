"""The header and the vocabulary of KenLM's binary files (Heafield 2011)."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from neureo.core.arrays import group
from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.core.kernels import lean_kernel
from neureo.data.fields import WordIds
from neureo.data.reader import UNDECODABLE, decode_bytes
from neureo.lm.ngrams import MISSING_LOG_PROB
from neureo.lm.settings import MAX_ORDER
from neureo.text.vocabulary import MARKERS, Vocabulary

MAGIC = b"mmap lm "
PROBING, REST_PROBING, TRIE, QUANTISED_TRIE, ARRAY_TRIE, QUANTISED_ARRAY_TRIE = range(6)

_TITLE = b"mmap lm http://kheafield.com/code "
# After the title come known numbers, which show the byte order and the sizes of types.
_OPENING = struct.pack("<56s3f3IQ", _TITLE + b"format version 5\n", 0, 1, -0.5, 1, 2**32 - 1, 0, 1)
_PARAMETERS = struct.Struct("<B3xfIB3xI")  # order, buckets per entry, kind, whether the words follow, kind's version
_LARGEST_LOG = 1000
_MOST_NGRAMS = 2 * 10**9  # states are int32
_REBUILD = "Make it again from the ARPA file with a current build_binary, or name the ARPA file"


class BinaryFile:
    """A mapped KenLM file, read from front to back and never past its end."""

    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0
        self._content = np.asarray(np.memmap(path, np.uint8, "r"))
        opening = self.take(len(_OPENING)).tobytes()
        if opening.startswith(_TITLE + b"incomplete"):
            raise self.error("is a binary KenLM model that build_binary did not finish")
        if opening != _OPENING:
            raise self.error("is a binary KenLM model that is damaged, or not of format version 5 (little-endian)")
        order, self.multiplier, self.kind, has_words, version = _PARAMETERS.unpack(self.take(_PARAMETERS.size).data)
        self.require(self.kind <= QUANTISED_ARRAY_TRIE and version == (self.kind >= TRIE), "header")
        self.require(order >= 2 and (self.kind >= TRIE or 1 <= self.multiplier < 1e6), "header")
        if order > MAX_ORDER:
            raise InputError(path, None, f"has order {order}, above the limit of {MAX_ORDER}", "Use a lower order")
        if not has_words:
            raise self.error("is a binary KenLM model without the spellings of its words (build_binary -v)")
        self.counts: list[int] = self.take(order, "<u8").tolist()
        self.take(-self.position % 8)
        self.require(sum(self.counts) < 8 * len(self._content), "size")
        if sum(self.counts) > _MOST_NGRAMS:
            raise InputError(path, None, f"has over {_MOST_NGRAMS:,} n-grams, the limit", "Prune or filter the model")

    def take(self, count: int, dtype: Any = np.uint8) -> np.ndarray:
        start, self.position = self.position, self.position + count * np.dtype(dtype).itemsize
        if self.position > len(self._content):
            cause = f"is a binary KenLM model that is cut short or damaged: it has only {len(self._content):,} bytes"
            raise InputError(self.path, None, cause, "Restore the whole file")
        return self._content[start : self.position].view(dtype)

    def take_rest(self) -> np.ndarray:
        return self.take(len(self._content) - self.position)

    def logs(self, values: np.ndarray) -> np.ndarray:
        """Returns a checked copy of log10 probabilities or backoffs."""
        logs = np.where(values == -math.inf, np.float32(MISSING_LOG_PROB), values)
        self.require((np.abs(logs) < _LARGEST_LOG).all(), "scores")
        return logs

    def require(self, holds: object, part: str) -> None:
        if not holds:
            cause = f"is a binary KenLM model that is cut short or damaged (bad {part})"
            raise InputError(self.path, None, cause, "Restore the whole file")

    def error(self, cause: str) -> InputError:
        return InputError(self.path, None, cause, _REBUILD)


def probing_header(counts: list[int], multiplier: float) -> bytes:
    header = _OPENING + _PARAMETERS.pack(len(counts), multiplier, PROBING, 1, 0) + np.array(counts, "<u8").tobytes()
    return header + bytes(-len(header) % 8)


def read_words(file: BinaryFile, hashes: np.ndarray) -> tuple[Vocabulary, np.ndarray]:
    """Returns the vocabulary, and its id for each of the file's. `hashes` are those of all words but `<unk>`."""
    spelled = file.take_rest().tobytes()
    file.require(spelled.startswith(b"<unk>\0") and spelled.endswith(b"\0") and b"\n" not in spelled, "vocabulary")
    file.require(np.array_equal(hash_words(spelled)[1:], hashes), "vocabulary")
    text = decode_bytes(spelled.replace(b"\0", b"\n"), file.path)
    if UNDECODABLE in text:  # the hashes show that the file is whole, so the model's text had these bytes
        notice(f"{file.path}: some words are not valid text, and will match nothing. --encoding may help.")
        text = text.replace(UNDECODABLE, "\ufffd")
    ids = WordIds(zip(MARKERS, range(len(MARKERS)), strict=True))
    numbers = ids.encode(text.split("\n")[:-1])
    file.require(len(numbers) == len(hashes) + 1, "vocabulary")
    return ids.vocabulary, numbers


def likeliest_spellings(file: BinaryFile, ids: np.ndarray, log_probs: np.ndarray) -> np.ndarray:
    """Returns one of the file's ids for each word: the likeliest, where several spellings are read as one."""
    likeliest_first = np.argsort(-log_probs, kind="stable")
    chosen = likeliest_first[group(ids[likeliest_first]).first_rows]
    if repeats := len(ids) - len(chosen):
        notice(f"{file.path}: {repeats} words repeat others once accents and escapes are read; keeping the likeliest.")
    return chosen


def hash_words(spelled: bytes) -> np.ndarray:
    """Hashes words that each end with a NUL as KenLM does, by MurmurHash64A with seed 0."""
    content = np.frombuffer(spelled, np.uint8)
    ends = np.flatnonzero(content == 0)
    hashes = np.empty(len(ends), np.uint64)
    _murmur(content, ends, hashes)
    return hashes


@lean_kernel
def _murmur(content: np.ndarray, ends: np.ndarray, hashes: np.ndarray) -> None:
    factor, shift = np.uint64(0xC6A4A7935BD1E995), np.uint64(47)
    start = 0
    for word, end in enumerate(ends):
        state = np.uint64(end - start) * factor
        for first in range(start, end, 8):
            block = np.uint64(0)
            for offset in range(min(8, end - first)):
                block |= np.uint64(content[first + offset]) << np.uint64(8 * offset)
            if first + 8 <= end:
                block *= factor
                block = (block ^ block >> shift) * factor
            state = (state ^ block) * factor
        state = (state ^ state >> shift) * factor
        hashes[word] = state ^ state >> shift
        start = end + 1
