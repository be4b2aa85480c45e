"""Online adaptation: checking and aligning a person's corrections, and answering lines from the translation memory."""

import reprlib
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import regex

from neureo.align.order import reference_order
from neureo.core.errors import NeureoError
from neureo.search.results import Derivation, Phrase
from neureo.search.weights import UNKNOWN_WORD_NAME
from neureo.text.characters import UNSPACED
from neureo.text.markup.patterns import find_markup
from neureo.text.markup.reinsertion import margins_of
from neureo.translator.frontend import Frontend
from neureo.translator.memory import Correction
from neureo.translator.model import Model
from neureo.translator.near_matches import NearMatch, adapted, may_be_near
from neureo.translator.sentence import SourceSentence
from neureo.translator.source import LineError, SourceReader
from neureo.translator.writer import Answer

_MISSING = object()
_QT_PLACEHOLDER = regex.compile(r"%L?[1-9]\d?")
_ARGUMENT_NUMBER = regex.compile(r"(?<=^%)\d+\$")  # a translation may write `%2$s` for the second `%s`
_LINE_BREAK = regex.compile(r"\s*[\r\n]\s*")
_WORD_OR_SIGN = regex.compile(rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED}]+|\S", regex.V1)


class PairError(NeureoError):
    """A fault in one of the pairs to learn, which are numbered from 1."""

    def __init__(self, number: int, fault: LineError) -> None:
        super().__init__(number, fault)
        self.number, self.fault = number, fault

    def __str__(self) -> str:
        return f"Pair {self.number}: {self.fault}"


class Learner:
    """Fills and consults a model's translation memory. It has no state of its own."""

    def __init__(self, model: Model) -> None:
        self._model, self._memory = model, model.memory

    def learn(self, sources: Iterable[str], targets: Iterable[str], tokenized: bool) -> None:
        """Learn all the pairs, or none if one is at fault."""
        if isinstance(sources, str) or isinstance(targets, str):
            raise TypeError("give two lists of sentences, not strings")
        if self._memory.phrases is None or self._memory.aligner is None:
            raise NeureoError(
                "This model has no aligner, so it cannot learn. Train it again with `neureo train`, or in a config "
                "with `features: {learning: {}}`. A glossary works with every model."
            )
        corrections = []
        for number, (source, target) in enumerate(zip_longest(sources, targets, fillvalue=_MISSING), 1):
            try:
                source, target = _checked(source, "source", tokenized), _checked(target, "target", tokenized)
                if source.strip() or target.strip():
                    sides = self._read(source, target, tokenized)
                    _check_placeholders(*sides)
                    corrections.append(self._aligned(*sides, tokenized, time.time()))
            except LineError as fault:
                raise PairError(number, fault) from None
        self._memory.add(corrections)

    def realigned(self, correction: Correction) -> Correction:
        """Tokenise and align another model's correction for this one. If it is too long here, only its text stays."""
        try:
            return self._aligned(*self._read(*correction[:3]), correction.tokenized, correction.taught)
        except LineError:
            return correction._replace(source_words=[], target_words=[], links=[])

    def recall(self, source: object, tokenized: bool) -> Answer | None:
        """Answer a line from the translation memory, if that holds this very line.

        A person's correction always wins. A training pair gives way to a glossary, and must keep the placeholders.
        """
        if not isinstance(source, SourceSentence) or not source.line.strip():
            return None
        corrected = self._memory.corrected(source.line, tokenized)
        if (text := corrected or self._memory.trained(source.line, tokenized)) is None:
            return None
        if not tokenized:
            text = _shaped_like(source.line, text)
        try:
            target = self._readers[1].sentence(text, tokenized)
        except LineError:  # too long for this model
            return None
        if not corrected and not (_has_terms(text, source) and _placeholders(source) == _placeholders(target)):
            return None
        links = self._memory.aligned(source.words, target.words)
        positions, features = range(len(source)), self._model.features
        values = features.named(0 * features.weights) | {UNKNOWN_WORD_NAME: [0.0]}
        phrase = Phrase(list(positions), list(positions), 0, len(target), 0)
        found = Derivation(
            list(target.words), 0.0, values, links, reference_order(links, len(source)).tolist(), [phrase]
        )
        spans = sorted({(source.spans[i], target.spans[j]) for i, j in links})
        return Answer(text, found, spans, recalled=True, confidence=1.0 if self._model.spec.confidence else None)

    def near_match(
        self, source: object, tokenized: bool, translate: Callable[[Sequence[str]], Sequence[str]]
    ) -> NearMatch | None:
        """Adapt a correction to a line that differs from it only in numbers, names or its last sign.

        `translate` gives the target words for a name. A line with a forced translation has no near match.
        """
        if not self._memory.corrections or not isinstance(source, SourceSentence) or source.spellings or source.starts:
            return None
        known = self._model.table.source_vocabulary if self._model.table else ()
        for correction in self._memory.similar(source.words, tokenized):
            if may_be_near(correction.source_words, source.words):
                old, target = self._read(*correction[:3])
                if match := adapted(
                    old, target, self._memory.aligned(old.words, target.words), source, known, translate
                ):
                    return match
        return None

    @cached_property
    def _readers(self) -> tuple[SourceReader, SourceReader]:
        """A reader for each side, without the translator's glossary and markup."""
        model = self._model
        return SourceReader(model), SourceReader(replace(model, source_text=model.target_text, table=None))

    @cached_property
    def _preorderer(self) -> Frontend:
        return Frontend(self._model, self._model.spec.search)

    def _read(self, source: str, target: str, tokenized: bool) -> tuple[SourceSentence, SourceSentence]:
        if not source.strip() or not target.strip():
            raise LineError(f"has an empty {'target' if source.strip() else 'source'}", "Give both sides")
        return self._readers[0].sentence(source, tokenized), self._readers[1].sentence(target, tokenized)

    def _aligned(self, source: SourceSentence, target: SourceSentence, tokenized: bool, taught: float) -> Correction:
        order = range(len(source)) if self._model.spec.preorder is None else self._preorderer.orders([source])[0]
        words = [source.words[position] for position in order]
        links = self._memory.aligned(words, target.words)
        return Correction(source.line, target.line, tokenized, words, list(target.words), links, taught)


