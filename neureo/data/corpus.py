"""A parallel corpus as every stage reads it: both sides and their word alignment, as integers mapped from disk."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.storage import read_json, release_pages, write_json
from neureo.data.layers import Layer, LayerWriter, RowWriter, map_rows, row_ranges, sliced
from neureo.text.sentence import Sentence

LAYER_NAMES = tuple(field.name for field in fields(Sentence))

SHARD_WORDS = 2**19

_CONTENTS, _TARGET, _LINKS, _PLACES = "corpus.json", "target", "links", "places"


class Sentences(Sequence[Sentence]):
    """Holds annotated sentences as one layer for each kind of annotation, and makes a `Sentence` on demand.

    A sentence that lacks a layer which others have has an empty row there.
    """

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
        """Returns the sentences with these layers added or replaced."""
        return Sentences({**self.layers, **layers})

    def _sentence(self, rows: Sequence[list[Any]]) -> Sentence:
        length = max(map(len, rows))
        layers: dict[str, Any] = {name: row for name, row in zip(self.layers, rows, strict=True) if len(row) == length}
        return Sentence(**layers)


def words_of(sentences: Iterable[Sentence]) -> Layer:
    if isinstance(sentences, Sentences):
        return sentences.layers["words"]
    return Layer.of(sentence.words for sentence in sentences)


class Place(NamedTuple):
    """Tells where a pair stands in the user's files."""

    file: str | None
    line: int

    def __str__(self) -> str:
        return f"pair {self.line}" if self.file is None else f"line {self.line} of {self.file}"


@dataclass(frozen=True, eq=False, init=False)
class Corpus:
    """Holds sentence pairs with their annotation. A stored corpus, and each of its shards, pickles as its path."""

    source: Sentences
    target: Layer
    links: Ragged | None
    places: np.ndarray | None  # [pair, 2]: the number of its file, and its line there
    files: Sequence[str]
    _stored: tuple[Path, range] | None = field(default=None, init=False, repr=False)

    def __init__(
        self,
        source: Iterable[Sentence],
        target: Iterable[Sequence[str]],
        links: Ragged | None = None,
        places: np.ndarray | None = None,
        files: Sequence[str] = (),
    ) -> None:
        vars(self).update(source=Sentences.of(source), target=Layer.of(target), links=links, places=places, files=files)

    @classmethod
    def load(cls, folder: Path, rows: range | None = None) -> "Corpus":
        contents = read_json(folder / _CONTENTS)
        corpus = cls(
            Sentences({name: Layer.load(folder, name) for name in contents["layers"]}),
            Layer.load(folder, _TARGET),
            map_rows(folder, _LINKS, (2,)) if contents["links"] else None,
            map_rows(folder, _PLACES, (2,)).values if contents["files"] else None,
            contents["files"],
        )
        vars(corpus)["_stored"] = folder.absolute(), range(len(corpus))
        return corpus if rows in (None, range(len(corpus))) else corpus.part(rows)

    def __len__(self) -> int:
        return len(self.source)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.source, self.target, self.links, self.places, self.files
        return (Corpus.load, self._stored) if self._stored else (Corpus, parts)

    @property
    def layers(self) -> Mapping[str, Layer]:
        """The source's layers, named as the fields of a `Sentence`."""
        return self.source.layers

    @property
    def words(self) -> Layer:
        return self.layers["words"]

    @property
    def known_links(self) -> Ragged:
        if self.links is None:
            raise ValueError("the corpus has not been aligned")
        return self.links

    def place(self, index: int) -> Place:
        if self.places is None:
            return Place(None, int(index) + 1)
        file, line = self.places[index].tolist()
        return Place(self.files[file], line)

    def shards(self, words: int = SHARD_WORDS) -> list[range]:
        """Cuts the corpus into runs of about this many source words. Only the text decides them, not the machine."""
        return list(row_ranges(self.words.ids.offsets, words))

    def part(self, rows: range) -> "Corpus":
        """Returns a run of pairs, without copying them."""
        run = slice(rows.start, rows.stop)
        links = None if self.links is None else sliced(self.links, rows.start, rows.stop)
        places = None if self.places is None else self.places[run]
        part = Corpus(self.source[run], self.target[run], links, places, self.files)
        vars(part)["_stored"] = self._stored and (self._stored[0], self._stored[1][run])
        return part

    def parts(self, keep: np.ndarray | None = None) -> Iterator["Corpus"]:
        """Yields the corpus shard by shard, with only the pairs to `keep`. What was read does not stay in memory."""
        for rows in self.shards():
            part = self.part(rows)
            yield part if keep is None else part.select(np.flatnonzero(keep[rows.start : rows.stop]))
            self.release_pages()

    def release_pages(self) -> None:
        for rows in (self.links, self.target.ids, *(layer.ids for layer in self.layers.values())):
            if rows is not None:
                release_pages(rows.values)

    def select(self, indices: np.ndarray) -> "Corpus":
        """Copies these pairs into memory."""
        links = None if self.links is None else self.links.select(indices)
        places = None if self.places is None else self.places[indices]
        return Corpus(self.source.select(indices), self.target.select(indices), links, places, self.files)

    def sample(self, words: int, seed: int) -> "Corpus":
        """Draws random pairs with at most this many source words, and keeps their order. A smaller corpus is whole."""
        if self.words.token_count <= words:
            return self
        order = np.random.default_rng(seed).permutation(len(self))[: max(words, 1)]
        count = np.searchsorted(np.cumsum(self.words.lengths[order]), words, "right")
        return self.select(np.sort(order[: max(count, 1)]))

    def save(self, folder: Path) -> None:
        for name, layer in {**self.layers, _TARGET: self.target}.items():
            layer.save(folder, name)
        _Annotation(folder).add(self).close(list(self.layers))


def save_joined(folder: Path, parts: Iterable[Corpus]) -> None:
    """Stores corpora one after the other as one, holding one of them at a time. All must be aligned, or none."""
    layers = {name: LayerWriter(folder, name) for name in ("words", _TARGET)}
    annotation, done = _Annotation(folder), 0
    for part in parts:
        given = {**part.layers, _TARGET: part.target}
        for name in given.keys() - layers.keys():
            layers[name] = LayerWriter(folder, name)
            layers[name].add(() for _ in range(done))
        for name, writer in layers.items():
            writer.add(given[name] if name in given else [()] * len(part))
        annotation.add(part)
        done += len(part)
    for writer in layers.values():
        writer.close()
    annotation.close([name for name in LAYER_NAMES if name in layers])


class _Annotation:
    """Writes what a stored corpus has besides its layers."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._links, self._places = RowWriter(folder, _LINKS), RowWriter(folder, _PLACES)
        self._files: dict[str, int] = {}
        self._has_links = False

    def add(self, corpus: Corpus) -> "_Annotation":
        if corpus.links is not None:
            self._has_links = True
            self._links.add(corpus.links)
        if corpus.places is not None:
            numbers = np.array([self._files.setdefault(file, len(self._files)) for file in corpus.files])
            places = np.column_stack([numbers[corpus.places[:, 0]], corpus.places[:, 1]])
            self._places.add(Ragged(places, np.array([0, len(places)])))
        return self

    def close(self, layers: list[str]) -> None:
        write_json(self._folder / _CONTENTS, {"layers": layers, "links": self._has_links, "files": list(self._files)})
