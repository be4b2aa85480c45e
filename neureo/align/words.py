"""What the aligner knows of a word: how it starts and ends, how it is spelt, and how long it is."""

import unicodedata
import zlib
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from neureo.console import notice
from neureo.limits import MAX_SENTENCE_TOKENS
from neureo.ragged import Ragged
from neureo.text.escapes import unescape
from neureo.text.vocabulary import Vocabulary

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


def without_overlong(source: Text, target: Text) -> tuple[Text, Text]:
    """The pairs, with both sides emptied where one is over the limit on tokens."""
    if len(source) != len(target):
        raise ValueError(f"{len(source)} source sentences for {len(target)} target sentences")
    fits = [max(map(len, pair)) <= MAX_SENTENCE_TOKENS for pair in zip(source, target, strict=True)]
    if all(fits):
        return source, target
    count, first = fits.count(False), fits.index(False) + 1
    notice(f"Pairs of over {MAX_SENTENCE_TOKENS} tokens get no links: {count}, first pair {first}.")
    source, target = (
        [words if kept else [] for words, kept in zip(side, fits, strict=True)] for side in (source, target)
    )
    return source, target


def encode_side(sentences: Text, vocabulary: Vocabulary, cuts: Sequence[int | None], escaped: bool) -> Side:
    """Stems are added to the vocabulary. Spaces in front keep those of one cut apart from those of another."""
    forms = Vocabulary(chain.from_iterable(sentences))
    words = [(unescape(form) if escaped else form).lower() for form in forms.words]
    stems = [[vocabulary.add(" " * index + word[:cut]) for index, cut in enumerate(cuts)] for word in words]
    return Side(
        forms.encode_all(sentences),
        np.array(stems, np.int32),
        np.array([divmod(_spelling(word), 2**64) for word in words], np.uint64),
        np.minimum([len(word) // 2 for word in words], SIZES - 1).astype(np.int32),
        np.array([_hash(word[-3:]) % ENDINGS for word in words], np.int32),
    )


def _spelling(word: str) -> int:
    if not word.isascii():
        word = "".join(letter for letter in unicodedata.normalize("NFKD", word) if not unicodedata.combining(letter))
    marked, bits = f"^{word}", 0
    for start in range(len(word)):
        bits |= 1 << _hash(marked[start : start + 2]) % _SPELLING_BITS
    return bits


def _hash(letters: str) -> int:
    return zlib.crc32(letters.encode(errors="replace"))
