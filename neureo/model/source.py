"""From a user's line to the model's words, with how they were written and what the user asks of them."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import accumulate, chain, groupby
from typing import Literal, NamedTuple

from neureo.errors import NeureoError
from neureo.limits import MAX_SENTENCE_TOKENS
from neureo.model.glossary import Glossary
from neureo.model.model import Model
from neureo.moses.markup import Markup, MarkupError, parse_markup
from neureo.search.problem.constraints import Constraints, Offer
from neureo.text.characters import normalize
from neureo.text.escapes import unescape, unescape_words
from neureo.text.prepared import split_counted, split_known, split_tokens
from neureo.text.scripts import sample, script_of
from neureo.text.sentence import Sentence
from neureo.text.tokenizers import Tokens
from neureo.text.vocabulary import MARKERS
from neureo.text.writing import Original

XmlInput = Literal["exclusive", "inclusive"]

_LONG_LINE = 2**16  # characters


class LineError(NeureoError):
    """A fault in one input. Whoever knows where the input came from says so."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}."


class LabelError(LineError):
    """The fault lies in the tags."""


@dataclass(frozen=True, slots=True)
class SourceSentence(Sentence):
    original: Original | None = None
    escaped: Sequence[str] | None = None  # the words as tokenised input gave them, if it had escapes
    constraints: Constraints | None = None
    spellings: dict[Offer, str] = field(default_factory=dict)  # of the offers, in raw output


def as_given(sentence: Sentence) -> Sentence:
    """With the escapes that it came with, for commands that hand the source's tokens on."""
    escaped = sentence.escaped if isinstance(sentence, SourceSentence) else None
    return replace(sentence, words=escaped) if escaped else sentence


def constraints_of(source: object) -> Constraints | None:
    return source.constraints if isinstance(source, SourceSentence) else None


class _Choice(NamedTuple):
    start: int
    end: int
    text: str
    log_prob: float
    exclusive: bool


class _Requests(NamedTuple):
    """Constraints before the words are known. Places count characters, as `Tokens.ends` does."""

    zones: list[tuple[int, int]]
    walls: list[tuple[int, int, int]]
    choices: list[_Choice]

    @property
    def places(self) -> set[int]:
        return set(chain(*self.zones, *self.walls, *(choice[:2] for choice in self.choices)))

    def leave_whole(self, start: int, end: int) -> bool:
        """Whether this stretch is no part of a choice, and no wall or zone divides it."""
        divided = any(start < place < end for place in chain(*self.zones, *self.walls))
        return not divided and not any(start < choice.end and choice.start < end for choice in self.choices)


