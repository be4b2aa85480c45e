"""The spellings at the end of a binary file, and the hashes by which KenLM finds them."""

import numpy as np

from neureo.core.arrays import group
from neureo.core.console import notice
from neureo.core.kernels import lean_kernel
from neureo.data.encodings import UNDECODABLE
from neureo.data.fields import WordIds
from neureo.data.reader import decode_bytes
from neureo.lm.kenlm.file import BinaryFile
from neureo.text.vocabulary import MARKERS, Vocabulary


def read_words(file: BinaryFile, hashes: np.ndarray) -> tuple[Vocabulary, np.ndarray]:
    """The vocabulary, and its id for each of the file's. `hashes` are those of all words but the first, `<unk>`."""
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
    """One of the file's ids for each word."""
    likeliest_first = np.argsort(-log_probs, kind="stable")
    chosen = likeliest_first[group(ids[likeliest_first]).first_rows]
    if repeats := len(ids) - len(chosen):
        notice(f"{file.path}: {repeats} words repeat others once accents and escapes are read; keeping the likeliest.")
    return chosen


def hash_words(spelled: bytes) -> np.ndarray:
    """MurmurHash64A, with seed 0, of words that each end with a NUL."""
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
