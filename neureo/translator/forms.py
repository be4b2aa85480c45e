"""What a line's words no longer show, and its translation gets back: the marks behind their classes, and capitals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from neureo.search.problem.constraints import BRACKETS, CODES, NUMBERS, PAIRED_QUOTES
from neureo.text import headings
from neureo.text.casing import is_technical
from neureo.text.markup import words as marks
from neureo.text.markup.layout import Layout
from neureo.text.pipeline import TextPipeline
from neureo.translator.model import Model
from neureo.translator.sentence_sentence import SourceSentence


def mark_checks(model: Model, layout: Layout | None = None, raw_words: Sequence[str] | None = None) -> int:
    """Which marks search must keep. An older model translates a line without tags or placeholders as it always did."""
    if not model.source_text.keeps_marks:
        has_codes = any(marks.class_of(word) in marks.PLACEHOLDERS for word in raw_words or ())
        return CODES if has_codes or (layout and layout.tags) else 0
    checks = BRACKETS | PAIRED_QUOTES * model.target_text.steps.pairs_single_quotes
    return checks | CODES | NUMBERS if raw_words is not None or model.source_text.steps.classes else checks


def with_forms(
    source: SourceSentence, written: Sequence[str], units: Sequence[tuple[int, int]], text: TextPipeline
) -> SourceSentence:
    """For each word: the token that it is or is part of, as it was `written`, and which of the `units` that is."""
    copied = dict(source.layout.copied) if source.layout else {}
    literals = {
        at: copied.get(source.spans[at], written[at])
        for at, word in enumerate(source.words)
        if (kind := marks.class_of(word)) and source.checks & (NUMBERS if kind in marks.NUMBERS else CODES)
    }
    truecaser = text.steps.truecaser
    if source.original is None or truecaser is None or not text.keeps_marks:
        return replace(source, literals=literals)
    tokens = source.original.tokens.written
    numbers = {unit: at for at, unit in enumerate(pairwise(accumulate(map(len, tokens), initial=0)))}
    shouted = headings.shouted(tokens, truecaser)
    capitals = {}
    for start, end in pairwise([0, *source.starts, len(source)]):
        first = next((token for token in written[start:end] if any(map(str.isalnum, token))), "%")
        if not is_technical(first) and (first[0].isupper() or (first.islower() and first[0].islower())):
            capitals[start] = first[0].isupper()
    return replace(
        source,
        literals=literals,
        heading=headings.heading_of(tokens, truecaser),
        shouted=frozenset(at for at, unit in enumerate(units) if numbers.get(unit) in shouted),
        capitals=capitals,
    )
