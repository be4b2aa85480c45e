"""Moves subjects to the left of their matrix verb, with fuzzy spans (Andreas et al. 2011, 4.2)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from neureo.lattice.moves import Move, move_of
from neureo.text.sentence import Sentence, is_verb
from neureo.text.syntax import Tree

SUBJECT_RELATIONS = ("nsubj", "csubj", "SBJ")
# The product of all subjects' spans grows exponentially; its orders together may hold this many words.
_MAX_WORDS_IN_PRODUCT = 100_000


class SubjectSpan(NamedTuple):
    left: int
    right: int  # the last word
    verb: int


class _SubjectSpans(NamedTuple):
    """One span for each subject so far."""

    changed: int  # how many are not the parser's
    covered: int  # a bit for each word
    spans: tuple[SubjectSpan, ...]


def matrix_subjects(tree: Tree) -> list[int]:
    """Finds the subjects that follow a matrix verb (a root, or a verb conjoined to one), in their verbs' order."""
    heads = list(tree.roots)
    for head in heads:
        heads.extend(tree.dependents(head, "conj"))
        for conjunction in filter(tree.is_catib_conjunction, tree.dependents(head, "MOD")):
            heads.extend(tree.dependents(conjunction, "OBJ"))
    verbs = sorted(head for head in heads if is_verb(tree.tags[head]) or tree.tags[head] == "_")
    return [subject for verb in verbs for subject in tree.dependents(verb, *SUBJECT_RELATIONS) if subject > verb]


def fuzzy_right_edges(spans: Sequence[tuple[int, int]], left: int, right: int) -> list[int]:
    """Finds where a span ends with one constituent more or less, nearest first. `spans` are the tree's words'."""
    expanded = {last for first, last in spans if first == right + 1}
    contracted = {first - 1 for first, last in spans if last == right and first > left}
    return sorted(expanded | contracted, key=lambda edge: (abs(edge - right), edge))


def subject_moves(sentence: Sentence, fuzzy: bool) -> tuple[list[Move], bool]:
    """Returns a move for each way to give every subject a span, the parser's first; and whether some were left out."""
    tree = Tree(sentence)
    if not (subjects := matrix_subjects(tree)):
        return [], False
    spans = tree.spans()
    limit = max(1, _MAX_WORDS_IN_PRODUCT // len(sentence))
    choices, is_cut = [_SubjectSpans(0, 0, ())], False
    for subject in subjects:
        verb, right = tree.heads[subject], spans[subject][1]
        # In a non-projective tree, part of a subject can stand before the verb already. That part stays.
        left = min(word for word in tree.descendants(subject) if word > verb)
        edges = [right, *fuzzy_right_edges(spans, left, right)] if fuzzy else [right]
        # A subject whose spans all overlap those of earlier subjects stays where it is.
        choices = _extended(choices, [SubjectSpan(left, edge, verb) for edge in edges]) or choices
        choices, is_cut = choices[:limit], is_cut or len(choices) > limit
    return [_move(len(sentence), choice) for choice in choices], is_cut


def _extended(choices: list[_SubjectSpans], spans: list[SubjectSpan]) -> list[_SubjectSpans]:
    masks = [(2 << span.right) - (1 << span.left) for span in spans]
    extended = [
        _SubjectSpans(choice.changed + (index > 0), choice.covered | mask, (*choice.spans, span))
        for choice in choices
        for index, (span, mask) in enumerate(zip(spans, masks, strict=True))
        if not choice.covered & mask
    ]
    return sorted(extended, key=lambda choice: choice.changed)


def _move(length: int, choice: _SubjectSpans) -> Move:
    # A subject sorts just before its verb, even if that verb has moved as part of another subject.
    keys: list[tuple[float, ...]] = [(word, math.inf) for word in range(length)]
    for left, right, verb in choice.spans:
        keys[left : right + 1] = [(*keys[verb][:-1], word, math.inf) for word in range(left, right + 1)]
    return move_of(sorted(range(length), key=keys.__getitem__), kind="fuzzy-span" if choice.changed else "parsed-span")
