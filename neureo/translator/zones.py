"""The limits on reordering that keep marks in place: inside their tags, between their brackets, and in their order."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from neureo.search.problem.constraints import BRACKETS, CODES, Constraints
from neureo.text.markup.brackets import read_brackets
from neureo.text.markup.layout import Tag
from neureo.text.markup.reinsertion import all_elements, elements_of
from neureo.text.markup.words import PLACEHOLDERS, count_unnumbered
from neureo.text.tracing import Span
from neureo.translator.sentence_sentence import SourceSentence


def with_tag_zones(constraints: Constraints, tags: Sequence[Tag], words: Sequence[Span]) -> Constraints:
    """A pair's words stay together. No phrase has words of two pairs side by side, so neither comes out empty."""
    cuts = []
    for element in all_elements(elements_of(tags, words)):
        pairs = [child.words for child in element.children if child.words]
        cuts += [pair.start for pair in pairs[1:]]
        if 1 < len(element.words) < len(words):
            constraints = constraints.with_zone(element.words.start, element.words.stop) or constraints
    for tag in (tag for tag in tags if tag.is_glued and not tag.breaks):
        node = sum(end <= tag.span[0] for _, end in words)
        if 0 < node < len(words):
            constraints = constraints.with_zone(node - 1, node + 1, [node]) or constraints
    return constraints._replace(cuts=tuple(sorted(cuts)))


def with_apostrophes(source: SourceSentence, places: Sequence[int]) -> SourceSentence:
    """Only spacing shows that these words are no quotes. Search is told if it would take them for a pair."""
    if not source.checks & BRACKETS or read_brackets(source.words, places) == read_brackets(source.words):
        return source
    return replace(source, constraints=(source.constraints or Constraints())._replace(apostrophes=tuple(places)))


def with_mark_zones(source: SourceSentence, may_overlap: bool) -> SourceSentence:
    """A model that moves words before search can obey only limits that nest, and none that `may_overlap`."""
    constraints, walls = source.constraints or Constraints(), []
    for first, last in read_brackets(source.words, constraints.apostrophes)[1] if source.checks & BRACKETS else ():
        if zoned := constraints.with_zone(first, last + 1, [first + 1, last]):
            constraints = zoned
        else:
            walls += [(first, first + 1, last + 1), (first, last, last + 1)]
    if source.checks & CODES:
        ordered = [
            at
            for at, word in enumerate(source.words)
            if (count_unnumbered(source.literals[at]) if at in source.literals else word in PLACEHOLDERS)
        ]
        walls += [(first, first + 1, second + 1) for first, second in pairwise(ordered)]
    if may_overlap:
        constraints = constraints._replace(walls=(*constraints.walls, *walls))
    return replace(source, constraints=constraints) if any(constraints) else source
