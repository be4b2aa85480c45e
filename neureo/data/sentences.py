"""Annotated sentences, held as one layer for each kind of annotation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, overload

import numpy as np

from neureo.data.layers import Layer
from neureo.text.sentence import Sentence

LAYER_NAMES = tuple(field.name for field in fields(Sentence))


class Sentences(Sequence[Sentence]):
    """Each is made when it is asked for. One that lacks a layer which others have has an empty row there."""

    def __init__(self, layers: Mapping[str, Layer]) -> None:
        self.layers = layers

    @classmethod
    def of(cls, sentences: Iterable[Sentence]) -> "Sentences":
        if isinstance(sentences, Sentences):
            return sentences
        listed = list(sentences)
        rows = {name: [getattr(sentence, name) for sentence in listed] for name in LAYER_NAMES}
        present = [name for name in LAYER_NAMES if name == "words" or any(row is not None for row in rows[name])]
        return cls({name: Layer.of(() if row is None else row for row in rows[name]) for name in present})

    def __len__(self) -> int:
        return len(self.layers["words"])

    @overload
    def __getitem__(self, index: int) -> Sentence: ...
    @overload
    def __getitem__(self, index: slice) -> "Sentences": ...
    def __getitem__(self, index: int | slice) -> "Sentence | Sentences":
        if isinstance(index, slice):
            return Sentences({name: layer[index] for name, layer in self.layers.items()})
        return self._sentence([layer[index] for layer in self.layers.values()])

    def __iter__(self) -> Iterator[Sentence]:
        return map(self._sentence, zip(*self.layers.values(), strict=True))

    def select(self, indices: np.ndarray) -> "Sentences":
        return Sentences({name: layer.select(indices) for name, layer in self.layers.items()})

    def having(self, **layers: Layer) -> "Sentences":
        return Sentences({**self.layers, **layers})

    def _sentence(self, rows: Sequence[list[Any]]) -> Sentence:
        length = max(map(len, rows))
        layers: dict[str, Any] = {name: row for name, row in zip(self.layers, rows, strict=True) if len(row) == length}
        return Sentence(**layers)


def words_of(sentences: Iterable[Sentence]) -> Layer:
    if isinstance(sentences, Sentences):
        return sentences.layers["words"]
    return Layer.of(sentence.words for sentence in sentences)
