"""The output gets the source's own placeholders, addresses and numbers, through the links."""

import re
from collections.abc import Collection

from neureo.search.problem.constraints import NUMBERS
from neureo.search.results import Derivation
from neureo.text.markup import words as marks
from neureo.translator.model import Model
from neureo.translator.sentence_sentence import SourceSentence

_MEASURE = re.compile(r"\d+[.,]\d+(?:-?[^\W\d]|°)[^\d./]*")  # 1,5-Liter-Flasche
_VERSION = re.compile(r"\d+\.\d\d?")
_BEFORE_VERSION = re.compile(r"[A-Z][a-z]+\.?|[a-z]+[A-Z]\w*|§|version|release|section|chapter|v\.?")


def fixed_spans(source: SourceSentence, found: Derivation, model: Model) -> dict[tuple[int, int], str]:
    """The target words that are written as the user gave them: the marks, and the user's own translations."""
    spellings = {(offer.start, offer.end - 1, offer.words): text for offer, text in source.spellings.items()}
    fixed: dict[tuple[int, int], str] = {}
    origins: dict[int, int] = {}
    for _, positions, start, end, _ in found.phrases if spellings or source.literals else ():
        literals = [position for position in positions if position in source.literals]
        if positions and (text := spellings.get((positions[0], positions[-1], tuple(found.words[start:end])))):
            # A program would miss a placeholder that the user's translation left out.
            lost = [source.literals[at] for at in literals if marks.class_of(source.words[at]) in marks.PLACEHOLDERS]
            fixed[start, end] = " ".join([text, *(placeholder for placeholder in lost if placeholder not in text)])
        elif literals:
            origins |= _source_positions(source, found, literals, range(start, end))
    unnumbered = sorted(at for at, origin in origins.items() if marks.count_unnumbered(source.literals[origin]))
    origins |= zip(unnumbered, sorted(origins[at] for at in unnumbered), strict=True)
    fixed |= {(at, at + 1): _written(source, origin, model) for at, origin in origins.items()}
    if source.original is not None and source.checks & NUMBERS:
        for origin, at in found.links:
            is_measure = (word := found.words[at]) == source.words[origin] and _MEASURE.fullmatch(word)
            if is_measure and not any(start <= at < end for start, end in fixed):
                fixed[at, at + 1] = model.target_text.numbers.rewritten(word, model.source_text.numbers)
    return fixed


def _source_positions(
    source: SourceSentence, found: Derivation, literals: list[int], places: Collection[int]
) -> dict[int, int]:
    """Within one phrase, which mark each target word stands for: one that it is linked to, else the next."""
    origins: dict[int, int] = {}
    slots = [at for at in places if marks.class_of(found.words[at])]
    pairs = [(origin, at) for at in slots for origin in literals]
    for origin, at in sorted(pairs, key=lambda pair: pair not in found.links):
        is_same = marks.signature(source.words[origin]) == marks.signature(found.words[at])
        if is_same and at not in origins and origin not in origins.values():
            origins[at] = origin
    return origins


def _written(source: SourceSentence, origin: int, model: Model) -> str:
    """`Python 3.11` has no fraction."""
    text = source.literals[origin]
    if source.original is None or marks.class_of(source.words[origin]) not in marks.NUMBERS:
        return text
    if origin and _VERSION.fullmatch(text) and _BEFORE_VERSION.fullmatch(source.words[origin - 1]):
        return text
    return model.target_text.numbers.rewritten(text, model.source_text.numbers)
