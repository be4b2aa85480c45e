"""Writes the decoder's result as the line that the user sees, and in the output formats of `neureo translate`.

Placeables, inline tags and capitals are carried over from the input by the word alignment.
"""

import json
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from neureo.data.alignments import format_links
from neureo.lattice.graph import Lattice
from neureo.search.problem.inputs import NUMBERS
from neureo.search.results import Derivation, Phrase
from neureo.search.weights import Features
from neureo.text.casing import in_style
from neureo.text.markup import placeables
from neureo.text.markup.brackets import QUOTE, bracket_bits, read_brackets, with_matching_closers
from neureo.text.markup.parsing import with_accelerator
from neureo.text.markup.placeables import class_of
from neureo.text.markup.reinsertion import (
    SourceWords,
    TagPlacer,
    elements_of,
    guarded,
    margins_of,
    with_tags,
    without_icu_quoting,
)
from neureo.text.postprocessing import Writing
from neureo.text.sentence import Sentence
from neureo.text.tokenizer import Tokens
from neureo.text.tracing import Span
from neureo.translator.model import Model
from neureo.translator.quality import Inspector, TranslationWarning
from neureo.translator.sentence import SourceSentence

_HABIT = 0.01  # what a text does on fewer of its lines is no habit of its language
_TITLE_HABIT = 0.001  # English news has 0.005 and English menus 0.002; German has 0.0001
_MEASURE = re.compile(r"\d+[.,]\d+(?:-?[^\W\d]|°)[^\d./]*")  # 1,5-Liter-Flasche
_VERSION = re.compile(r"\d+\.\d\d?")
_BEFORE_VERSION = re.compile(r"[A-Z][a-z]+\.?|[a-z]+[A-Z]\w*|§|version|release|section|chapter|v\.?")


def fixed_spans(source: SourceSentence, found: Derivation, model: Model) -> dict[tuple[int, int], str]:
    """Map ranges of target words to the exact text that they get: placeables, and the user's own translations."""
    spellings = {(given.start, given.end - 1, given.words): text for given, text in source.spellings.items()}
    fixed: dict[tuple[int, int], str] = {}
    origins: dict[int, int] = {}
    for _, positions, start, end, _ in found.phrases if spellings or source.literals else ():
        literals = [position for position in positions if position in source.literals]
        if positions and (text := spellings.get((positions[0], positions[-1], tuple(found.words[start:end])))):
            # A program would miss a placeholder that the user's translation left out.
            lost = [
                source.literals[at]
                for at in literals
                if placeables.class_of(source.words[at]) in placeables.PLACEHOLDERS
            ]
            fixed[start, end] = " ".join([text, *(placeholder for placeholder in lost if placeholder not in text)])
        elif literals:
            origins |= _source_positions(source, found, literals, range(start, end))
    unnumbered = sorted(at for at, origin in origins.items() if placeables.count_unnumbered(source.literals[origin]))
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
    """Match one phrase's target placeables to its source placeables: by the word alignment, or else in order."""
    origins: dict[int, int] = {}
    slots = [at for at in places if placeables.class_of(found.words[at])]
    pairs = [(origin, at) for at in slots for origin in literals]
    for origin, at in sorted(pairs, key=lambda pair: pair not in found.links):
        is_same = placeables.signature(source.words[origin]) == placeables.signature(found.words[at])
        if is_same and at not in origins and origin not in origins.values():
            origins[at] = origin
    return origins


def _written(source: SourceSentence, origin: int, model: Model) -> str:
    """Write a placeable, a number in the target language's format. A version such as `Python 3.11` stays as it is."""
    text = source.literals[origin]
    if source.original is None or placeables.class_of(source.words[origin]) not in placeables.NUMBERS:
        return text
    if origin and _VERSION.fullmatch(text) and _BEFORE_VERSION.fullmatch(source.words[origin - 1]):
        return text
    return model.target_text.numbers.rewritten(text, model.source_text.numbers)


class Answer(NamedTuple):
    """A finished translation, with the derivation that it was written from."""

    text: str
    derivation: Derivation
    spans: list[tuple[Span, Span]]  # the word alignment, as characters of the input and of the text
    recalled: bool = False  # whether it came from the translation memory
    confidence: float | None = None
    warnings: Sequence[TranslationWarning] = ()


