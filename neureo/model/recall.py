"""The answer for a line whose translation is remembered: no search, but links, spans and tags all the same."""

from collections.abc import Sequence
from itertools import pairwise

from neureo.align.order import reference_order
from neureo.model.memory import Recalled
from neureo.model.sentence import SourceSentence
from neureo.model.writer import Answer
from neureo.search.lists.results import Derivation, Phrase
from neureo.search.weights import UNKNOWN_WORD_NAME, Features
from neureo.text.marks.joining import with_tags
from neureo.text.marks.placing import Origin, TagPlacer, elements_of
from neureo.text.tokenizers import Tokens
from neureo.text.tracing import Span

Links = list[tuple[int, int]]


def suits(recalled: Recalled, source: SourceSentence) -> bool:
    """A glossary and markup win over memory, and only what the reader took for tags can be put in."""
    tags = [tag.text for tag in source.layout.tags] if source.layout else []
    has_terms = all(text in recalled.text for text in source.spellings.values())
    return has_terms and (not recalled.missing_tags or recalled.missing_tags == tags)


def recalled_answer(
    recalled: Recalled, source: SourceSentence, target: SourceSentence, links: Links, features: Features
) -> Answer:
    """`target` is the recalled text, read as a line of its own language."""
    text, spans = (
        _with_tags(recalled.text, source, target, links) if recalled.missing_tags else (recalled.text, target.spans)
    )
    positions = list(range(len(source)))
    values = features.named(0 * features.weights) | {UNKNOWN_WORD_NAME: [0.0]}
    order, phrases = reference_order(links, len(source)).tolist(), [Phrase(positions, positions, 0, len(target), 0)]
    found = Derivation(list(target.words), 0.0, values, links, order, phrases)
    return Answer(text, found, sorted({(source.spans[i], spans[j]) for i, j in links}))


def _with_tags(text: str, source: SourceSentence, target: SourceSentence, links: Links) -> tuple[str, Sequence[Span]]:
    """The text with the source's tags, and the span of each of its words."""
    assert source.layout is not None, "it has tags"
    starts = sorted({start for start, _ in target.spans})
    chunks = [text[start:end] for start, end in pairwise([0, *starts[1:], len(text)])]
    gaps = ["", *(chunk[len(chunk.rstrip()) :][:1] for chunk in chunks[:-1])]
    token_of = [starts.index(start) for start, _ in target.spans]
    linked = [{i for i, j in links if token_of[j] == token} for token in range(len(chunks))]
    origins = [Origin(its, its or set(range(len(source))).difference(*linked)) for its in linked]
    tags = source.layout.tags
    slots = TagPlacer(tags, origins, {0: 0}).slots(elements_of(tags, source.spans))
    tagged, spans = with_tags(Tokens([chunk.strip() for chunk in chunks], gaps), tags, slots)
    return tagged, [spans[token] for token in token_of]
