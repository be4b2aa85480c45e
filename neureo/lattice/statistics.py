"""Computes the papers' tables about lattices and moves, as JSON values."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from neureo.core.arrays import Ragged
from neureo.lattice.builder import LatticeBuilder
from neureo.lattice.graph import Lattice
from neureo.lattice.moves import smallest_moves
from neureo.lattice.settings import VerbChunkSettings
from neureo.lattice.verb_chunks import best_verb_moves, signed_jumps
from neureo.text.sentence import Sentence, is_verb
from neureo.text.syntax import chunks_of, with_chunks

# The shortest jump of each group, and its name.
_JUMP_GROUPS = {1: "1", 2: "2", 3: "3", 4: "4", 5: "5-6", 7: "7-9", 10: "10-14", 15: "15+"}


def lattice_statistics(
    builder: LatticeBuilder,
    sentences: Sequence[Sentence],
    links: Ragged | None,
    lattices: Sequence[Lattice],
    chosen: Sequence[Iterable[int]] | None = None,
) -> dict[str, Any]:
    """Counts the lattices' sizes and the moves that they offer.

    With `chosen`, the edges of each translation, it also counts the moves used; with a word alignment, those needed.
    """
    # A lattice's own sentence has the tags that the model guessed.
    sentences = [lattice.sentence or sentence for lattice, sentence in zip(lattices, sentences, strict=True)]
    offered = [builder.moves(sentence)[0] for sentence in sentences]
    statistics: dict[str, Any] = {
        "words": sum(map(len, sentences)),
        "edges": sum(len(lattice.words) for lattice in lattices),
        "most_nodes": max((lattice.final_node + 1 for lattice in lattices), default=0),
        "rules": dict(Counter(rule.kind for rule in builder.rules)),
        "moves_offered": dict(Counter(move.kind for moves in offered for move in moves)),
    }
    if chosen is not None:
        used: Counter[str] = Counter()
        for moves, lattice, edges in zip(offered, lattices, chosen, strict=True):
            assert lattice.positions is not None
            kinds = {part.order: move.kind for move in moves[::-1] for part in smallest_moves(move.order, move.start)}
            path = lattice.positions[sorted(edges)].tolist()
            used.update(kinds.get(part.order, builder.settings.method) for part in smallest_moves(path))
        statistics["moves_used"] = dict(used)
    if links is not None and builder.settings.method != "waw":
        orders = builder.oracle_orders(sentences, links)
        statistics["sentences_needing_a_move"] = sum(order != sorted(order) for order in orders)
        statistics["jumps_before"] = jump_counts([sorted(order) for order in orders], links)
        statistics["jumps_after"] = jump_counts(orders, links)
        if builder.settings.method == "verb-chunks":
            statistics["verbs_by_shift"] = verb_shifts(sentences, links, builder.settings.verbs)
    return statistics


def jump_counts(orders: Sequence[Sequence[int]], links: Ragged) -> dict[str, int]:
    """Counts the source jumps of each length in the target's order (Bisazza and Federico 2010, 3.2)."""
    counts = np.zeros(len(_JUMP_GROUPS) + 1, np.int64)
    for order, row in zip(orders, links.rows(), strict=True):
        lengths = np.abs(signed_jumps(np.argsort(order)[None], row)[0])
        np.add.at(counts, np.searchsorted(list(_JUMP_GROUPS), lengths, side="right"), 1)
    return dict(zip(_JUMP_GROUPS.values(), counts[1:].tolist(), strict=True))


def verb_shifts(sentences: Sequence[Sentence], links: Ragged, settings: VerbChunkSettings) -> dict[str, int]:
    """Counts the verb chunks that the alignment moves by 0, 1, 2, ... chunks (Bisazza and Federico 2010, 3.1)."""
    counts: Counter[int] = Counter()
    for sentence, row in zip(map(with_chunks, sentences), links.rows(), strict=True):
        shifts = [shift for shift, _ in best_verb_moves(sentence, row, settings)]
        counts.update(shifts)
        counts[0] += sum(is_verb(chunk.kind) for chunk in chunks_of(sentence.chunks or [])) - len(shifts)
    return {str(shift): counts[shift] for shift in range(max(counts, default=0) + 1)}
