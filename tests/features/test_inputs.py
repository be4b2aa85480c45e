"""What features make of each input before search."""

import numpy as np
import pytest

from neureo.core.errors import NeureoError
from neureo.features import OptionScore
from neureo.features.kinds import WawSource, encode_inputs
from neureo.lattice.graph import Edge, Lattice, covering_stretches, lattice_from_edges
from neureo.text.sentence import Sentence


def confusion_network(slots, width):
    """In each slot, word 0 is the likeliest."""
    return lattice_from_edges([Edge(at, at + 1, f"{at}:{rank}", -rank) for at in range(slots) for rank in range(width)])


INPUTS = [confusion_network(2, 2), Lattice.from_sentence(Sentence(["a", "b"]))]


class Level(WawSource):
    def __init__(self, level):
        self.level = level

    def pair_scores(self, sentences, reach):
        return [np.full((len(each) + 1, len(each)), self.level, np.float32) for each in sentences]

    def encode_with_waw(self, inputs, reach):
        return [self.level] * len(inputs), self.pair_scores([each.sentence for each in inputs if each.sentence], reach)


class Forgetful(OptionScore):
    def encode_inputs(self, inputs):
        return inputs[1:]

    def score(self, options):
        raise AssertionError


@pytest.mark.parametrize(("levels", "expected"), [([], -9), ([-1], -1), ([-1, -4], -2.5)])
def test_waw_scores_are_the_mean_of_those_that_features_offer(levels, expected):
    foreign, plain = encode_inputs(INPUTS, {str(level): Level(level) for level in levels}, Level(-9), 5)
    assert foreign.pair_scores is None and plain.pair_scores.tolist() == [[expected] * 2] * 3
    assert list(foreign.encoding.values()) == list(plain.encoding.values()) == levels


def test_a_feature_must_encode_every_input():
    with pytest.raises(NeureoError, match="The feature own encoded 1 of 2 inputs"):
        encode_inputs(INPUTS, {"own": Forgetful()}, None, 0)


def test_each_edge_of_a_confusion_network_is_read_once_with_the_best_words_around_it():
    lattice = confusion_network(400, 10)
    best, *others = stretches = covering_stretches(lattice, 2)
    assert sorted(edge for each in stretches for edge in each.edges[each.own]) == list(range(4000))
    assert [lattice.words[edge] for edge in best.edges] == [f"{at}:0" for at in range(400)]
    assert max(len(each.edges) for each in others) == 5
    assert ["7:0", "8:0", "9:4", "10:0", "11:0"] in [[lattice.words[edge] for edge in each.edges] for each in others]


def test_a_detour_is_read_whole_however_long():
    edges = [Edge(0, 1, "a", 0), Edge(1, 5, "b", 0), Edge(5, 6, "c", 0), Edge(6, 7, "d", 0)]
    lattice = lattice_from_edges(edges + [Edge(at, at + 1, str(at), -1) for at in range(1, 5)])
    _, detour = covering_stretches(lattice, 1)
    assert ("".join(lattice.words[edge] for edge in detour.edges), detour.own) == ("a1234c", slice(1, 5))
