"""What a run does with reordered text: the corpus for phrases, oracle input, and links that follow their words."""

from collections.abc import Callable, Sequence

import numpy as np

from neureo.console import notice
from neureo.corpus.links import links_from_rows, permute_source
from neureo.lattice.builder import LatticeBuilder, learn_builder
from neureo.lattice.graph import Lattice
from neureo.lattice.moves import lattice_from_order
from neureo.lattice.settings import LatticeSettings
from neureo.ragged import Ragged
from neureo.text.sentence import Sentence

Text = Sequence[Sequence[str]]
Align = Callable[[Text, Text], Ragged]


def phrase_corpus(
    settings: LatticeSettings, sentences: Sequence[Sentence], targets: Text, links: Ragged, align: Align | None = None
) -> tuple[Text, Text, Ragged]:
    """The source, target and links to extract phrases from. Without an aligner, links move with their words."""
    plain = [sentence.words for sentence in sentences]
    if settings.training_source == "alignment" and align is None:
        notice("The training text is not reordered for alignment, because it is not aligned again.")
    if settings.training_source == "plain" or (settings.training_source == "alignment" and align is None):
        return plain, targets, links
    orders = learn_builder(settings, sentences, links).training_orders(sentences, links)
    reordered = [[words[position] for position in order] for words, order in zip(plain, orders, strict=True)]
    new_links = permute_source(links, orders) if align is None else align(reordered, targets)
    if settings.training_source == "alignment":
        return plain, targets, restore_source(new_links, orders)
    if settings.training_source == "reordered":
        return reordered, targets, new_links
    # Unchanged sentences come twice as well, so that no sentence counts more than another.
    return [*plain, *reordered], [*targets, *targets], links_from_rows([*links.rows(), *new_links.rows()])


def restore_source(links: Ragged, orders: Sequence[Sequence[int]]) -> Ragged:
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
