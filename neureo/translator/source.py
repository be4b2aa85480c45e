"""Reads a user's line into the words that the model knows.

Beside the words it records what they no longer show (spacing, case, inline markup and the text of placeables), and
the constraints that a glossary or Moses' XML input puts on the search.
"""

import reprlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence, Sized
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain, filterfalse, groupby, pairwise, repeat, zip_longest
from typing import Any, Literal, NamedTuple

from neureo.core.errors import MAX_SENTENCE_TOKENS, NeureoError
from neureo.moses.markup import Markup, MarkupError
from neureo.search.problem.inputs import BRACKETS, CODES, NUMBERS, PAIRED_QUOTES, Constraints, GivenTranslation
from neureo.text import casing
from neureo.text.casing import is_technical
from neureo.text.characters import normalize, sample, script_of
from neureo.text.escapes import split_counted, split_known, split_tokens, unescape_traced, unescape_words
from neureo.text.markup import placeables
from neureo.text.markup.parsing import Layout
from neureo.text.pipeline import TextPipeline
from neureo.text.preprocessing import EncodedLine
from neureo.text.quotes import lone_apostrophes
from neureo.text.sentence import Sentence
from neureo.text.tokenizer import Tokens
from neureo.text.tracing import Traced
from neureo.text.vocabulary import MARKERS
from neureo.translator.constraints import (
    RequestedTranslation,
    Requests,
    with_apostrophes,
    with_copies,
    with_tag_zones,
    without_markup,
)
from neureo.translator.glossary import Glossary
from neureo.translator.model import Model
from neureo.translator.sentence import SourceSentence

XmlInput = Literal["exclusive", "inclusive"]
Tags = Iterable[str | Sequence[str]]

_LONG_LINE = 2**16  # characters
_ENDED: Any = object()


def placeable_checks(model: Model, layout: Layout | None = None, raw_words: Sequence[str] | None = None) -> int:
    """Return the flags for the placeables and brackets that every translation option must keep.

    A model from before markup was kept has none, unless the line holds a tag or a placeholder.
    """
    if not model.source_text.keeps_markup:
        has_codes = any(placeables.class_of(word) in placeables.PLACEHOLDERS for word in raw_words or ())
        return CODES if has_codes or (layout and layout.tags) else 0
    checks = BRACKETS | PAIRED_QUOTES * model.target_text.steps.pairs_single_quotes
    return checks | CODES | NUMBERS if raw_words is not None or model.source_text.steps.classes else checks


def _with_forms(
    source: SourceSentence, written: Sequence[str], units: Sequence[tuple[int, int]], text: TextPipeline
) -> SourceSentence:
    """Record the text of the placeables and the line's use of capitals, which the translation gets back.

    For each word, `written` has the token that it is or is part of, and `units` that token's range of characters.
    """
    copied = dict(source.layout.copied) if source.layout else {}
    literals = {
        at: copied.get(source.spans[at], written[at])
        for at, word in enumerate(source.words)
        if (kind := placeables.class_of(word)) and source.checks & (NUMBERS if kind in placeables.NUMBERS else CODES)
    }
    truecaser = text.steps.truecaser
    if truecaser is None or not text.keeps_markup or (source.original is None and not text.steps.recases_tokens):
        return replace(source, literals=literals)
    capitals = {}
    for start, end in pairwise([0, *source.starts, len(source)]):
        first = next((token for token in written[start:end] if any(map(str.isalnum, token))), "%")
        if not is_technical(first) and (first[0].isupper() or (first.islower() and first[0].islower())):
            capitals[start] = first[0].isupper()
    if source.original is None:
        return replace(source, literals=literals, capitals=capitals)
    tokens = source.original.tokens.written
    numbers = {unit: at for at, unit in enumerate(pairwise(accumulate(map(len, tokens), initial=0)))}
    shouted = casing.shouted(tokens, truecaser)
    return replace(
        source,
        literals=literals,
        heading=casing.heading_of(tokens, truecaser),
        shouted=frozenset(at for at, unit in enumerate(units) if numbers.get(unit) in shouted),
        capitals=capitals,
    )


class LineError(NeureoError):
    """A fault in one input line. The caller, who knows the file and the line's number, adds them."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}."


class LabelError(LineError):
    """A fault in a line's part-of-speech tags."""


