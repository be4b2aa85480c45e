"""Dependency trees, in the schemes of Universal Dependencies and CATiB, and shallow chunks.

Chunks come from BIO labels, else from a dependency parse, else from patterns of tags.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from neureo.core.errors import NeureoError
from neureo.text.sentence import ROOT, Sentence, is_verb

TREE_REMEDY = "Give CoNLL-U with HEAD and DEPREL filled in; `neureo annotate` writes it"
# CATiB tags every particle PRT, so its conjunctions are known by their spelling, in Arabic or Buckwalter letters.
_CATIB_CONJUNCTIONS = frozenset("و ف ثم أو او أم ام بل لكن w f vm >w Aw >m bl lkn".split())  # noqa: SIM905


OUTSIDE = "O"
VERB_CHUNK = "VP"

# One letter per word class, over the tags of Universal Dependencies, STTS, the Penn Treebank and CATiB.
_TAGS_OF_CLASS = {
    "n": "NOUN PROPN NN NE NNE NNA NNI FM TRUNC NNS NNP NNPS NOM PROP",
    "o": "PRON PPER PRF PIS PDS PRELS PWS PPOSS PRP WP EX",
    "d": "DET ART PDAT PIAT PIDAT PPOSAT PRELAT PWAT DT PDT PRP$ WDT WP$",
    "a": "ADJ ADJA ADJD JJ JJR JJS NUM CARD CD",
    "p": "ADP APPR APPRART IN PRT",
    "t": "PART PTKZU PTKNEG TO MD",
    "r": "ADV PAV PROAV PWAV RB RBR RBS WRB",
}
_CLASS_OF_TAG = {tag: letter for letter, tags in _TAGS_OF_CLASS.items() for tag in tags.split()}
# Adjectives stand on one side of their nouns or the other, and a chunk takes those that no later noun claims.
_NOMINAL = r"(?:d*a*n+(?:a+(?![an]))?|d*a+|o)"
_PATTERNS = re.compile(
    rf"(?P<VP>t*v+)|(?P<PP>p+{_NOMINAL}?)|(?P<ADJP>a+(?![an]))|(?P<NP>{_NOMINAL})|(?P<ADVP>r+)|(?P<O>.)"
)
_TYPE_OF_CLASS = {"v": VERB_CHUNK, "n": "NP", "o": "NP", "d": "NP", "a": "ADJP", "p": "PP", "r": "ADVP"}
_INSIDE_NOUN_CHUNK = frozenset({"det", "case", "nummod", "amod", "compound", "flat", "fixed", "goeswith", "IDF"})
_LABEL = re.compile(r"([BIES])(?:[-_](.+))?|O")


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
        """Give a word's relation without its subtype: `nsubj` for `nsubj:pass`."""
        return self.relations[word].partition(":")[0]

    def dependents(self, word: int, *relations: str) -> list[int]:
        return [child for child in self.children[word] if self.relation(child) in relations]

    def descendants(self, *words: int) -> list[int]:
        """List the words and all below them, each after its head."""
        found = list(words)
        for word in found:
            found.extend(self.children[word])
        return found

    def spans(self) -> list[tuple[int, int]]:
        """Find each word's leftmost and rightmost descendant; a word is one of its own."""
        spans = [(word, word) for word in range(len(self.words))]
        for word in reversed(self.descendants(*self.roots)):
            if (head := self.heads[word]) != ROOT:
                spans[head] = min(spans[head][0], spans[word][0]), max(spans[head][1], spans[word][1])
        return spans

    def is_catib_conjunction(self, word: int) -> bool:
        return self.tags[word] == "PRT" and self.words[word].strip("+#") in _CATIB_CONJUNCTIONS


def find_tree_fault(heads: Sequence[int]) -> tuple[int, str] | None:
    """Find a word that keeps the heads from being a forest, and say why."""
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


class Chunk(NamedTuple):
    start: int
    end: int  # one past the last word
    kind: str  # NP, VP, ...; a word outside all chunks is a chunk of the kind O


def with_chunks(sentence: Sentence) -> Sentence:
    """Add BIO labels to a sentence. One that has them, or has no tags to make them from, comes back as it is."""
    if sentence.chunks is not None or sentence.tags is None:
        return sentence
    classes = "".join(map(_word_class, sentence.tags))
    parsed = sentence.heads is not None and sentence.relations is not None
    return replace(sentence, chunks=_labels(_from_parse(Tree(sentence), classes) if parsed else _from_tags(classes)))


