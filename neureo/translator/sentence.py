"""A source sentence on its way through the translator.

A line of several sentences is searched sentence by sentence, and their n-best lists are joined.
"""

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, product, repeat

from neureo.lattice.graph import Lattice
from neureo.search.problem.inputs import Constraints, GivenTranslation
from neureo.search.results import Derivation, Phrase
from neureo.text.casing import Heading
from neureo.text.markup.parsing import Layout
from neureo.text.markup.placeables import CLASSES
from neureo.text.postprocessing import Original
from neureo.text.sentence import Sentence
from neureo.text.tracing import Span


@dataclass(frozen=True, slots=True)
class SourceSentence(Sentence):
    """An input as the model's words, with all that the user's line held besides."""

    # What search obeys.
    constraints: Constraints | None = None
    checks: int = 0  # the placeables and brackets that every option must keep; see `Constraints`
    starts: tuple[int, ...] = ()  # of the sentences after the first, which are translated one by one
    # What the output is written by.
    line: str = ""
    spans: Sequence[Span] = ()  # [word]: in the line
    layout: Layout | None = None
    original: Original | None = None
    literals: Mapping[int, str] = field(default_factory=dict)  # the placeholders, addresses and numbers, as written
    spellings: Mapping[GivenTranslation, str] = field(default_factory=dict)  # of the requested translations
    heading: Heading | None = None
    shouted: frozenset[int] = frozenset()  # the words in capitals
    capitals: Mapping[int, bool] = field(default_factory=dict)  # whether a sentence starts with one, where that shows


def with_literals(sentence: Sentence) -> Sentence:
    """Put the sentence's own placeholders, addresses and numbers in place of their class words."""
    if not isinstance(sentence, SourceSentence) or CLASSES.isdisjoint(sentence.words):
        return sentence
    words = (sentence.literals.get(at, word) for at, word in enumerate(sentence.words))
    return replace(sentence, words=[word.replace(" ", "\u00a0") for word in words])


def constraints_of(source: object) -> Constraints | None:
    return source.constraints if isinstance(source, SourceSentence) else None


def sentences_of(source: Sentence | Lattice) -> list[Sentence | Lattice]:
    """Cut a line into its sentences, each with its own constraints, text and literals."""
    if not isinstance(source, SourceSentence) or not source.starts:
        return [source]
    begins = {0: 0} | {start: source.spans[start][0] for start in source.starts}
    nodes = [0, *source.starts, len(source)]
    constraints = source.constraints.split(nodes) if source.constraints else repeat(None)
    return [
        SourceSentence(
            source.words[start:end],
            source.tags and source.tags[start:end],
            constraints=its_constraints,
            checks=source.checks,
            line=source.line[begins[start] : begins.get(end)].strip(),
            original=source.original,
            literals={at - start: source.literals[at] for at in range(start, end) if at in source.literals},
        )
        for (start, end), its_constraints in zip(pairwise(nodes), constraints, strict=False)
    ]


def best_of_all(source: Sentence | Lattice, lists: Sequence[list[Derivation]], count: int) -> list[Derivation]:
    """Return the `count` best ways to take one entry from the list of each of the line's sentences."""
    if not isinstance(source, SourceSentence) or not source.starts:
        return lists[0]
    best: list[tuple[float, tuple[Derivation, ...]]] = [(0.0, ())]
    for entries in lists:
        # A way that `count` others beat on both sides cannot be among the best.
        ways = (way for rank, first in enumerate(best, 1) for way in product([first], entries[: count // rank]))
        longer = ((score + entry.score, (*parts, entry)) for (score, parts), entry in ways)
        best = heapq.nlargest(count, longer, key=lambda way: way[0])
    return [_joined(parts, [0, *source.starts]) for _, parts in best]


def _joined(parts: Sequence[Derivation], starts: list[int]) -> Derivation:
    """Join the derivations of consecutive sentences. A phrase keeps the edges that it had in its own sentence."""
    placed = list(zip(parts, starts, accumulate((len(part.words) for part in parts), initial=0), strict=False))
    return Derivation(
        [word for part in parts for word in part.words],
        sum(part.score for part in parts),
        {
            name: [sum(values) for values in zip(*(part.features[name] for part in parts), strict=True)]
            for name in parts[0].features
        },
        [(source + start, target + first) for part, start, first in placed for source, target in part.links],
        [position + start for part, start, _ in placed for position in part.order],
        [
            Phrase(edges, [position + start for position in positions], begin + first, end + first, jump)
            for part, start, first in placed
            for edges, positions, begin, end, jump in part.phrases
        ],
    )
