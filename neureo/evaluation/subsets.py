"""Test sentences chosen by a condition on the source."""

import re
from collections.abc import Sequence

import numpy as np

from neureo.core.errors import NeureoError
from neureo.core.ragged import Ragged
from neureo.data.alignments import links_from_rows
from neureo.lattice.builder import LatticeBuilder
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.subjects import SUBJECT_RELATIONS
from neureo.lattice.training import needs_move
from neureo.text.sentence import Sentence, is_verb
from neureo.text.trees import Tree

_CONDITIONS = "verb-before-subject, subject-before-verb, needs-verb-move, length:MIN-MAX, tag:TAG or word:WORD"
# The paper splits at 40 words (Badr et al. 2009, Table 2).
LENGTH_RANGES = ("1-10", "11-20", "21-39", "40-")


def select(condition: str, sentences: Sequence[Sentence] | None, links: Ragged | None = None) -> np.ndarray:
    """A mask of the sentences that meet a condition. `links` lead to the reference."""
    if sentences is None:
        raise NeureoError(f"The subset {condition!r} needs the source text. Give it with --source.")
    kind, _, value = condition.partition(":")
    if condition in ("verb-before-subject", "subject-before-verb"):
        _require(condition, sentences, "heads", "dependency trees. Give the source as CoNLL-U")
        chosen = [(condition == "verb-before-subject") in _verb_comes_first(sentence) for sentence in sentences]
    elif condition == "needs-verb-move":
        _require(condition, sentences, "tags", "tags. Give them with the source")
        if links is None:
            raise NeureoError(f"The subset {condition!r} needs the reference's links. Give them with --links.")
        chosen = needs_move(LatticeBuilder(LatticeSettings(method="verb-chunks")), sentences, links)
    elif kind == "length" and (bounds := re.fullmatch(r"([0-9]*)-([0-9]*)", value)):
        chosen = [int(bounds[1] or 0) <= len(sentence) <= float(bounds[2] or "inf") for sentence in sentences]
    elif kind == "tag" and value:
        _require(condition, sentences, "tags", "tags. Give them with the source")
        chosen = [value in (sentence.tags or ()) for sentence in sentences]
    elif kind == "word" and value:
        chosen = [value in sentence.words for sentence in sentences]
    else:
        raise NeureoError(f"Unknown subset {condition!r}. Use {_CONDITIONS}.")
    return np.array(chosen, bool)


def check_condition(condition: str, sentences: Sequence[Sentence]) -> None:
    """Fail before long work, when the links are yet to be made."""
    select(condition, sentences, links_from_rows([[]] * len(sentences)))


def _verb_comes_first(sentence: Sentence) -> list[bool]:
    """For each subject of the main verb."""
    if sentence.heads is None:
        return []
    tree = Tree(sentence)
    verbs = [root for root in tree.roots if is_verb(tree.tags[root])]
    return [verb < subject for verb in verbs for subject in tree.dependents(verb, *SUBJECT_RELATIONS)]


def _require(condition: str, sentences: Sequence[Sentence], layer: str, need: str) -> None:
    if all(getattr(sentence, layer) is None for sentence in sentences):
        raise NeureoError(f"The subset {condition!r} needs {need}.")