def _checked(line: object, side: str, tokenized: bool) -> str:
    if line is _MISSING:
        raise LineError(f"has no {side}", "Give as many sources as targets")
    if not isinstance(line, str):
        raise LineError(f"has the {side} {reprlib.repr(line)}, which is no text", "Give each sentence as a str")
    text = line.rstrip("\r\n")
    if tokenized and _LINE_BREAK.search(text):
        raise LineError(f"has several lines in its {side}", "Give one sentence at a time")
    return text


def _shaped_like(segment: str, translation: str) -> str:
    """Give a stored translation the margins of a segment. It keeps its own line breaks, unless that has none."""
    before, after = margins_of(segment)
    text = translation.strip()
    return before + (text if "\n" in segment.strip() else _LINE_BREAK.sub(" ", text)) + after


def _placeholders(sentence: SourceSentence) -> Counter[str]:
    """Count the placeholders that a program will fill in. Braces that are the syntax of a message are none."""
    layout = sentence.layout
    texts = [layout.plain.text, *(text for _, text in layout.copied)] if layout and layout.tags else [sentence.line]
    found = [text[start:end] for text in texts for start, end, kind in find_markup(text) if kind == "placeholder"]
    found += filter(_QT_PLACEHOLDER.fullmatch, sentence.literals.values())
    return Counter(_ARGUMENT_NUMBER.sub("", placeholder) for placeholder in found if placeholder in sentence.line)


def _check_placeholders(source: SourceSentence, target: SourceSentence) -> None:
    given, made = _placeholders(source), _placeholders(target)
    faults = [
        f"{verb} the placeholder {it}" for verb, its in (("loses", given - made), ("adds", made - given)) for it in its
    ]
    if faults:
        raise LineError(f"has a translation that {' and '.join(faults)}", "Give both sides the same placeholders")


def _has_terms(text: str, source: SourceSentence) -> bool:
    """Whether a text has, as whole words, one of the translations that the user asks for each term."""

    def spaced(line: str) -> str:
        return f" {' '.join(_WORD_OR_SIGN.findall(line))} "

    met: defaultdict[tuple[int, int], bool] = defaultdict(bool)
    for given, translation in source.spellings.items():
        met[given.start, given.end] |= spaced(translation) in spaced(text)
    return all(met.values())