class SourceReader:
    def __init__(
        self, model: Model, xml_input: XmlInput | None = None, glossary: Iterable[tuple[str, str]] | None = None
    ) -> None:
        self._model, self._text, self._xml_input = model, model.source_text, xml_input
        self._glossary = None if glossary is None else Glossary(glossary, self._text)
        self._known: Container[str] = () if model.table is None else model.table.source_vocabulary
        # A model that was trained on escapes as words must get them so.
        self._unescapes = model.spec.moses_escapes or not self._text.is_version1

    @property
    def steers(self) -> bool:
        return self._xml_input is not None or self._glossary is not None

    def sentence(self, line: str, tokenized: bool, tags: Sequence[str] | None = None) -> SourceSentence:
        """`tags` belong to the line's tokens, before any is recased or split."""
        line = normalize(line)
        self._refuse_endless(line, tokenized)
        try:
            markup = parse_markup(line) if self._xml_input else Markup([line], [], [], [])
        except MarkupError as error:
            raise LineError(error.cause, error.remedy) from None
        if tokenized:
            groups = self._split(markup.texts, tags)
            tokens = Tokens(list(chain.from_iterable(groups)))
            groups = list(map(self._unescaped, groups))
        else:
            texts = list(map(unescape, markup.texts)) if self._xml_input else markup.texts
            tokens = self._text.cut("".join(texts))
            groups = list(map(self._text.tokenize, texts)) if len(texts) > 1 else [tokens.written]
        if tags is not None and len(tags) != len(tokens.written):
            cause = f"has {len(tags)} tags for {len(tokens.written)} tokens"
            raise LabelError(cause, "Give one per token, from the same tokenisation")
        at = [0, *accumulate(sum(map(len, group)) for group in groups)]
        exclusive = self._xml_input == "exclusive"
        requests = _Requests(
            [(at[start], at[end]) for start, end in markup.zones],
            [(at[start], at[wall], at[end]) for start, wall, end in markup.walls],
            [_Choice(at[start], at[end], text, log_prob, exclusive) for start, end, text, log_prob in markup.choices],
        )
        return self._read(Sentence(tokens.written, tags), tokens.gaps, tokenized, requests)

    def annotated(self, sentence: Sentence, tokenized: bool) -> SourceSentence:
        """A sentence of tokens as the model's words. The parts of a split token all get its tag, and no tree."""
        return self._read(sentence, None, tokenized, _Requests([], [], []))

    def _read(self, sentence: Sentence, gaps: list[str] | None, tokenized: bool, requests: _Requests) -> SourceSentence:
        _check_length(len(sentence))
        given = list(sentence.words)
        tokens = Tokens(self._unescaped(given) if tokenized else given, gaps)
        escaped = given if tokens.written != given else None
        for start, end, texts in self._glossary.matches(tokens.written, not tokenized) if self._glossary else ():
            if requests.leave_whole(start, end):
                requests.choices.extend(_Choice(start, end, text, 0.0, True) for text in texts)
        if cuts := requests.places:
            pieces = tokens.parts_at(cuts)
            sentence, tokens = _divided(sentence, pieces), tokens.divided(pieces)
        if tokenized:
            parts, original = list(map(self._text.split_word, tokens.written)), None
        else:
            parts, original = self._text.read(tokens, self._known)
            if original is not None:
                self._keep_foreign_runs(tokens, parts, requests)
        sentence = _divided(sentence, parts)
        _check_length(len(sentence))
        layers = {layer.name: getattr(sentence, layer.name) for layer in fields(Sentence)}
        source = SourceSentence(**layers, original=original, escaped=escaped if len(given) == len(sentence) else None)
        if not any(requests):
            return source
        nodes = dict(zip([0, *tokens.ends], [0, *accumulate(map(len, parts))], strict=True))
        return self._constrained(source, requests, nodes, tokenized)

    def _constrained(
        self, source: SourceSentence, requests: _Requests, nodes: dict[int, int], tokenized: bool
    ) -> SourceSentence:
        spellings: dict[Offer, str] = {}
        offers: dict[tuple[int, int, tuple[str, ...]], Offer] = {}
        target = self._model.target_text
        for start, end, text, log_prob, exclusive in sorted(requests.choices, key=lambda choice: -choice.log_prob):
            if tokenized:
                words = target.split_words(split_tokens(text))
            else:
                words = target.read(target.cut(text), in_sentence=True).words
            offer = Offer(nodes[start], nodes[end], tuple(words or [text]), log_prob, exclusive)
            if offer.start < offer.end and offers.setdefault(offer[:3], offer) is offer:
                spellings[offer] = text
        zones = {(nodes[start], nodes[end]) for start, end in requests.zones if nodes[start] < nodes[end]}
        walls = {(nodes[a], nodes[b], nodes[c]) for a, b, c in requests.walls if nodes[a] < nodes[b] < nodes[c]}
        constraints = Constraints(tuple(sorted(zones)), tuple(sorted(walls)), tuple(sorted(offers.values())))
        return replace(source, constraints=constraints if any(constraints) else None, spellings=spellings)

    def _keep_foreign_runs(self, tokens: Tokens, parts: list[list[str]], requests: _Requests) -> None:
        """Search would shuffle a run of words in another script, since no model knows their order."""
        if self._script is None or (self._script == "LATIN" and all(map(str.isascii, tokens.written))):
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
        """That of most words in the table."""
        words = self._model.table.source_vocabulary.words[len(MARKERS) :] if self._model.table else []
        scripts = Counter(filter(None, map(script_of, sample(words, 1_000))))
        return max(scripts, key=scripts.__getitem__, default=None)

    def _split(self, texts: list[str], tags: Sequence[str] | None) -> list[list[str]]:
        if tags is not None and len(texts) == 1:
            return split_counted(texts, [len(tags)])
        if self._model.table is None and not self._text.is_version1:
            return list(map(split_tokens, texts))
        return [split_known(text, self._known) for text in texts]

    def _unescaped(self, words: list[str]) -> list[str]:
        return unescape_words(words) if self._unescapes else words

    def _refuse_endless(self, line: str, tokenized: bool) -> None:
        """By its start, for tokenising all of it could take minutes and gigabytes."""
        size = _LONG_LINE
        while size < len(line):
            words = line[:size].split() if tokenized else self._text.encode(line[:size])
            # Markup and a word cut in two add tokens that the sentence does not have.
            if len(words) > MAX_SENTENCE_TOKENS * (50 if self._xml_input else 2):
                cause = f"has {len(line):,} characters, and is far over the limit of {MAX_SENTENCE_TOKENS:,} tokens"
                raise LineError(cause, "Give one sentence per line")
            size *= 2


def _check_length(count: int) -> None:
    if count > MAX_SENTENCE_TOKENS:
        raise LineError(
            f"has {count:,} tokens, over the limit of {MAX_SENTENCE_TOKENS:,}", "Give one sentence per line"
        )


def _divided(sentence: Sentence, parts: Sequence[Sequence[str]]) -> Sentence:
    words = list(chain.from_iterable(parts))
    if all(len(its) == 1 for its in parts):
        return replace(sentence, words=words)
    return Sentence(words, sentence.tags and [tag for tag, its in zip(sentence.tags, parts, strict=True) for _ in its])
