"""Makes the lattices of each method, trains the methods that learn, and finds their oracle orders."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from neureo.core.arrays import Ragged
from neureo.core.console import notice, tracked
from neureo.core.errors import MAX_LATTICE_EDGES, NeureoError
from neureo.core.storage import atomic_path, read_json, write_json
from neureo.data.alignments import links_from_rows, permute_source
from neureo.data.config import validated
from neureo.data.corpus import Corpus
from neureo.lattice.graph import Lattice
from neureo.lattice.moves import (
    Move,
    apply_moves,
    best_distinct,
    lattice_from_moves,
    lattice_from_order,
    least_crossing_moves,
)
from neureo.lattice.pos_rules import Rule, RuleMatcher, learn_rules, read_rules, write_rules
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.subjects import subject_moves
from neureo.lattice.verb_chunks import best_verb_moves, verb_moves
from neureo.lattice.waw_weights import ranked_by_waw, waw_moves, weighted_by_waw
from neureo.text.sentence import Sentence
from neureo.text.syntax import TREE_REMEDY

SETTINGS_FILE, RULES_FILE = "settings.json", "rules.txt"

_SAMPLE_WORDS = 4_000_000  # learning rules holds its text, and every pattern in it


class LatticeBuilder:
    """Makes the reordering lattices of one method, and the orders that a word alignment favours among them."""

    def __init__(self, settings: LatticeSettings, rules: Iterable[Rule] = ()) -> None:
        self.settings = settings
        self._matcher = RuleMatcher(rules, settings.rules)
        self._capped = 0

    @property
    def rules(self) -> list[Rule]:
        return self._matcher.rules

    @property
    def needs_pair_scores(self) -> bool:
        return self.settings.method == "waw" or self.settings.weights == "waw"

    @property
    def needs_tags(self) -> bool:
        return self.settings.method in ("pos-rules", "verb-chunks")

    def build(self, sentence: Sentence, pair_scores: np.ndarray | None = None) -> Lattice:
        """Builds a sentence's lattice. `pair_scores` is its whole WaW matrix, if the builder needs one."""
        if not self.needs_pair_scores or not len(sentence):
            pair_scores = None
        elif pair_scores is None:
            raise NeureoError("These lattices need a WaW model. Name a model that has one.")
        moves, is_cut = self.moves(sentence, pair_scores)
        if pair_scores is not None:
            moves = ranked_by_waw(moves, pair_scores)

        def with_best(count: int) -> Lattice:
            lattice = self._join(sentence, moves[:count])
            return lattice if pair_scores is None else weighted_by_waw(lattice, pair_scores)

        lattice = with_best(len(moves))
        if len(moves) > 1 and self._is_too_large(lattice, sentence):
            # The best move stays even if it alone is too long: it adds no more nodes than the sentence has.
            fitting = bisect_left(range(2, len(moves)), True, key=lambda n: self._is_too_large(with_best(n), sentence))
            lattice, is_cut = with_best(1 + fitting), True
        if is_cut:
            self._note_cap(sentence)
        return lattice

    def moves(self, sentence: Sentence, pair_scores: np.ndarray | None = None) -> tuple[list[Move], bool]:
        """Returns the distinct moves, best first, and whether there were too many to list."""
        _require_annotation(self.settings, sentence)
        moves, is_cut = [], False
        if self.settings.method == "pos-rules":
            moves = self._matcher.moves(sentence)
        elif self.settings.method == "verb-chunks":
            moves = verb_moves(sentence, self.settings.verbs)
        elif self.settings.method == "subjects":
            moves, is_cut = subject_moves(sentence, fuzzy=self.settings.subjects == "span")
        elif pair_scores is not None:
            moves = waw_moves(pair_scores, self.settings.orders)
        return best_distinct(moves), is_cut

    def favoured_moves(self, sentence: Sentence, links: np.ndarray) -> list[Move]:
        """Returns the moves that bring a sentence nearest to the order of its translation."""
        if self.settings.method == "verb-chunks":
            _require_annotation(self.settings, sentence)
            return [move for _, move in best_verb_moves(sentence, links, self.settings.verbs)]
        return least_crossing_moves(len(sentence), self.moves(sentence)[0], links)

    def oracle_orders(self, sentences: Sequence[Sentence], links: Ragged) -> list[list[int]]:
        pairs = tracked(zip(sentences, links.rows(), strict=True), "reordering", len(sentences), "sentence")
        return [apply_moves(len(sentence), self.favoured_moves(sentence, row)) for sentence, row in pairs]

    def training_orders(self, sentences: Sequence[Sentence], links: Ragged) -> list[list[int]]:
        """Returns the oracle's orders. But subjects all move as parsed, since their purpose is a better alignment."""
        if self.settings.method != "subjects":
            return self.oracle_orders(sentences, links)
        return [apply_moves(len(sentence), subject_moves(sentence, fuzzy=False)[0]) for sentence in sentences]

    def save(self, folder: Path) -> None:
        with atomic_path(folder) as partial:
            write_json(partial / SETTINGS_FILE, self.settings.model_dump(mode="json", exclude={"rules": {"file"}}))
            if self.settings.method == "pos-rules":
                write_rules(self.rules, partial / RULES_FILE)

    def _join(self, sentence: Sentence, moves: list[Move]) -> Lattice:
        if self.settings.method == "subjects" and self.settings.subjects == "force":
            return lattice_from_order(sentence, apply_moves(len(sentence), moves))
        return lattice_from_moves(sentence, moves)

    def _is_too_large(self, lattice: Lattice, sentence: Sentence) -> bool:
        new_nodes = lattice.final_node - len(sentence)
        return new_nodes > self.settings.max_new_nodes or len(lattice.words) > MAX_LATTICE_EDGES

    def _note_cap(self, sentence: Sentence) -> None:
        self._capped += 1
        if str(self._capped).rstrip("0") == "1":  # the 1st, 10th, 100th, ...
            notice(
                f"The lattice of {sentence.text[:50]!r} is capped in size, and keeps only its best moves "
                f"(capped so far: {self._capped}; max_new_nodes is {self.settings.max_new_nodes})."
            )


