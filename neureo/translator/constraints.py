"""Constrained decoding: forced translations, and the zones and walls of Moses (Koehn and Haddow 2009).

They come from Moses' XML input, from a glossary, and from inline markup, whose words must stay inside their tags and
brackets. A model that reorders words before search must move the constraints with them.
"""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise
from operator import itemgetter
from typing import NamedTuple

from neureo.moses.markup import Markup, parse_markup
from neureo.search.problem.inputs import BRACKETS, CODES, Constraints, GivenTranslation
from neureo.text.characters import normalize
from neureo.text.escapes import unescape_traced
from neureo.text.markup.brackets import read_brackets
from neureo.text.markup.formats import html_tags
from neureo.text.markup.parsing import Tag
from neureo.text.markup.placeables import PLACEHOLDERS, count_unnumbered
from neureo.text.markup.reinsertion import all_elements, elements_of
from neureo.text.tracing import Span, Traced
from neureo.translator.sentence import SourceSentence

# Loosely, so that a misspelt `translation` is an error and no HTML.
_FOR_THE_DECODER = re.compile(r"""<(?:wall|zone)\b|<.*\s(?:tra?n?s?l(?!ate\b)\w+|english|entity|prob)\s*=""")


class RequestedTranslation(NamedTuple):
    """A translation that the user gives for a range of characters. An exclusive one replaces the model's own."""

    start: int
    end: int
    text: str
    log_prob: float
    exclusive: bool


class Requests(NamedTuple):
    """What XML input and a glossary ask of a line. Positions count characters, as `Tokens.ends` does."""

    zones: list[tuple[int, int]]
    walls: list[tuple[int, int, int]]
    choices: list[RequestedTranslation]

    @classmethod
    def of_markup(cls, markup: Markup, letters: Traced, exclusive: bool) -> "Requests":
        """Convert Moses' XML input. `letters` are the characters of the line's tokens."""
        at = [*(bisect_left(letters.starts, start) for start in markup.starts), len(letters.text)]
        choices = [*((choice, exclusive) for choice in markup.choices), *((entity, True) for entity in markup.entities)]
        return cls(
            [(at[start], at[end]) for start, end in markup.zones],
            [(at[start], at[wall], at[end]) for start, wall, end in markup.walls],
            [
                RequestedTranslation(at[it.start], at[it.end], normalize(it.text), it.log_prob, forced)
                for it, forced in choices
            ],
        )

    @property
    def places(self) -> set[int]:
        return set(chain(*self.zones, *self.walls, *(choice[:2] for choice in self.choices)))

    def leave_whole(self, start: int, end: int) -> bool:
        """Tell whether a range overlaps no requested translation, and no wall or zone divides it."""
        divided = any(start < place < end for place in chain(*self.zones, *self.walls))
        return not divided and not any(start < choice.end and choice.start < end for choice in self.choices)


def without_markup(line: str, tokenized: bool, table_scores: int) -> tuple[Traced, Markup]:
    """Take Moses' XML input off a line, and return the text and the requests.

    In raw text, the tags that ask nothing of the decoder stay, and a line that has any keeps its entities.
    """
    masked = line if tokenized else _without_other_tags(line)
    markup = parse_markup(masked, table_scores)
    ends = [start + len(text) for start, text in zip(markup.starts, markup.texts, strict=True)]
    text = Traced.of(line).replaced((end, start, " " * tokenized) for end, start in zip(ends, markup.starts[1:]))  # noqa: B905
    return (text if tokenized or masked != line else unescape_traced(text)), markup


def _without_other_tags(line: str) -> str:
    """Mask the tags that are not for the decoder, at the same length so that an error names the right column."""
    opened: defaultdict[str, list[bool]] = defaultdict(list)
    letters = list(line)
    for start, end, name, role, _ in html_tags(line):
        is_own = _FOR_THE_DECODER.match(line[start:end].replace("</", "<", 1)) is not None
        if role == "start":
            opened[name].append(is_own)
        elif role == "end" and opened[name]:
            is_own = opened[name].pop()
        if not is_own:
            letters[start:end] = "_" * (end - start)
    return "".join(letters)