class Writer:
    """Recases and detokenises derivations, and restores the inline markup of their input."""

    def __init__(self, model: Model) -> None:
        self._model, self._source, self._target = model, model.source_text, model.target_text
        shares = self._source.steps.title_share, self._target.steps.title_share
        self._keeps_titles = shares[0] < max(_TITLE_HABIT, 3 * shares[1])
        self._inspector = Inspector(model.table, model.scorers)

    def line(self, words: list[str], tokenized: bool) -> str:
        """Write words as a line, without regard to their source."""
        return self._target.write(self._matched(words), tokenized).tokens.line

    def answer(self, source: Sentence | Lattice, found: Derivation, tokenized: bool) -> Answer:
        """Write the translation of an input. A lattice has no line, and so gets no spans or warnings."""
        confidence = estimator.confidence(found) if (estimator := self._model.spec.confidence) else None
        if not isinstance(source, SourceSentence) or source.layout is None:
            return Answer(self.line(found.words, tokenized), found, [], confidence=confidence)
        fixed, firsts = fixed_spans(source, found, self._model), _first_words(source, found)
        words = self._matched(found.words, _quoted(source, found, fixed))
        for (start, end), text in fixed.items():
            if end == start + 1 and class_of(words[start]):
                words[start] = text if class_of(text) else "{x}"  # so that it is spaced as in the input
        writing = self._target.write(words, tokenized, source.original, fixed, self._capitals(source, firsts))
        tokens, layout = writing.tokens, source.layout
        slots: list[tuple[int, int]] = []
        if not tokenized:
            exact = {token for start, _ in fixed if class_of(words[start]) for token in writing.places[start]}
            is_styled = source.heading or source.shouted or layout.accelerator
            origins = _origins(found, writing) if is_styled or layout.tags else []
            if (clock := self._target.steps.clock) and clock.concerns(source.words, tokens.written):
                tokens = tokens._replace(written=clock.converted(source.words, tokens.written, _causes(found, writing)))
            if source.checks:
                tokens = guarded(tokens, exact, layout)
            if is_styled:
                tokens = self._styled(tokens, source, origins, exact)
            if layout.tags:
                sentences = {start: writing.places[at].start for start, at in firsts.items()}
                slots = TagPlacer(layout.tags, tokens, origins, sentences).slots(elements_of(layout.tags, source.spans))
            if marks := self._target.steps.direction_marks:
                tokens = tokens._replace(written=marks.added(tokens.written))
        text, spans = with_tags(tokens, layout.tags, slots)
        if not tokenized:
            before, after = margins_of(source.line)
            text = before + (without_icu_quoting(text, spans, exact, layout) if source.checks else text) + after
            spans = [(start + len(before), end + len(before)) for start, end in spans] if before else spans
        targets = [(spans[place.start][0], spans[place.stop - 1][1]) for place in writing.places]
        aligned = sorted({(source.spans[origin], targets[at]) for origin, at in found.links})
        return Answer(text, found, aligned, confidence=confidence, warnings=self._inspector.warnings(source, found))

    def _matched(self, words: list[str], pairs: Sequence[tuple[int, int]] = ()) -> list[str]:
        return with_matching_closers(words, pairs) if self._source.keeps_markup else list(words)

    def _capitals(self, source: SourceSentence, firsts: dict[int, int]) -> dict[int, bool]:
        """Decide which sentences start with a capital: by the target text's habit, unless the input breaks its own."""
        ours, theirs = self._source.steps.truecaser, self._target.steps.truecaser
        if ours is None or theirs is None or theirs.capital_share < _HABIT or not self._source.keeps_markup:
            return {}
        capitals = dict.fromkeys(firsts.values(), theirs.capitalizes)
        for start, capital in source.capitals.items():
            if start in firsts and not (ours.capitalizes if capital else ours.capital_share < _HABIT):
                capitals[firsts[start]] = capital
        return capitals

    def _styled(
        self, tokens: Tokens, source: SourceSentence, origins: list[SourceWords], exact: Collection[int]
    ) -> Tokens:
        """Apply the input's title case or capitals, and its accelerator. The `exact` tokens stay as they are."""
        written, truecaser = list(tokens.written), self._target.steps.truecaser
        free = [at for at in range(len(written)) if at not in exact]
        heading = source.heading if source.heading == "capitals" or self._keeps_titles else None
        for at in free if truecaser and not self._target.is_lowercase else ():
            words = origins[at].linked or origins[at].phrase
            if truecaser and (style := "capitals" if words and words <= source.shouted else heading):
                written[at] = in_style(written[at], style, truecaser)
        if accelerator := source.layout and source.layout.accelerator:
            word = sum(end <= accelerator.start for _, end in source.spans)
            free.sort(key=lambda at: word not in origins[at].linked)
            written = with_accelerator(written, free, accelerator)
        return tokens._replace(written=written)


