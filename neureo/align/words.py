"""What the aligner knows of a word: how it starts and ends, how it is spelt, and how long it is."""

import unicodedata
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from neureo.core.arrays import Ragged
from neureo.text.escapes import unescape

Text = Sequence[Sequence[str]]

SIZES = 12  # classes of word length, each two letters wide
ENDINGS = 2048
_SPELLING_BITS = 128


class Side(NamedTuple):
    """One side of a corpus. A form is a word as it is written, and a stem is its first letters."""

    forms: Ragged  # [sentence][token]
    stems: np.ndarray  # [form, cut] ids in the vocabulary that both sides share
    spellings: np.ndarray  # [form, 2] a bit for each pair of neighbouring letters
    sizes: np.ndarray  # [form]
    endings: np.ndarray  # [form] a hash of the last letters


def encode_side(
    forms: Sequence[str], ids: Ragged, stem_id: Callable[[str], int], cuts: Sequence[int | None], escaped: bool
) -> Side:
    """Describes a text, given as `ids` of `forms`. Spaces in front keep the stems of one cut apart from another's."""
    words = [(unescape(form) if escaped else form).lower() for form in forms]
    stems = [[stem_id(" " * index + word[:cut]) for index, cut in enumerate(cuts)] for word in words]
    return Side(
        ids,
        np.array(stems, np.int32).reshape(-1, len(cuts)),
        np.array([divmod(_spelling(word), 2**64) for word in words], np.uint64).reshape(-1, 2),
        np.minimum([len(word) // 2 for word in words], SIZES - 1).astype(np.int32),
        np.array([_hash(word[-3:]) % ENDINGS for word in words], np.int32),
    )


@lru_cache(maxsize=2**12)
def _spelling(word: str) -> int:
    if not word.isascii():
        word = "".join(letter for letter in unicodedata.normalize("NFKD", word) if not unicodedata.combining(letter))
    marked, bits = f"^{word}", 0
    for start in range(len(word)):
        bits |= 1 << _hash(marked[start : start + 2]) % _SPELLING_BITS
    return bits


def _hash(letters: str) -> int:
    return zlib.crc32(letters.encode(errors="replace"))