def with_tag_zones(constraints: Constraints, tags: Sequence[Tag], words: Sequence[Span]) -> Constraints:
    """Add a zone for the words inside each pair of tags.

    No phrase may span two pairs that stand side by side, or one of them would come out empty.
    """
    cuts = []
    for element in all_elements(elements_of(tags, words)):
        pairs = [child.words for child in element.children if child.words]
        cuts += [pair.start for pair in pairs[1:]]
        if 1 < len(element.words) < len(words) and pairs != [element.words]:  # one zone serves pairs around a pair
            constraints = constraints.with_zone(element.words.start, element.words.stop) or constraints
    for tag in (tag for tag in tags if tag.is_glued and not tag.breaks):
        node = bisect_right(words, tag.span[0], key=itemgetter(1))
        if 0 < node < len(words):
            constraints = constraints.with_zone(node - 1, node + 1, [node]) or constraints
    return constraints._replace(cuts=tuple(sorted(cuts)))


def with_copies(source: SourceSentence, copies: Sequence[GivenTranslation]) -> SourceSentence:
    """Force these translations, except of words that the user has asked another for."""
    constraints = source.constraints or Constraints()
    given = constraints.translations
    free = [it for it in copies if not any(it.start < other.end and other.start < it.end for other in given)]
    return (
        replace(source, constraints=constraints._replace(translations=tuple(sorted((*given, *free)))))
        if free
        else source
    )


def with_apostrophes(source: SourceSentence, places: Sequence[int]) -> SourceSentence:
    """Mark the apostrophes that search would take for a pair of quotes, since only spacing tells them apart."""
    if not source.checks & BRACKETS or read_brackets(source.words, places) == read_brackets(source.words):
        return source
    return replace(source, constraints=(source.constraints or Constraints())._replace(apostrophes=tuple(places)))


def with_markup_zones(source: SourceSentence, may_overlap: bool) -> SourceSentence:
    """Add zones that keep words between their brackets, and walls that keep unnumbered placeholders in order.

    Without `may_overlap`, only constraints that nest are added, as a model that reorders before search needs.
    """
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
        # The count that opens a branch of an ICU message stays first. Few corpora show a model where else it could go.
        if source.literals.get(0) == "#" and len(source) > 1:
            walls.append((0, 1, len(source)))
    if may_overlap:
        constraints = constraints._replace(walls=(*constraints.walls, *walls))
    return replace(source, constraints=constraints) if any(constraints) else source


def conforming(order: Sequence[int], constraints: Constraints) -> list[int]:
    """Change an order so that zones and requested translations stay whole, and no word crosses a wall.

    A range that must stay whole goes to the mean place of its words. Those of a forced term keep their own order.
    """
    rank = {position: place for place, position in enumerate(order)}
    translated = {given[:2] for given in constraints.translations}
    stretches = {*constraints.zones, *translated}
    walls: dict[tuple[int, int], list[int]] = {(0, len(order)): []}
    for start, wall, end in constraints.walls:
        walls.setdefault((start, end), []).append(wall)
    # A word sorts by the stretches around it, from the outermost in, and then by its own place.
    keys: list[list[tuple[float, int]]] = [[] for _ in order]
    for start, end in sorted(stretches | walls.keys(), key=lambda stretch: stretch[0] - stretch[1]):
        mean = sum(rank[position] for position in range(start, end)) / max(end - start, 1)
        for part, (first, last) in enumerate(pairwise([start, *sorted(walls.get((start, end), ())), end])):
            for position in range(first, last):
                keys[position] += [(mean, start), (position if (start, end) in translated else part, 0)]
    return sorted(order, key=lambda position: [*keys[position], (rank[position], position)])


def moved(constraints: Constraints, order: Sequence[int]) -> Constraints:
    """Return the same constraints for the sentence in a `conforming` order."""
    place = {position: at for at, position in enumerate(order)}

    def shift(start: int, end: int) -> int:
        return min(place[position] for position in range(start, end)) - start

    return Constraints(
        tuple((start + (by := shift(start, end)), end + by) for start, end in constraints.zones),
        tuple((start + (by := shift(start, end)), wall + by, end + by) for start, wall, end in constraints.walls),
        tuple(
            given._replace(start=given.start + (by := shift(given.start, given.end)), end=given.end + by)
            for given in constraints.translations
        ),
        tuple(place[cut] for cut in constraints.cuts),
        constraints.checks,
        tuple(place[at] for at in constraints.apostrophes),
    )
