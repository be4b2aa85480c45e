"""Small random models, sentences and lattices, kept as plain dicts beside the form that the decoder takes."""

import itertools
import math
import random
from dataclasses import dataclass

import numpy as np

from neureo.lattice.graph import Edge, Lattice, lattice_from_edges
from neureo.lattice.moves import Move, lattice_from_moves
from neureo.lm.arpa import read_arpa
from neureo.lm.table import LmTable
from neureo.moses.tables import read_moses_table
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.weights import Features
from neureo.text.sentence import Sentence

SOURCE_WORDS = "abcd"
TARGET_WORDS = "wxyz"
UNKNOWN_WORD = "q"


@dataclass
class Pair:
    target: tuple
    scores: list
    links: list
    orientation: list


@dataclass
class World:
    pairs: dict  # source phrase -> [Pair]
    lms: list  # n-gram -> (log10 probability, log10 backoff)
    models: SearchModels
    features: Features
    define: object = None  # gives the values of plug-in features; see plugins.py


def make_world(seed, folder, orientation="hierarchical", language_models=1, translations=2):
    rng = random.Random(seed)
    pairs = _random_pairs(rng, translations)
    lms = [random_lm(rng, order=rng.randint(1, 4)) for _ in range(language_models)]
    table_lines, orientation_lines = [], []
    for source, options in pairs.items():
        for pair in options:
            key = f"{' '.join(source)} ||| {' '.join(pair.target)} |||"
            links = " ".join(f"{source}-{target}" for source, target in pair.links)
            table_lines.append(f"{key} {_probabilities(pair.scores)} ||| {links}\n")
            if any(pair.orientation):
                orientation_lines.append(f"{key} {_probabilities(pair.orientation)}\n")
    (folder / "table").write_text("".join(table_lines))
    (folder / "orientation").write_text("".join(orientation_lines))
    table = read_moses_table(folder / "table", folder / "orientation" if orientation else None)
    tables = [LmTable.from_ngrams(read_arpa(write_arpa_text(lm, folder / "arpa"))) for lm in lms]
    features = Features.default(2, language_models, *["orientation"] * bool(orientation), "waw", "lattice")
    weights = np.array([rng.uniform(-0.3, 1) for _ in features.weights])
    return World(
        pairs, lms, SearchModels(table, tables, orientation, True), features.reweighted(features.named(weights))
    )


def make_input(rng, kind, length):
    """A sentence, a reordering lattice, or a foreign lattice, which has no positions and so no WaW scores."""
    sentence = Sentence(_random_words(rng, length))
    scores = np.array([[-rng.uniform(0, 5) for _ in range(length)] for _ in range(length + 1)], np.float32)
    if kind == "sentence":
        return SearchInput(Lattice.from_sentence(sentence), scores)
    if kind == "reordering":
        starts = [rng.randrange(length - 1) for _ in range(2 if length > 1 else 0)]
        spans = [range(start, min(start + rng.randint(2, 4), length)) for start in starts]
        moves = [Move(span.start, (*span[1:], span[0]), -rng.random()) for span in spans]
        return SearchInput(lattice_from_moves(sentence, moves), scores)
    ends = [(node, node + 1) for node in range(length)] + [sorted(rng.sample(range(length + 1), 2)) for _ in range(2)]
    words = _random_words(rng, len(ends))
    return SearchInput(
        lattice_from_edges([Edge(*pair, word, -rng.random()) for pair, word in zip(ends, words, strict=True)])
    )


def write_arpa_text(lm, path):
    orders = [[ngram for ngram in lm if len(ngram) == order] for order in range(1, max(map(len, lm)) + 1)]
    lines = ["\\data\\", *(f"ngram {order}={len(ngrams)}" for order, ngrams in enumerate(orders, 1))]
    for order, ngrams in enumerate(orders, 1):
        lines += ["", f"\\{order}-grams:", *(f"{lm[ngram][0]}\t{' '.join(ngram)}\t{lm[ngram][1]}" for ngram in ngrams)]
    path.write_text("\n".join([*lines, "", "\\end\\", ""]))
    return path


def _random_words(rng, length):
    return rng.choices(SOURCE_WORDS + UNKNOWN_WORD, [4, 4, 4, 4, 1], k=length)


def _probabilities(logs):
    return " ".join(str(math.exp(value)) for value in logs)


def _random_pairs(rng, translations):
    pairs = {}
    for length, share in ((1, 0.9), (2, 0.6), (3, 0.3)):
        for source in itertools.product(SOURCE_WORDS, repeat=length):
            if rng.random() < share:
                sizes = rng.choices(range(5), [1, 8, 6, 3, 2], k=rng.randint(1, translations))
                targets = dict.fromkeys(tuple(rng.choices(TARGET_WORDS, k=size)) for size in sizes)
                pairs[source] = [_random_pair(rng, length, target) for target in targets]
    return pairs


def _random_pair(rng, length, target):
    links = [link for link in itertools.product(range(length), range(len(target))) if rng.random() < 0.4]
    orientation = [-rng.uniform(0, 3) for _ in range(6)] if rng.random() < 0.9 else [0.0] * 6
    return Pair(target, [-rng.uniform(0, 3) for _ in range(2)], links, orientation)


def random_lm(rng, order):
    def scores(length):
        return -rng.uniform(0.1, 2), -rng.uniform(-0.2, 1) * (length < order and rng.random() < 0.7)

    words = [*TARGET_WORDS, "a", "</s>"]  # "a" may be copied through, and is then no unknown word here
    lm = {(word,): scores(1) for word in [*words, "<s>", "<unk>"]}
    for length in range(2, order + 1):
        contexts = [ngram for ngram in lm if len(ngram) == length - 1 and ngram[-1] != "</s>"]
        longer = [(*context, word) for context in contexts for word in words]
        lm |= {ngram: scores(length) for ngram in longer if ngram[1:] in lm and rng.random() < 0.6}
    return lm
