"""What a run does with reordered text: learning a builder, oracle input, and links that follow their words."""

from collections.abc import Sequence

import numpy as np

from neureo.core.errors import NeureoError
from neureo.core.ragged import Ragged
from neureo.data.alignments import links_from_rows, permute_source
from neureo.data.corpus import Corpus
from neureo.lattice.builder import LatticeBuilder, learn_builder, missing_annotation
from neureo.lattice.graph import Lattice
from neureo.lattice.moves import lattice_from_order
from neureo.lattice.rules import read_rules
from neureo.lattice.settings import LatticeSettings
from neureo.text.sentence import Sentence

_SAMPLE_WORDS = 4_000_000  # learning rules holds its text, and every pattern in it


def builder_for(corpus: Corpus, settings: LatticeSettings) -> LatticeBuilder:
    """Only POS rules are learned, and only if the settings name no file of them."""
    _check_annotation(corpus, settings)
    if settings.method != "pos-rules":
        return LatticeBuilder(settings)
    if settings.rules.file is not None:
        return LatticeBuilder(settings, read_rules(settings.rules.file))
    sample = corpus.sample(_SAMPLE_WORDS, seed=0)
    return learn_builder(settings, sample.source, sample.known_links)


def _check_annotation(corpus: Corpus, settings: LatticeSettings) -> None:
    for part in corpus.parts():
        for index, sentence in enumerate(part.source):
            if missing := missing_annotation(settings, sentence):
                raise NeureoError("The sentence at {} has {}. {}.".format(part.place(index), *missing))


def restore_source(links: Ragged, orders: Sequence[np.ndarray]) -> Ragged:
    """The links of reordered sentences, mapped back to the original order."""
    return permute_source(links, (np.argsort(order) for order in orders))


def rewritten_links(links: Ragged, positions: Sequence[Sequence[int | None]]) -> Ragged:
    """The links after rewriting, from each new word's source position. Dropped and inserted words have none."""
    rows = []
    for row, sources in zip(links.rows(), positions, strict=True):
        moved_to = {source: position for position, source in enumerate(sources)}
        rows.append([(moved_to[source], target) for source, target in row.tolist() if source in moved_to])
    return links_from_rows(rows)


def oracle_lattices(builder: LatticeBuilder, sentences: Sequence[Sentence], links: Ragged) -> list[Lattice]:
    """Each sentence in the order that its reference's links favour, as one path that keeps the original positions."""
    return list(map(lattice_from_order, sentences, builder.oracle_orders(sentences, links)))


def needs_move(builder: LatticeBuilder, sentences: Sequence[Sentence], links: Ragged) -> list[bool]:
    """Which sentences the oracle changes: the subset on which a method can show its worth."""
    return [order != sorted(order) for order in builder.oracle_orders(sentences, links)]
