"""What a WaW model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from neureo.align.links import read_links
from neureo.align.order import reference_orders
from neureo.errors import NeureoError
from neureo.ragged import Ragged
from neureo.text.conllu import read_conllu
from neureo.text.languages import content_suffixes
from neureo.text.sentence import Sentence
from neureo.text.tokenized import check_line_counts, drop_blank_tail, read_layer, read_sentences, read_tokens

File = str | PathLike[str]

_DEV_SENTENCES, _DEV_SHARE = 1000, 0.1


@dataclass(frozen=True, eq=False)
class Examples:
    sentences: Sequence[Sentence]
    links: Ragged
    targets: Sequence[Sequence[str]] | None = None  # only `joint` reads them

    @classmethod
    def read(
        cls, source: File, links: File, target: File | None = None, tags: File | None = None, chunks: File | None = None
    ) -> "Examples":
        """Tokenised text, links as in `0-0 1-2`, and a label per token. `source` is CoNLL-U if its name says so."""
        source, links = Path(source), Path(links)
        sentences = _read_source(source, *(None if path is None else Path(path) for path in (tags, chunks)))
        targets = None if target is None else read_tokens(Path(target))
        if targets is not None:
            drop_blank_tail(targets, len(sentences))
            check_line_counts(Path(target or ""), len(targets), source, len(sentences))
        return cls(sentences, read_links(links, sentences, targets, source), targets)

    @cached_property
    def orders(self) -> Ragged:
        return reference_orders(self.links, [len(sentence) for sentence in self.sentences])

    @property
    def known_targets(self) -> Sequence[Sequence[str]]:
        if self.targets is None:
            raise NeureoError("The `joint` model also learns from the target text. Give it, for the dev set too.")
        return self.targets

    def hold_out(self, seed: int) -> tuple["Examples", "Examples"]:
        """A training set and a dev set."""
        shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(self.orders.lengths))
        count = max(1, min(_DEV_SENTENCES, int(_DEV_SHARE * len(shuffled))))
        return self._select(np.sort(shuffled[count:])), self._select(np.sort(shuffled[:count]))

    def _select(self, indices: np.ndarray) -> "Examples":
        targets = None if self.targets is None else [self.targets[index] for index in indices]
        return Examples([self.sentences[index] for index in indices], self.links.select(indices), targets)


def _read_source(source: Path, tags: Path | None, chunks: Path | None) -> list[Sentence]:
    if not any(suffix.startswith("conll") for suffix in content_suffixes(source)):
        return read_sentences(source, tags, chunks)
    sentences = list(read_conllu(source))
    words = [list(sentence.words) for sentence in sentences]
    layers = read_layer(tags, "tags", words, source), read_layer(chunks, "chunk labels", words, source)
    return [
        replace(sentence, tags=its_tags or sentence.tags, chunks=its_chunks or sentence.chunks)
        for sentence, its_tags, its_chunks in zip(sentences, *layers, strict=True)
    ]