class SourceReader:
    """Turns lines into source sentences, by a model's text pipeline, a glossary and Moses' XML input."""

    def __init__(
        self, model: Model, xml_input: XmlInput | None = None, glossary: Iterable[tuple[str, str]] | None = None
    ) -> None:
        self._model, self._text, self._xml_input = model, model.source_text, xml_input
        self._glossary = None if glossary is None else Glossary(glossary, self._text)
        self._known: Container[str] = () if model.table is None else model.table.source_vocabulary
        # A model that was trained on escapes as words must get them so.
        self._unescapes = model.spec.moses_escapes or self._text.reads_moses_text
        self._names = None if model.table is None else model.names
        self._lifts_layout = True

    def for_tokens(self) -> "SourceReader":
        """Return a reader that leaves inline tags among the tokens, for commands that output the source's tokens."""
        reader = copy(self)
        reader._lifts_layout, reader._names = False, None
        return reader

    @property
    def constrains(self) -> bool:
        return self._xml_input is not None or self._glossary is not None

    def sentence(self, line: str, tokenized: bool, tags: Sequence[str] | None = None) -> SourceSentence:
        """Read a line. `tags` belong to its tokens, before any is recased or split."""
        self._refuse_endless(line, tokenized)
        text, markup = Traced.of(line), Markup([line], [], [], [])
        if self._xml_input:
            try:
                table = self._model.table
                text, markup = without_markup(line, tokenized, 1 if table is None else table.scores.shape[1])
            except MarkupError as error:
                raise LineError(error.cause, error.remedy) from None
        layout = self._text.layout(text) if self._lifts_layout and not tokenized else Layout(text)
        tokens = Tokens(self._split(normalize(text.text), tags)) if tokenized else self._text.cut(layout.plain.text)
        if tags is not None and len(tags) != len(tokens.written):
            cause = f"has {len(tags)} tags for {len(tokens.written)} tokens"
            raise LabelError(cause, "Give one per token, from the same tokenisation")
        return self._read(line, Sentence(tokens.written, tags), tokens.gaps, tokenized, layout, markup)

    def annotated(self, sentence: Sentence, tokenized: bool) -> SourceSentence:
        """Read a sentence that has its tokens. The parts of a split token all get its tag, and no tree."""
        if "\u00a0" in sentence.text:  # a table may know a word with a space as `Hà_Nội`, as older ones all do
            joined = ((word, word.replace("\u00a0", "_")) for word in sentence.words)
            sentence = replace(sentence, words=[other if other in self._known else word for word, other in joined])
        line = sentence.text
        return self._read(line, sentence, None, tokenized, Layout(Traced.of(line)), Markup([line], [], [], []))

    def _read(
        self, line: str, sentence: Sentence, gaps: list[str] | None, tokenized: bool, layout: Layout, markup: Markup
    ) -> SourceSentence:
        _check_length(len(sentence))
        given = list(sentence.words)
        tokens = Tokens(unescape_words(given) if tokenized and self._unescapes else given, gaps)
        plain = layout.plain if tokens.written == given else unescape_traced(layout.plain)
        letters = plain.of_tokens(tokens.written, normalize if gaps is None else self._text.normalized)
        breaks = {bisect_left(letters.starts, tag.span[0]) for tag in layout.tags if tag.breaks}
        requests = Requests.of_markup(markup, letters, self._xml_input == "exclusive")
        for start, end, texts in self._glossary.matches(tokens.written, not tokenized) if self._glossary else ():
            if requests.leave_whole(start, end) and not any(start < place < end for place in breaks):
                requests.choices.extend(RequestedTranslation(start, end, text, 0.0, True) for text in texts)
        if cuts := requests.places | breaks:
            pieces = tokens.parts_at(cuts)
            sentence, tokens = _divided(sentence, pieces), tokens.divided(pieces)
        starts = self._starts(tokens, breaks, requests)
        if tokenized:
            parts = list(map(self._text.split_word, self._text.recased_tokens(tokens.written)))
            sizes = list(zip(map(len, tokens.written), map(len, parts), strict=True))
            encoded = EncodedLine(parts, None, sizes)
        else:
            encoded = self._text.read(tokens, self._known, starts=starts)
            if encoded.original is not None:
                self._keep_foreign_runs(tokens, encoded.parts, requests)
        sentence = _divided(sentence, encoded.parts)
        _check_length(len(sentence))
        places = pairwise(accumulate((size for size, _ in encoded.sizes), initial=0))
        units = [unit for unit, (_, count) in zip(places, encoded.sizes, strict=True) for _ in range(count)]
        nodes = [0, *accumulate(map(len, encoded.parts))]
        source = SourceSentence(
            **sentence.layers(),
            checks=placeable_checks(self._model, layout, None if tokenized else sentence.words),
            starts=tuple(sorted({nodes[at] for at in starts} - {0, len(sentence)})),
            line=line,
            spans=[letters.span(*unit) for unit in units],
            layout=layout,
            original=encoded.original,
        )
        source = _with_forms(source, [letters.text[start:end] for start, end in units], units, self._text)
        if any(requests) or layout.tags:
            source = self._constrained(source, requests, dict(zip([0, *tokens.ends], nodes, strict=True)), tokenized)
        if self._names and not tokenized and not source.heading:
            names = self._names.at_risk(tokens.written, encoded.parts, self._text.split_word)
            copies = [GivenTranslation(nodes[at], nodes[at + 1], (tokens.written[at],)) for at in names]
            source = with_copies(source, copies)
        if gaps is not None and sentence.words.count("'") > 1:
            source = with_apostrophes(source, [nodes[at] for at in lone_apostrophes(tokens)])
        return source

    def _starts(self, tokens: Tokens, breaks: set[int], requests: Requests) -> set[int]:
        """Find the tokens that start a sentence, except inside a zone or a requested translation."""
        found = self._text.sentence_starts(tokens)
        if not found and not breaks:
            return set()
        places = [0, *tokens.ends]
        soft = {places[at] for at in found if not any(start < places[at] < end for start, end in requests.zones)}
        apart = {place for place in soft | breaks if not any(it.start < place < it.end for it in requests.choices)}
        return {at for at, place in enumerate(places[:-1]) if place in apart}

    def _constrained(
        self, source: SourceSentence, requests: Requests, nodes: dict[int, int], tokenized: bool
    ) -> SourceSentence:
        """Add the requests as constraints on words. `nodes` maps a character offset to the word that starts there."""
        spellings: dict[GivenTranslation, str] = {}
        options: dict[tuple[int, int, tuple[str, ...]], GivenTranslation] = {}
        target = self._model.target_text
        for start, end, text, log_prob, exclusive in sorted(requests.choices, key=lambda choice: -choice.log_prob):
            if tokenized:
                words = target.split_words(split_tokens(text))
            else:
                words = target.read(target.cut(text), in_sentence=True).words
            option = GivenTranslation(nodes[start], nodes[end], tuple(words or [text]), log_prob, exclusive)
            if option.start < option.end and options.setdefault(option[:3], option) is option:
                spellings[option] = text
        zones = {(nodes[start], nodes[end]) for start, end in requests.zones if nodes[start] < nodes[end]}
        walls = {(nodes[a], nodes[b], nodes[c]) for a, b, c in requests.walls if nodes[a] < nodes[b] < nodes[c]}
        constraints = Constraints(tuple(sorted(zones)), tuple(sorted(walls)), tuple(sorted(options.values())))
        if source.layout and source.layout.tags:
            constraints = with_tag_zones(constraints, source.layout.tags, source.spans)
        return replace(source, constraints=constraints if any(constraints) else None, spellings=spellings)

    def _keep_foreign_runs(self, tokens: Tokens, parts: list[list[str]], requests: Requests) -> None:
        """Forbid reordering within a run of words in another script, whose order no model knows."""
        doubtful = filterfalse(str.isascii, tokens.written) if self._script == "LATIN" else tokens.written
        if self._script is None or {None, self._script}.issuperset(map(script_of, doubtful)):
            return
        scripts = [(at, script) for at, token in enumerate(tokens.written) if (script := script_of(token))]
        places = [0, *tokens.ends]
        for is_foreign, run in groupby(scripts, lambda item: item[1] != self._script):
            inside = [at for at, _ in run]
            unknown = sum(parts[at][0] not in self._known for at in inside if parts[at])
            start, *walls, end = places[inside[0] : inside[-1] + 2]
            if is_foreign and walls and 2 * unknown >= len(inside) and requests.leave_whole(start, end):
                requests.zones.append((start, end))
                requests.walls.extend((start, wall, end) for wall in walls)

    @cached_property
    def _script(self) -> str | None:
        """The script of most source words in the phrase table."""
        words = self._model.table.source_vocabulary.words[len(MARKERS) :] if self._model.table else []
        scripts = Counter(filter(None, map(script_of, sample(words, 1_000))))
        return max(scripts, key=scripts.__getitem__, default=None)

    def _split(self, line: str, tags: Sequence[str] | None) -> list[str]:
        if tags is not None:
            return split_counted([line], [len(tags)])[0]
        if self._model.table is None and self._text.reads_moses_text:
            return split_tokens(line)
        return split_known(line, self._known)

    def _refuse_endless(self, line: str, tokenized: bool) -> None:
        """Refuse a huge line by its start, since tokenising all of it could take minutes and gigabytes."""
        size = _LONG_LINE
        while size < len(line):
            words = line[:size].split() if tokenized else self._text.encode(line[:size])
            # Markup and a word cut in two add tokens that the sentence does not have.
            is_long = len(words) > MAX_SENTENCE_TOKENS * (50 if self._xml_input else 2)
            if is_long or sum(line.count(sign, 0, size) for sign in "<{[*_`") > 10 * MAX_SENTENCE_TOKENS:
                cause = f"has {len(line):,} characters, and is far over the limit of {MAX_SENTENCE_TOKENS:,} tokens"
                raise LineError(cause, "Give one sentence per line")
            size *= 2


