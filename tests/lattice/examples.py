"""Sentences written in one line, and what the tests ask of a lattice."""

import numpy as np
from hypothesis import strategies as st

from neureo.lattice.moves import best_distinct, move_of
from neureo.text.sentence import ROOT, Sentence

LENGTH = 7  # of the sentences that random moves are for


def tagged(text):
    """From `word/TAG word/TAG`."""
    words, tags = zip(*(token.rsplit("/", 1) for token in text.split()), strict=True)
    return Sentence(list(words), list(tags))


def parsed(text):
    """From `word/TAG/head/relation`, with heads counted from 1 as in CoNLL-U."""
    words, tags, heads, relations = map(list, zip(*(token.split("/") for token in text.split()), strict=True))
    return Sentence(words, tags, heads=[int(head) - 1 for head in heads], relations=relations)


def numbered(length, **layers):
    return Sentence([f"w{position}" for position in range(length)], **layers)


def weighted_orders(lattice):
    return [
        (tuple(lattice.positions[path].tolist()), float(lattice.log_weights[path].sum())) for path in lattice.paths()
    ]


def orders(lattice):
    return [order for order, _ in weighted_orders(lattice)]


def texts(lattice):
    return [" ".join(lattice.words[edge] for edge in path) for path in lattice.paths()]


@st.composite
def random_trees(draw, words, tags, relations, max_length=9):
    """Any forest, so most are not projective."""
    length = draw(st.integers(1, max_length))
    attached = draw(st.permutations(range(length)))
    heads = [ROOT] * length
    for index, word in enumerate(attached[1:], 1):
        heads[word] = draw(st.sampled_from([*attached[:index] * 3, ROOT]))
    words, tags, relations = ([draw(st.sampled_from(layer)) for _ in heads] for layer in (words, tags, relations))
    return Sentence(words, tags, heads=heads, relations=relations)


@st.composite
def one_move(draw):
    start = draw(st.integers(0, LENGTH - 2))
    order = draw(st.permutations(range(start, draw(st.integers(start + 2, LENGTH)))))
    return move_of(order, start, draw(st.sampled_from([0.0, -1.0, -2.5])))


some_moves = st.lists(one_move(), max_size=8).map(best_distinct)


def random_scores(length, seed):
    return np.log(np.random.default_rng(seed).uniform(0.01, 1, (length + 1, length))).astype(np.float32)
