import logging
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.lattice.builder import LatticeBuilder
from neureo.lattice.jsonl import format_lattice, parse_lattice
from neureo.lattice.moves import (
    apply_moves,
    best_distinct,
    lattice_from_moves,
    least_crossing_moves,
    move_of,
    smallest_moves,
)
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.waw_weights import weighted_by_waw
from neureo.text.sentence import Sentence
from neureo.waw.preorder import best_orders
from tests.lattice.examples import LENGTH, numbered, orders, random_scores, some_moves, texts, weighted_orders


def compatible_sets(moves):
    for size in range(len(moves) + 1):
        for chosen in combinations(sorted(moves), size):
            if all(first.end <= second.start for first, second in pairwise(chosen)):
                yield chosen


@given(some_moves)
def test_paths_and_weights_equal_a_naive_enumeration(moves):
    lattice = lattice_from_moves(numbered(LENGTH), moves)
    naive = [
        (tuple(apply_moves(LENGTH, chosen)), sum(move.log_weight for move in chosen))
        for chosen in compatible_sets(moves)
    ]
    assert sorted(weighted_orders(lattice)) == sorted(naive)
    assert orders(lattice)[0] == tuple(range(LENGTH))
    assert all(sorted(order) == list(range(LENGTH)) for order in orders(lattice))
    # The reader checks every guarantee of a lattice.
    assert weighted_orders(parse_lattice(format_lattice(lattice))) == weighted_orders(lattice)


def test_a_move_pays_on_its_first_edge_and_equal_moves_keep_the_best_weight():
    moves = best_distinct([move_of([0, 3, 1, 2], 0, -2.0), move_of([3, 1, 2, 4], 1, -1.0)])
    lattice = lattice_from_moves(numbered(5), moves)
    assert [lattice.log_weights[path].tolist() for path in lattice.paths()] == [[0] * 5, [0, -1, 0, 0, 0]]


@given(st.permutations(range(LENGTH)))
def test_the_smallest_moves_make_up_their_order(order):
    moves = list(smallest_moves(order))
    assert apply_moves(LENGTH, moves) == order
    assert all(
        set(move.order[:cut]) != set(range(move.start, move.start + cut))
        for move in moves
        for cut in range(1, len(move.order))
    )


@given(some_moves, st.dictionaries(st.integers(0, LENGTH - 1), st.integers(0, 5)))
def test_the_oracle_finds_the_path_with_the_fewest_crossings(moves, target_of):
    def crossings(chosen):
        targets = [target_of[word] for word in apply_moves(LENGTH, chosen) if word in target_of]
        return sum(first > second for first, second in combinations(targets, 2))

    links = np.array(list(target_of.items()), np.int32).reshape(-1, 2)
    assert crossings(least_crossing_moves(LENGTH, moves, links)) == min(map(crossings, compatible_sets(moves)))


@given(some_moves, st.integers(0, 100))
def test_under_waw_weights_a_path_weighs_its_waw_score(moves, seed):
    scores, plain = random_scores(LENGTH, seed), lattice_from_moves(numbered(LENGTH), moves)
    lattice = parse_lattice(format_lattice(weighted_by_waw(plain, scores)))
    assert sorted(orders(lattice)) == sorted(orders(plain))
    for order, weight in weighted_orders(lattice):
        assert weight == pytest.approx(sum(scores[i + 1, j] for i, j in pairwise([-1, *order])), abs=1e-4)


def test_the_worked_example_of_a_waw_lattice():
    probabilities = np.full((4, 3), 0.01)
    for (before, word), probability in {
        (-1, 0): 0.3,
        (-1, 1): 0.7,
        (0, 1): 0.2,
        (0, 2): 0.8,
        (1, 0): 0.9,
        (1, 2): 0.1,
    }.items():
        probabilities[before + 1, word] = probability
    builder = LatticeBuilder(LatticeSettings(method="waw", orders=1))
    lattice = builder.build(Sentence(["ate", "Ali", "figs"]), np.log(probabilities).astype(np.float32))
    assert texts(lattice) == ["ate Ali figs", "Ali ate figs"]
    assert np.exp([weight for _, weight in weighted_orders(lattice)]) == pytest.approx([0.006, 0.504], rel=1e-4)


def test_a_waw_lattice_holds_the_models_best_orders():
    scores = random_scores(6, 1)
    lattice = LatticeBuilder(LatticeSettings(method="waw", orders=8)).build(numbered(6), scores)
    assert {tuple(order.tolist()) for order in best_orders(scores, 8)} | {tuple(range(6))} <= set(orders(lattice))
    assert len(set(orders(lattice))) == len(orders(lattice))


@pytest.mark.parametrize("weights", ["fixed", "waw"])
def test_many_verbs_are_capped_with_a_notice(caplog, weights):
    sentence = numbered(1000, chunks=["B-VP", *["B-NP"] * 7] * 125)
    builder = LatticeBuilder(LatticeSettings(method="verb-chunks", weights=weights))
    with caplog.at_level(logging.WARNING, "neureo"):
        lattice = builder.build(sentence, random_scores(1000, 0))
    assert 1280 < lattice.final_node <= 1300
    assert "capped" in caplog.text


def test_the_cap_keeps_the_shortest_shifts():
    builder = LatticeBuilder(LatticeSettings(method="verb-chunks", max_new_nodes=1))
    assert orders(builder.build(numbered(4, chunks=["B-VP", "B-NP", "B-NP", "B-NP"]))) == [(0, 1, 2, 3), (1, 0, 2, 3)]


@pytest.mark.parametrize("method", ["pos-rules", "verb-chunks", "subjects", "waw"])
def test_an_empty_sentence_gives_an_empty_lattice(method):
    assert texts(LatticeBuilder(LatticeSettings(method=method)).build(Sentence([]))) == [""]
