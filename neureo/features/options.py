"""What a feature sees: translation options, the jumps between them, and whole translations."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.kernels import lean_kernel
from neureo.lattice.graph import Lattice
from neureo.phrases.table import PhraseTable

LONGEST_JUMP = 32  # to an n-gram feature, longer jumps are this long
NO_TOKEN = -1


class PhrasePair(NamedTuple):
    """Two runs of words and their alignment links, from 0: a translation option, or a whole training pair."""

    source: Sequence[str]
    target: Sequence[str]
    links: Sequence[tuple[int, int]]


class Source(Protocol):
    """One input of search."""

    @property
    def lattice(self) -> Lattice: ...
    @property
    def pair_scores(self) -> np.ndarray | None: ...
    @property
    def encoding(self) -> Mapping[int, Any]: ...


@dataclass(frozen=True, eq=False)
class Options:
    """The translation options of several inputs, numbered through all of them."""

    inputs: Sequence[Source]
    table: PhraseTable
    source_words: list[str]  # those of all inputs, end to end; in a lattice, one for each edge
    source_positions: np.ndarray  # [source word]: in its own sentence
    new_words: list[str]  # target words that the table lacks. Their ids follow those of its vocabulary.
    input: np.ndarray  # [option]
    pair: np.ndarray  # [option]: the row in the table; negative for a copied word, or an extra option that it lacks
    source: Ragged  # [option][word]: into `source_words`
    target: Ragged  # [option][word]: ids
    # With a WaW model: the positions that are translated first and last, and the sum of the WaW factors between.
    entry: np.ndarray
    exit: np.ndarray
    inner_waw: np.ndarray
    # Extra options are users' translations, and those that features generate.
    extra: np.ndarray  # [option]: its number, or -1
    extra_links: Ragged  # [extra][link, (source, target)]
    extra_values: Mapping[object, tuple[int, np.ndarray]]  # by feature: its first one, and values [extra, value]

    def __len__(self) -> int:
        return len(self.pair)

    def __iter__(self) -> Iterator[PhrasePair]:
        """Yield each option in words. That is easy to read, and far slower than the arrays."""
        source = [self.source_words[word] for word in self.source.values.tolist()]
        links = [(source, target) for source, target in self.links.values.tolist()]
        sides = ((source, self.source), (self.spelt(self.target.values), self.target), (links, self.links))
        return map(PhrasePair, *(_rows(values, ragged) for values, ragged in sides))

    @cached_property
    def links(self) -> Ragged:
        """The word alignment within each option, [option][link, (source, target)]."""
        pairs, offsets = np.ascontiguousarray(self.pair), np.zeros(len(self) + 1, np.int64)
        given = self.table.alignment_ids, self.table.alignments, self.extra_links, pairs, self.extra
        _gather_links(*given, offsets, np.empty((0, 2), np.int32))
        links = Ragged(np.zeros((offsets[-1], 2), np.int32), offsets)  # a copied word's link is 0-0
        _gather_links(*given, offsets, links.values)
        return links

    def spelt(self, ids: np.ndarray) -> list[str]:
        """Return the target words that have these ids."""
        known = self.table.target_vocabulary.words
        return [known[word] if word < len(known) else self.new_words[word - len(known)] for word in ids.tolist()]

    def by_target_word(self, known: np.ndarray, new: np.ndarray) -> Ragged:
        """Return a value for each option's target words, given one for each of the table's and each new word."""
        return Ragged(np.concatenate([known, new]).take(self.target.values), self.target.offsets)

    def select(self, indices: np.ndarray) -> "Options":
        rows = {name: getattr(self, name)[indices] for name in ("input", "pair", "entry", "exit", "inner_waw", "extra")}
        return replace(self, source=self.source.select(indices), target=self.target.select(indices), **rows)


def _rows(values: list[Any], ragged: Ragged) -> Iterator[list[Any]]:
    return (values[start:end] for start, end in pairwise(ragged.offsets.tolist()))


@lean_kernel
def _gather_links(
    alignment_ids: np.ndarray,
    alignments: Ragged,
    extra_links: Ragged,
    pairs: np.ndarray,
    extras: np.ndarray,
    offsets: np.ndarray,
    links: np.ndarray,
) -> None:
    """Fill in where each option's links start, and the links too unless that array is empty."""
    end = 0
    for option in range(len(pairs)):
        given, row = (alignments, alignment_ids[pairs[option]]) if pairs[option] >= 0 else (extra_links, extras[option])
        count = given.offsets[row + 1] - given.offsets[row] if row >= 0 else 1
        for link in range(count if len(links) and row >= 0 else 0):
            at = given.offsets[row] + link
            links[end + link, 0], links[end + link, 1] = given.values[at, 0], given.values[at, 1]
        end = offsets[option + 1] = end + count


@dataclass(frozen=True, eq=False)
class Translations:
    """The candidates of several inputs. Iterating gives each in the model's words, as `Training` gives its pairs."""

    inputs: Sequence[Source]
    input: np.ndarray  # [translation]
    pairs: list[PhrasePair]
    sources: list[str]  # [input]: as the user gave it
    _texts: Iterable[str]  # written only if a feature asks for them

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Iterator[PhrasePair]:
        return iter(self.pairs)

    @cached_property
    def texts(self) -> list[str]:
        """Each candidate as the line that the user would see, with its numbers, placeholders and tags."""
        return list(self._texts)
