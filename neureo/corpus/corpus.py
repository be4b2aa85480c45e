"""Sentence pairs as stages hand them on, and reading them from a user's files."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from neureo.corpus.links import links_from_rows, read_links
from neureo.corpus.settings import AnnotatedCorpus
from neureo.files.conllu import read_conllu
from neureo.files.corpora.units import Languages
from neureo.files.parallel import read_corpus
from neureo.files.reader import read_lines
from neureo.files.tokenized import check_line_counts, drop_blank_tail, labelled_sentences, read_layer, split_linked
from neureo.ragged import Ragged, offsets_of
from neureo.storage import load_arrays, read_json, save_arrays, write_json
from neureo.text.sentence import Sentence

_FILE, _VALUES = "corpus.safetensors", "values.json"
_LAYERS = [field.name for field in fields(Sentence)]


@dataclass(frozen=True, eq=False)
class Corpus:
    source: Sequence[Sentence]
    target: Sequence[Sequence[str]]
    links: Ragged | None = None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def words(self) -> list[Sequence[str]]:
        return [sentence.words for sentence in self.source]

    @property
    def known_links(self) -> Ragged:
        if self.links is None:
            raise ValueError("the corpus has not been aligned")
        return self.links

    def select(self, indices: np.ndarray) -> "Corpus":
        links = None if self.links is None else self.links.select(indices)
        return Corpus([self.source[index] for index in indices], [self.target[index] for index in indices], links)

    def save(self, folder: Path) -> None:
        """Each layer becomes ids into its distinct values, with the length -1 for a sentence that lacks it."""
        layers = {name: [getattr(sentence, name) for sentence in self.source] for name in _LAYERS}
        arrays = {} if self.links is None else {"links": self.links.values, "link_offsets": self.links.offsets}
        distinct = {}
        for name, rows in (layers | {"target": self.target}).items():
            values = list(chain.from_iterable(filter(None, rows)))
            ids = {value: index for index, value in enumerate(dict.fromkeys(values))}
            arrays[name] = np.fromiter(map(ids.__getitem__, values), np.int32, len(values))
            arrays[f"{name}_lengths"] = np.array([-1 if row is None else len(row) for row in rows], np.int64)
            distinct[name] = list(ids)
        write_json(folder / _VALUES, distinct)
        save_arrays(folder / _FILE, arrays)

    @classmethod
    def load(cls, folder: Path) -> "Corpus":
        arrays, _ = load_arrays(folder / _FILE)
        layers: dict[str, list[Any]] = {}
        for name, distinct in read_json(folder / _VALUES).items():
            values, lengths = np.array(distinct, object)[arrays[name]].tolist(), arrays[f"{name}_lengths"]
            spans = zip(pairwise(offsets_of(lengths.clip(0)).tolist()), lengths.tolist(), strict=True)
            layers[name] = [None if length < 0 else values[start:end] for (start, end), length in spans]
        links = Ragged(arrays["links"], arrays["link_offsets"]) if "links" in arrays else None
        return cls(list(map(Sentence, *(layers[name] for name in _LAYERS))), layers["target"], links)

    @classmethod
    def joined(cls, folders: Sequence[Path]) -> "Corpus":
        parts = [cls.load(folder) for folder in folders]
        if len(parts) == 1:
            return parts[0]
        rows = (row for part in parts for row in part.known_links.rows())
        return cls(
            [sentence for part in parts for sentence in part.source],
            [words for part in parts for words in part.target],
            None if parts[0].links is None else links_from_rows(rows),
        )

    @classmethod
    def read(cls, files: AnnotatedCorpus, languages: Languages) -> "Corpus":
        """Read a user's files and check them against each other. Raw text is only split at its spaces."""
        path = files.source or files.file
        if files.has_trees:
            source, target_lines = _with_labels(list(read_conllu(path)), files), list(read_lines(files.target))
            drop_blank_tail(target_lines, len(source))
            check_line_counts(files.target, len(target_lines), path, len(source))
            source_lines = [sentence.text for sentence in source]
        else:
            source_lines, target_lines = read_corpus(files, languages)
        # Links tell whether a no-break space parts two words, so they are first checked against the characters.
        is_plain = all(map(str.isprintable, chain(source_lines, target_lines)))
        counting = None if is_plain or files.links is None else read_links(files.links, source_lines, None, path)
        if not files.has_trees:
            source = labelled_sentences(source_lines, path, files.tags, files.chunks, counting)
        target = split_linked(target_lines, counting, side=1)
        return cls(source, target, None if files.links is None else read_links(files.links, source, target, path))


def _with_labels(trees: list[Sentence], files: AnnotatedCorpus) -> list[Sentence]:
    words = [list(sentence.words) for sentence in trees]
    tags = read_layer(files.tags, "tags", words, files.source)
    chunks = read_layer(files.chunks, "chunk labels", words, files.source)
    return [
        replace(sentence, tags=its_tags or sentence.tags, chunks=its_chunks or sentence.chunks)
        for sentence, its_tags, its_chunks in zip(trees, tags, chunks, strict=True)
    ]
