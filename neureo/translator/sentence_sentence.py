"""An input as the model's words, with all that the user's line held besides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from neureo.search.problem.constraints import Constraints, Offer
from neureo.text.headings import Heading
from neureo.text.markup.layout import Layout
from neureo.text.markup.words import CLASSES
from neureo.text.postprocessing import Original
from neureo.text.sentence import Sentence
from neureo.text.tracing import Span


@dataclass(frozen=True, slots=True)
class SourceSentence(Sentence):
    # What search obeys.
    constraints: Constraints | None = None
    checks: int = 0  # which marks every option must keep; see `constraints`
    starts: tuple[int, ...] = ()  # of the sentences after the first, which are translated one by one
    # What the output is written by.
    line: str = ""
    spans: Sequence[Span] = ()  # [word]: in the line
    layout: Layout | None = None
    original: Original | None = None
    escaped: Sequence[str] | None = None  # the words as tokenised input gave them, if it had escapes
    literals: Mapping[int, str] = field(default_factory=dict)  # the placeholders, addresses and numbers, as written
    spellings: Mapping[Offer, str] = field(default_factory=dict)  # of the offers
    heading: Heading | None = None
    shouted: frozenset[int] = frozenset()  # the words in capitals
    capitals: Mapping[int, bool] = field(default_factory=dict)  # whether a sentence starts with one, where that shows


def with_literals(sentence: Sentence) -> Sentence:
    """With its own placeholders, addresses and numbers in place of their classes."""
    if not isinstance(sentence, SourceSentence) or CLASSES.isdisjoint(sentence.words):
        return sentence
    words = (sentence.literals.get(at, word) for at, word in enumerate(sentence.words))
    return replace(sentence, words=[word.replace(" ", "\u00a0") for word in words])


def as_given(sentence: Sentence) -> Sentence:
    """With those, and the escapes that it came with, for commands that hand the source's tokens on."""
    escaped = sentence.escaped if isinstance(sentence, SourceSentence) else None
    return replace(sentence, words=escaped) if escaped else with_literals(sentence)


def constraints_of(source: object) -> Constraints | None:
    return source.constraints if isinstance(source, SourceSentence) else None