def learn_builder(settings: LatticeSettings, sentences: Sequence[Sentence], links: Ragged) -> LatticeBuilder:
    """Returns a builder with the POS rules that these word-aligned sentences teach."""
    for sentence in sentences:
        _require_annotation(settings, sentence)
    return LatticeBuilder(settings, learn_rules(sentences, links, settings.rules))


def load_builder(folder: Path) -> LatticeBuilder:
    settings = validated(LatticeSettings, read_json(folder / SETTINGS_FILE), folder / SETTINGS_FILE)
    return LatticeBuilder(settings, read_rules(folder / RULES_FILE) if settings.method == "pos-rules" else ())


def missing_annotation(settings: LatticeSettings, sentence: Sentence) -> tuple[str, str] | None:
    """Says what the sentence lacks for the method, if anything, and the remedy."""
    has_enough = {
        "pos-rules": sentence.tags,
        "verb-chunks": sentence.tags or sentence.chunks,
        "subjects": sentence.heads and sentence.relations,
    }.get(settings.method, True)
    if has_enough or not len(sentence):
        return None
    if settings.method == "subjects":
        return "no dependency tree for `subjects`", TREE_REMEDY
    return f"no tags for `{settings.method}`", "Give --tags, CoNLL-U, or a model that has a tagger"


def _require_annotation(settings: LatticeSettings, sentence: Sentence) -> None:
    if missing := missing_annotation(settings, sentence):
        raise NeureoError("The sentence {!r} has {}. {}.".format(sentence.text[:50], *missing))


def builder_for(corpus: Corpus, settings: LatticeSettings) -> LatticeBuilder:
    """Returns the builder of a run. Only POS rules are learned, and only if the settings name no file of them."""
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
    """Maps the word alignment of reordered sentences back to their original order."""
    return permute_source(links, (np.argsort(order) for order in orders))


def rewritten_links(links: Ragged, positions: Sequence[Sequence[int | None]]) -> Ragged:
    """Carries a word alignment over a rewriting, by each new word's source position. Inserted words are unaligned."""
    rows = []
    for row, sources in zip(links.rows(), positions, strict=True):
        moved_to = {source: position for position, source in enumerate(sources)}
        rows.append([(moved_to[source], target) for source, target in row.tolist() if source in moved_to])
    return links_from_rows(rows)


def oracle_lattices(builder: LatticeBuilder, sentences: Sequence[Sentence], links: Ragged) -> list[Lattice]:
    """Returns each sentence as one path, in the order that its alignment favours, with the original positions."""
    return list(map(lattice_from_order, sentences, builder.oracle_orders(sentences, links)))


def needs_move(builder: LatticeBuilder, sentences: Sequence[Sentence], links: Ragged) -> list[bool]:
    """Tells which sentences the oracle changes: the subset on which a method can show its worth."""
    return [order != sorted(order) for order in builder.oracle_orders(sentences, links)]
