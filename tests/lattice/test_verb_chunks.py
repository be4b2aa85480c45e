import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.data.alignments import links_from_rows
from neureo.lattice.builder import LatticeBuilder, needs_move, oracle_lattices
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.statistics import lattice_statistics
from tests.lattice.examples import numbered, orders, tagged, texts, weighted_orders

BUILDER = LatticeBuilder(LatticeSettings(method="verb-chunks"))
EXAMPLE = tagged("visited/VERB the/DET minister/NOUN the/DET port/NOUN today/ADV")
# the minister visited the port today
EXAMPLE_LINKS = [(0, 2), (1, 0), (2, 1), (3, 3), (4, 4), (5, 5)]


def test_the_worked_example():
    lattice = BUILDER.build(EXAMPLE)
    assert sorted(texts(lattice)) == [
        "the minister the port today visited",
        "the minister the port visited today",
        "the minister visited the port today",
        "the port today visited the minister",
        "the port visited the minister today",
        "visited the minister the port today",
    ]
    assert [weight for _, weight in weighted_orders(lattice)] == pytest.approx([0] + [math.log(0.25)] * 5)


def clause_orders(chunks):
    """`chunks` starts with a verb chunk and has no other."""
    yield chunks
    for width, shift in product((1, 2), range(1, 7)):
        if width + shift <= len(chunks):
            yield chunks[width : width + shift] + chunks[:width] + chunks[width + shift :]


@given(st.lists(st.lists(st.integers(1, 3), min_size=1, max_size=10), min_size=1, max_size=2))
def test_paths_equal_a_naive_enumeration(clause_sizes):
    labels, clauses = ["O"], []
    for sizes in clause_sizes:
        clauses.append([])
        for index, size in enumerate(sizes):
            clauses[-1].append(list(range(len(labels), len(labels) + size)))
            kind = "NP" if index else "VP"
            labels += [f"B-{kind}"] + [f"I-{kind}"] * (size - 1)
    naive = [
        (0, *(word for clause in choice for chunk in clause for word in chunk))
        for choice in product(*map(clause_orders, clauses))
    ]
    assert sorted(orders(BUILDER.build(numbered(len(labels), chunks=labels)))) == sorted(naive)


@given(st.lists(st.sampled_from(["B-VP", "B-NP", "B-NP", "B-PP", "O", "O"]), max_size=40), st.integers(1, 10))
def test_a_verb_adds_at_most_five_chunk_edges_for_each_shift(labels, max_shift):
    builder = LatticeBuilder(LatticeSettings(method="verb-chunks", verbs={"max_shift": max_shift}))
    new_edges = len(builder.build(numbered(len(labels), chunks=labels)).words) - len(labels)
    assert new_edges <= 5 * max_shift * labels.count("B-VP")


@pytest.mark.parametrize(
    ("links", "order"),
    [
        (EXAMPLE_LINKS, [1, 2, 0, 3, 4, 5]),
        ([(0, 0), (2, 1), (4, 2)], [0, 1, 2, 3, 4, 5]),  # no swap to undo
        ([(0, 3), (1, 4), (2, 5), (3, 0), (4, 1), (5, 2)], [3, 4, 5, 0, 1, 2]),  # with the next chunk
        ([(0, 1), (2, 0)], [1, 2, 0, 3, 4, 5]),  # of the moves that undo the swap, the least distortion
        ([], [0, 1, 2, 3, 4, 5]),
    ],
)
def test_training_text_takes_the_best_move_under_its_links(links, order):
    assert BUILDER.training_orders([EXAMPLE], links_from_rows([links])) == [order]


def test_oracle_subset_and_statistics():
    sentences, links = [EXAMPLE, EXAMPLE], links_from_rows([EXAMPLE_LINKS, [(word, word) for word in range(6)]])
    assert needs_move(BUILDER, sentences, links) == [True, False]
    assert texts(oracle_lattices(BUILDER, sentences, links)[0]) == ["the minister visited the port today"]
    lattice = BUILDER.build(EXAMPLE)
    paths = dict(zip(texts(lattice), lattice.paths(), strict=True))
    chosen = [np.flip(paths["the port visited the minister today"]), paths[EXAMPLE.text]]
    statistics = lattice_statistics(BUILDER, sentences, links, [lattice] * 2, chosen)
    assert statistics["moves_offered"] == {"verb": 6, "verb-and-next": 4}
    assert statistics["moves_used"] == {"verb-and-next": 1}
    assert statistics["verbs_by_shift"] == {"0": 1, "1": 1}
    assert {length: count for length, count in statistics["jumps_before"].items() if count} == {"1": 1, "2": 1, "3": 1}
    assert not any(statistics["jumps_after"].values())
