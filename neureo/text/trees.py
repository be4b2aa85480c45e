"""Dependency trees, in the schemes of Universal Dependencies and of CATiB."""

from collections.abc import Sequence

from neureo.core.errors import NeureoError
from neureo.text.sentence import ROOT, Sentence

TREE_REMEDY = "Give CoNLL-U with HEAD and DEPREL filled in; `neureo annotate` writes it"
# CATiB tags every particle PRT, so its conjunctions are known by their spelling, in Arabic or Buckwalter letters.
_CATIB_CONJUNCTIONS = frozenset("و ف ثم أو او أم ام بل لكن w f vm >w Aw >m bl lkn".split())  # noqa: SIM905


class Tree:
    """A parsed sentence, seen from the heads down. It may have several roots, and need not be projective."""

    def __init__(self, sentence: Sentence) -> None:
        if len(sentence) and (sentence.heads is None or sentence.relations is None):
            raise NeureoError(f"The sentence {sentence.text[:50]!r} has no dependency tree. {TREE_REMEDY}.")
        self.words = sentence.words
        self.tags = sentence.tags or ["_"] * len(sentence)
        self.heads = sentence.heads or []
        self.relations = sentence.relations or []
        self.roots: list[int] = []
        self.children: list[list[int]] = [[] for _ in self.words]
        for word, head in enumerate(self.heads):
            (self.roots if head == ROOT else self.children[head]).append(word)

    def relation(self, word: int) -> str:
        """Without its subtype: `nsubj` for `nsubj:pass`."""
        return self.relations[word].partition(":")[0]

    def dependents(self, word: int, *relations: str) -> list[int]:
        return [child for child in self.children[word] if self.relation(child) in relations]

    def descendants(self, *words: int) -> list[int]:
        """The words and all below them, each after its head."""
        found = list(words)
        for word in found:
            found.extend(self.children[word])
        return found

    def spans(self) -> list[tuple[int, int]]:
        """Each word's leftmost and rightmost descendant; a word is one of its own."""
        spans = [(word, word) for word in range(len(self.words))]
        for word in reversed(self.descendants(*self.roots)):
            if (head := self.heads[word]) != ROOT:
                spans[head] = min(spans[head][0], spans[word][0]), max(spans[head][1], spans[word][1])
        return spans

    def is_catib_conjunction(self, word: int) -> bool:
        return self.tags[word] == "PRT" and self.words[word].strip("+#") in _CATIB_CONJUNCTIONS


def find_tree_fault(heads: Sequence[int]) -> tuple[int, str] | None:
    """A word that keeps the heads from being a forest, and why."""
    for word, head in enumerate(heads):
        if not ROOT <= head < len(heads):
            return word, "has a head outside the sentence"
    first_walk: dict[int, int] = {}
    for walk in range(len(heads)):
        word = walk
        while word != ROOT and word not in first_walk:
            first_walk[word], word = walk, heads[word]
        if word != ROOT and first_walk[word] == walk:
            return word, "is its own ancestor, so the heads form a cycle"
    return None