def chunks_of(labels: Sequence[str]) -> list[Chunk]:
    """Read BIO, IOB1 or BIOES labels as chunks, which cover the sentence."""
    chunks: list[Chunk] = []
    is_open = False
    for position, label in enumerate(labels):
        mark, kind = _parse_label(label)
        if is_open and mark in "IE" and chunks[-1].kind == kind:
            chunks[-1] = Chunk(chunks[-1].start, position + 1, kind)
        else:
            chunks.append(Chunk(position, position + 1, kind))
        is_open = mark in "BI"
    return chunks


def is_chunk_label(label: str) -> bool:
    return _LABEL.fullmatch(label) is not None


def chunk_head(sentence: Sentence, chunk: Chunk) -> int:
    """Find the word whose head lies outside the chunk; without a parse, the last verb or noun, or the last word."""
    inside = range(chunk.start, chunk.end)
    if sentence.heads is not None:
        return next(word for word in inside if sentence.heads[word] not in inside)
    tags = sentence.tags
    return max((word for word in inside if tags and _word_class(tags[word]) in "vn"), default=inside[-1])


@lru_cache(maxsize=1024)
def _parse_label(label: str) -> tuple[str, str]:
    if not (match := _LABEL.fullmatch(label)):
        raise NeureoError(f"{label[:40]!r} is not a chunk label. Write BIO labels, as in `B-NP I-NP O`.")
    return (match[1], match[2] or "X") if match[1] else (OUTSIDE, OUTSIDE)


def _word_class(tag: str) -> str:
    return "v" if is_verb(tag) else _CLASS_OF_TAG.get(tag, "x")


def _labels(chunks: Iterable[Chunk]) -> list[str]:
    labels: list[str] = []
    for start, end, kind in chunks:
        first, rest = _label_pair(kind)
        labels += [first] + [rest] * (end - start - 1)
    return labels


@lru_cache
def _label_pair(kind: str) -> tuple[str, str]:
    """Make a kind's B and I labels. They are cached, so that a corpus holds each once."""
    return (OUTSIDE, OUTSIDE) if kind == OUTSIDE else (f"B-{kind}", f"I-{kind}")


def _from_tags(classes: str) -> Iterator[Chunk]:
    for match in _PATTERNS.finditer(classes):
        yield Chunk(*match.span(), match.lastgroup or OUTSIDE)


def _from_parse(tree: Tree, classes: str) -> Iterator[Chunk]:
    """Make a chunk of each run of neighbours that lean, directly or not, on one word."""
    anchors = list(range(len(classes)))
    for word in tree.descendants(*tree.roots):
        if tree.heads[word] != ROOT and _leans_on_head(tree, classes, word):
            anchors[word] = anchors[tree.heads[word]]
    start = 0
    for anchor, run in groupby(anchors):
        end = start + len(list(run))
        kind = _TYPE_OF_CLASS.get(classes[anchor], OUTSIDE)
        if kind == VERB_CHUNK and "v" not in classes[start:end]:
            kind = "ADVP"  # a particle, cut off from its verb
        elif tree.is_catib_conjunction(anchor):
            kind = OUTSIDE
        elif kind != VERB_CHUNK and classes[start] == "p":
            kind = "PP"
        yield Chunk(start, end, kind)
        start = end


def _leans_on_head(tree: Tree, classes: str, word: int) -> bool:
    head, relation = tree.heads[word], tree.relation(word)
    if tree.is_catib_conjunction(word) or tree.is_catib_conjunction(head):
        return False
    if classes[head] == "v":
        is_particle = word == head - 1 and (classes[word] == "t" or tree.tags[word] == "PRT")
        is_clitic = word == head + 1 and (classes[word] == "o" or tree.words[word].startswith("+"))
        return relation in ("aux", "compound") or is_particle or (is_clitic and relation.lower() in ("obj", "iobj"))
    if classes[word] == "v":
        return False
    if relation == "nmod":  # a bare genitive, as in the Arabic construct state
        return not tree.dependents(word, "case")
    if relation == "advmod":
        return classes[head] in "ar"
    return relation in _INSIDE_NOUN_CHUNK or (relation, classes[word], classes[head]) in (
        ("MOD", "n", "n"),
        ("OBJ", "n", "p"),
    )
