"""The stages that put the source side of a corpus in another order, a part at a time."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.console import status
from neureo.data.alignments import permute_source
from neureo.data.corpus import Corpus, Sentences, save_joined
from neureo.data.layers import RowWriter, map_rows, sliced
from neureo.experiment.settings import Hardware
from neureo.experiment.stages.models import PART
from neureo.lattice.builder import builder_for, restore_source, rewritten_links
from neureo.lattice.settings import LatticeSettings
from neureo.text.rewrite import rewrite
from neureo.text.settings import RewriteRule
from neureo.waw.loading import load_waw
from neureo.waw.preorder import preorder
from neureo.waw.settings import PreorderSettings

_ORDERS = "orders"


def moved(out: Path, training: Path, settings: LatticeSettings) -> None:
    """Store the text after a lattice method's moves, and the order of each sentence."""
    status(f"Reordering the training text for {settings.method}")
    corpus = Corpus.load(training)
    builder, stored = builder_for(corpus, settings), RowWriter(out, _ORDERS)

    def in_order(part: Corpus) -> Corpus:
        orders = builder.training_orders(part.source, part.known_links)
        stored.add(Ragged.from_rows(orders))
        return _permuted(part, orders)

    save_joined(out, map(in_order, corpus.parts()))


def moved_back(out: Path, training: Path, moved_text: Path, realigned: Path) -> None:
    """Store the text in its original order, with the word alignment that it got after its moves."""
    corpus, orders, links = Corpus.load(training), map_rows(moved_text, _ORDERS), Corpus.load(realigned).known_links

    def relinked(rows: range) -> Corpus:
        its_links, its_orders = (sliced(each, rows.start, rows.stop) for each in (links, orders))
        return replace(corpus.part(rows), links=restore_source(its_links, its_orders.rows()))

    save_joined(out, map(relinked, corpus.shards()))


def preordered(out: Path, training: Path, waw: Path, settings: PreorderSettings, hardware: Hardware) -> None:
    status("Preordering the training text")
    model = load_waw(waw / PART, hardware.device)
    parts = Corpus.load(training).parts()
    save_joined(out, (_permuted(part, preorder(model, part.source, settings)) for part in parts))


def rewritten(out: Path, text: Path, rules: Sequence[RewriteRule]) -> None:
    def in_order(part: Corpus) -> Corpus:
        source, positions = zip(*(rewrite(sentence, rules) for sentence in part.source), strict=True)
        return replace(part, source=Sentences.of(source), links=part.links and rewritten_links(part.links, positions))

    save_joined(out, map(in_order, Corpus.load(text).parts()))


def _permuted(part: Corpus, orders: Sequence[Sequence[int] | np.ndarray]) -> Corpus:
    pairs = zip(part.source, orders, strict=True)
    source = Sentences.of(sentence.permuted(list(map(int, order))) for sentence, order in pairs)
    return replace(part, source=source, links=part.links and permute_source(part.links, orders))