def _check_length(count: int) -> None:
    if count > MAX_SENTENCE_TOKENS:
        raise LineError(
            f"has {count:,} tokens, over the limit of {MAX_SENTENCE_TOKENS:,}", "Give one sentence per line"
        )


def _divided(sentence: Sentence, parts: Sequence[Sequence[str]]) -> Sentence:
    """Replace each word by its parts."""
    words = list(chain.from_iterable(parts))
    if all(len(its) == 1 for its in parts):
        return replace(sentence, words=words)
    tags, fine_tags = (
        layer and [tag for tag, its in zip(layer, parts, strict=True) for _ in its]
        for layer in (sentence.tags, sentence.fine_tags)
    )
    return Sentence(words, tags, fine_tags=fine_tags)


class GivenLine(NamedTuple):
    """A caller's sentence as plain data, which a worker process can be sent."""

    number: int  # from 1
    text: str
    tags: list[str] | None

    def read(self, reader: SourceReader, tokenized: bool) -> SourceSentence:
        """Read the sentence. An error names it by its number."""
        try:
            return reader.sentence(self.text, tokenized, self.tags)
        except LineError as error:
            raise NeureoError(f"Sentence {self.number}: {error}") from None


def given_lines(sentences: Iterable[str], tags: Tags | None) -> Iterator[GivenLine]:
    """Number a caller's sentences one at a time, pair them with their tags, and check their types."""
    if isinstance(sentences, str) or isinstance(tags, str):
        raise TypeError("give a list of sentences, not one string")
    if isinstance(sentences, Sized) and isinstance(tags, Sized) and len(tags) != len(sentences):
        raise NeureoError(f"There are tags for {len(tags)} of {len(sentences)} sentences. Give them for each.")
    rows = zip(sentences, repeat(None)) if tags is None else zip_longest(sentences, tags, fillvalue=_ENDED)
    for number, (line, row) in enumerate(rows, 1):
        if line is _ENDED or row is _ENDED:
            cause = "is missing" if line is _ENDED else "has no tags"
            raise NeureoError(f"Sentence {number}: {cause}. Give tags for each sentence.")
        if not isinstance(line, str):
            cause = f"is {reprlib.repr(line)}, which is no text"
            raise NeureoError(f"Sentence {number}: {cause}. Give each sentence as a str.")
        labels = row.split() if isinstance(row, str) else None if row is None else list(row)
        yield GivenLine(number, str.__str__(line), labels)  # a subclass of str may not pickle
