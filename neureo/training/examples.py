"""What a WaW model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from neureo.align.order import reference_orders
from neureo.corpus.links import read_links
from neureo.errors import NeureoError
from neureo.files.conllu import read_conllu
from neureo.files.reader import read_lines
from neureo.files.tokenized import check_line_counts, drop_blank_tail, labelled_sentences, read_layer, split_linked
from neureo.ragged import Ragged
from neureo.text.languages import content_suffixes
from neureo.text.sentence import Sentence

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
        labels = [None if path is None else Path(path) for path in (tags, chunks)]
        is_conllu = any(suffix.startswith("conll") for suffix in content_suffixes(source))
        trees = _read_trees(source, *labels) if is_conllu else []
        lines = [tree.text for tree in trees] if is_conllu else list(read_lines(source))
        target_lines = [] if target is None else list(read_lines(Path(target)))
        if target is not None:
            drop_blank_tail(target_lines, len(lines))
            check_line_counts(Path(target), len(target_lines), source, len(lines))
        # Links tell whether a no-break space parts two words, so they are first checked against the characters.
        is_plain = all(map(str.isprintable, chain(lines, target_lines)))
        counting = None if is_plain else read_links(links, lines, None, source)
        sentences = trees if is_conllu else labelled_sentences(lines, source, labels[0], labels[1], counting)
        targets = None if target is None else split_linked(target_lines, counting, side=1)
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


def _read_trees(source: Path, tags: Path | None, chunks: Path | None) -> list[Sentence]:
    sentences = list(read_conllu(source))
    words = [list(sentence.words) for sentence in sentences]
    layers = read_layer(tags, "tags", words, source), read_layer(chunks, "chunk labels", words, source)
    return [
        replace(sentence, tags=its_tags or sentence.tags, chunks=its_chunks or sentence.chunks)
        for sentence, its_tags, its_chunks in zip(sentences, *layers, strict=True)
    ]