def _first_words(source: SourceSentence, found: Derivation) -> dict[int, int]:
    """Map the first word of each sentence to the first word of its translation."""
    firsts, starts = {}, [*reversed(source.starts), 0]
    for phrase in found.phrases:
        while (
            starts and phrase.positions and phrase.positions[0] >= starts[-1] and phrase.target_start < len(found.words)
        ):
            firsts[starts.pop()] = phrase.target_start
    return firsts


def _quoted(source: SourceSentence, found: Derivation, fixed: Collection[tuple[int, int]]) -> list[tuple[int, int]]:
    """Find where the source's pairs of quotes went. A phrase keeps its quotes in order, whatever its alignment says."""
    bits, pairs = read_brackets(source.words, source.constraints.apostrophes if source.constraints else ())
    places: dict[int, int] = {}
    for phrase in found.phrases if pairs else ():
        span = phrase.target_start, phrase.target_end
        given = [at for at in phrase.positions if bits[at] & QUOTE]
        made = [at for at in range(*span) if bracket_bits(found.words[at]) & QUOTE]
        if len(given) == len(made) and span not in fixed:
            places.update(zip(given, made, strict=True))
    return [(places[first], places[last]) for first, last in pairs if first in places and last in places]


def _causes(found: Derivation, writing: Writing) -> list[set[int]]:
    """For each token, find the source words that it is aligned to, and the unaligned ones of its phrase."""
    aligned = {origin for origin, _ in found.links}
    return [its.linked | (its.phrase - aligned) for its in _origins(found, writing)]


def _origins(found: Derivation, writing: Writing) -> list[SourceWords]:
    """For each written token, collect the source words that it is aligned to, and those of its phrase."""
    origins = [SourceWords(set(), set()) for _ in writing.tokens.written]
    for origin, at in found.links:
        for token in writing.places[at]:
            origins[token].linked.add(origin)
    for phrase in found.phrases:
        for place in writing.places[phrase.target_start : phrase.target_end]:
            for token in place:
                origins[token].phrase.update(phrase.positions)
    return origins


def format_jsonl(
    text: str,
    translation: Derivation,
    spans: Sequence[tuple[Span, Span]] | None = None,
    recalled: bool = False,
    confidence: float | None = None,
    warnings: Sequence[TranslationWarning] = (),
) -> str:
    """Format a translation as a line of JSON. An experiment's has no `spans`, nor what follows them."""
    record = {
        "text": text,
        "score": translation.score,
        "features": translation.features,
        "links": sorted(translation.links),
        "order": translation.order,
        **(
            {}
            if spans is None
            else {"spans": spans, "recalled": recalled, "confidence": confidence, "warnings": warnings}
        ),
    }
    # Some readers of JSON Lines end a line at these too.
    return json.dumps(record, ensure_ascii=False).replace("\u2028", "\\u2028").replace("\u2029", "\\u2029")


def format_nbest(number: int, answers: Iterable[Answer], features: Features) -> str:
    """Format an n-best list as Moses does, with segmentation and word alignment. `|||` in a text is escaped."""
    names = [feature.name for feature in features.listed if feature.in_nbest]
    lines = []
    for answer in answers:
        text, translation = answer.text, answer.derivation
        fields = (
            number,
            text.replace("|||", "&#124;&#124;&#124;"),
            " ".join(f"{name}= {' '.join(map(_number, translation.features[name]))}" for name in names),
            _number(translation.score),
            " ".join(_segment(phrase) for phrase in translation.phrases if phrase.positions),
            format_links(translation.links),
        )
        lines.append(" ||| ".join(map(str, fields)))
    return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value + 0.0:.8g}"


def _segment(phrase: Phrase) -> str:
    return f"{_range(phrase.positions[0], phrase.positions[-1])}={_range(phrase.target_start, phrase.target_end - 1)}"


def _range(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"
