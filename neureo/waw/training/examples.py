"""The training examples of a WaW model: source sentences with their reference orders."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from filelock import FileLock
from xxhash import xxh3_64_hexdigest

from neureo.align.order import reference_orders
from neureo.core.arrays import Ragged
from neureo.core.folders import replacing_folder
from neureo.core.storage import file_digest, read_json, write_json
from neureo.data.corpus import Corpus, Sentences, save_joined
from neureo.data.importing import read_sides
from neureo.data.layers import Layer
from neureo.data.reader import Lines, as_file, assume_encoding
from neureo.text.languages import content_suffixes
from neureo.text.sentence import Sentence

File = str | PathLike[str]

_DEV_SENTENCES, _DEV_SHARE = 1000, 0.1

_ORIGIN = "origin.json"


@dataclass(frozen=True, eq=False)
class Examples:
    """Source sentences with their word alignments, and for some models their translations."""

    sentences: Sequence[Sentence]
    links: Ragged
    targets: Sequence[Sequence[str]] | None = None  # for the models that read them
    key: str | None = field(default=None, kw_only=True)  # stands for the contents, so that no job has to hash them

    @classmethod
    def of(cls, corpus: Corpus, has_targets: bool = True, key: str | None = None) -> "Examples":
        return cls(corpus.source, corpus.known_links, corpus.target if has_targets else None, key=key)

    @classmethod
    def read(
        cls,
        source: Lines,
        links: Lines,
        target: Lines | None = None,
        tags: Lines | None = None,
        chunks: Lines | None = None,
    ) -> "Examples":
        """Reads tokenised text, word alignments as in `0-0 1-2`, and files with one label per token.

        Each is a file, or an iterable of its lines. `source` is read as CoNLL-U if its name says so.
        """
        given = {"source": source, "links": links, "target": target, "tags": tags, "chunks": chunks}
        with ExitStack() as stack, TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            files = {name: stack.enter_context(as_file(own, name)) for name, own in given.items() if own is not None}
            save_joined(Path(folder), read_linked(*TextFiles(**files)))
            corpus = _in_memory(Corpus.load(Path(folder)))
        return cls.of(corpus, target is not None)

    @cached_property
    def corpus(self) -> Corpus:
        """Returns the examples as a corpus of integers. Stored layers stay mapped."""
        blank = Layer(Ragged(np.empty(0, np.int32), np.zeros(len(self.sentences) + 1, np.int64)), [])
        return Corpus(self.sentences, blank if self.targets is None else self.targets, self.links)

    @property
    def word_count(self) -> int:
        return self.corpus.words.token_count

    @cached_property
    def orders(self) -> Ragged:
        return reference_orders(self.links, self.corpus.words.lengths)

    def sample(self, words: int | None, seed: int) -> "Examples":
        return self if words is None else self._with(self.corpus.sample(words, seed))

    def hold_out(self, seed: int, folder: Path) -> tuple["Examples", "Examples"]:
        """Splits the examples into a training set, which is stored in the folder, and a dev set."""
        shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(self.corpus.words.lengths))
        count = max(1, min(_DEV_SENTENCES, int(_DEV_SHARE * len(shuffled))))
        is_kept = np.zeros(len(self.sentences), bool)
        is_kept[shuffled[count:]] = True
        save_joined(folder, self.corpus.parts(is_kept))
        return self._with(Corpus.load(folder)), self.select(np.sort(shuffled[:count]))

    def select(self, indices: np.ndarray) -> "Examples":
        return self._with(self.corpus.select(indices))

    def _with(self, corpus: Corpus) -> "Examples":
        return Examples.of(corpus, self.targets is not None)


def read_linked(
    source: File, links: File, target: File | None, tags: File | None, chunks: File | None
) -> Iterator[Corpus]:
    """Reads word-aligned text from its files, a part at a time."""
    is_conllu = any(suffix.startswith("conll") for suffix in content_suffixes(Path(source)))
    annotation = {
        name: Path(file) if file else None for name, file in {"links": links, "tags": tags, "chunks": chunks}.items()
    }
    return read_sides(Path(source), is_conllu, Path(target) if target else None, annotation)


def _in_memory(corpus: Corpus) -> Corpus:
    def copied(rows: Ragged) -> Ragged:
        return Ragged(rows.values.copy(), rows.offsets.copy())

    source = Sentences({name: Layer(copied(layer.ids), layer.values) for name, layer in corpus.layers.items()})
    return Corpus(source, Layer(copied(corpus.target.ids), corpus.target.values), copied(corpus.known_links))


class TextFiles(NamedTuple):
    """The files of one data set, in the order of the arguments of `Examples.read`."""

    source: Path
    links: Path
    target: Path | None = None
    tags: Path | None = None
    chunks: Path | None = None

    def stored(self, folder: Path, encoding: str | None) -> Examples:
        """Stores the text as a corpus in `folder`, and maps it from there. One process stores, and all map.

        The files are read again if any has been touched. The key changes only if the text has.
        """
        stamps, origin = [encoding, *(file and _stamp(file) for file in self)], folder / _ORIGIN
        with FileLock(folder.with_name(f".{folder.name}.lock")):
            if False in stamps or not origin.exists() or read_json(origin)["stamps"] != stamps:
                with assume_encoding(encoding), replacing_folder(folder, last=_ORIGIN) as partial:
                    save_joined(partial, read_linked(*self))
                    digests = "".join(map(file_digest, sorted(partial.iterdir())))
                    write_json(partial / _ORIGIN, {"stamps": stamps, "key": xxh3_64_hexdigest(digests.encode())})
            return Examples.of(Corpus.load(folder), self.target is not None, read_json(origin)["key"])


def _stamp(file: Path) -> list[str | int] | bool:
    """Returns a file's path, size and times. A pipe or a missing file gives False."""
    if not file.is_file():
        return False
    status = file.stat()
    return [str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
