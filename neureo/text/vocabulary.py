"""Maps words to integer ids and back."""

from collections.abc import Iterable, Sequence
from itertools import chain, repeat

import numpy as np

from neureo.core.arrays import Ragged, offsets_of

UNKNOWN, BEGIN, END = 0, 1, 2
MARKERS = ("<unk>", "<s>", "</s>")


class Vocabulary:
    """Numbers words from 3. Ids 0 to 2 are the markers, so a literal `<s>` in a text is a word like any other."""

    def __init__(self, words: Iterable[str] = ()) -> None:
        """Number the distinct words in the order of their first appearance."""
        distinct = dict.fromkeys(words)
        self.words = [*MARKERS, *distinct]
        self._ids = dict(zip(distinct, range(len(MARKERS), len(self.words)), strict=True))

    def __len__(self) -> int:
        return len(self.words)

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def add(self, word: str) -> int:
        """Return the word's id, a new one if need be."""
        word_id = self._ids.setdefault(word, len(self.words))
        if word_id == len(self.words):
            self.words.append(word)
        return word_id

    def id_of(self, word: str) -> int:
        return self._ids.get(word, UNKNOWN)

    def encode(self, words: Iterable[str]) -> np.ndarray:
        return np.fromiter(map(self._ids.get, words, repeat(UNKNOWN)), np.int32)

    def encode_all(self, sentences: Sequence[Sequence[str]]) -> Ragged:
        return Ragged(self.encode(chain.from_iterable(sentences)), offsets_of([len(words) for words in sentences]))

    def decode(self, ids: Iterable[int]) -> list[str]:
        return [self.words[word_id] for word_id in ids]

    def to_array(self) -> np.ndarray:
        """Encode the words as bytes, to be stored among a model's arrays."""
        return np.frombuffer("".join(f"{word}\n" for word in self.words[len(MARKERS) :]).encode(), np.uint8)

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Vocabulary":
        return cls(array.tobytes().decode(errors="replace").split("\n")[:-1])
