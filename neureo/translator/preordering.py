"""Preorders a caller's own tokens, whatever words the model makes of them.

The model may recase a token, split it, or see only its class. The words of one token move together, and their order is
then read back as an order of the tokens.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from neureo.core.errors import NeureoError
from neureo.text.sentence import Sentence
from neureo.translator.constraints import conforming
from neureo.translator.model import Model
from neureo.translator.sentence import SourceSentence, constraints_of, with_literals
from neureo.translator.source import LineError, SourceReader
from neureo.waw.preorder import Span, Spans, checked_spans, preorder, with_whole_spans
from neureo.waw.readers import Lines, Tags, tokens_of
from neureo.waw.settings import PreorderSettings


class GivenTokens(NamedTuple):
    """A sentence both as the caller's tokens and as the model's words."""

    tokens: Sequence[str]
    words: Sentence
    bounds: Sequence[int]  # token k has the words `bounds[k]` up to `bounds[k + 1]`, which may be none
    spans: Sequence[Span] = ()  # of tokens that stay together, in their own order

    @classmethod
    def of_line(cls, source: SourceSentence, tokenized: bool) -> Self:
        """Take the tokens of a tokenised line as they stand. Raw text has none, so the model's words count."""
        if not tokenized:
            return cls(with_literals(source).words, source, range(len(source) + 1))
        places = list(dict.fromkeys(source.spans))
        return cls._at([source.line[start:end] for start, end in places], [start for start, _ in places], source)

    @classmethod
    def of_sentence(cls, sentence: Sentence, reader: SourceReader, tokenized: bool) -> Self:
        """Read a sentence that has its tokens, such as one from CoNLL-U."""
        source = reader.annotated(sentence, tokenized)
        starts = accumulate((len(word) + 1 for word in sentence.words), initial=0)
        return cls._at(sentence.words, list(starts)[:-1], source)

    @classmethod
    def of_text(cls, line: str, reader: SourceReader) -> Self:
        """Read raw text, whose tokens are what `str.split` gives. The model may cut them further."""
        return cls._at(
            line.split(), [match.start() for match in re.finditer(r"\S+", line)], reader.sentence(line, False)
        )

    @classmethod
    def _at(cls, tokens: Sequence[str], starts: Sequence[int], source: SourceSentence) -> Self:
        word_starts = [start for start, _ in source.spans]
        return cls(tokens, source, [*(bisect_left(word_starts, start) for start in starts), len(source)])

    def text(self, order: Sequence[int]) -> str:
        return " ".join(self.tokens[position] for position in order)

    @property
    def word_spans(self) -> list[Span]:
        """The runs of words that must stay together."""
        runs = [*pairwise(self.bounds), *((self.bounds[start], self.bounds[end]) for start, end in self.spans)]
        return [(start, end) for start, end in runs if end - start > 1]


def token_orders(
    model: Model, sentences: Sequence[GivenTokens], settings: PreorderSettings | None = None
) -> list[list[int]]:
    """Return each sentence's token positions in target order, by the model's own settings unless others are given."""
    if model.waw is None:
        raise NeureoError("Preordering needs a WaW model, and this model has none. Train one with `neureo waw train`.")
    settings, spans = settings or model.spec.preorder or PreorderSettings(), [each.word_spans for each in sentences]
    orders = preorder(model.waw, [each.words for each in sentences], settings, spans)
    results = []
    for sentence, order, its_spans in zip(sentences, orders, spans, strict=True):
        if constraints := constraints_of(sentence.words):
            order = with_whole_spans(np.array(conforming(order.tolist(), constraints)), its_spans)
        # A token goes where its last word went. One without words, such as the 500 of `12 500`, follows the one before.
        places = np.append(-1, np.argsort(order))[list(sentence.bounds[1:])]
        results.append(np.argsort(places, kind="stable").tolist())
    return results


def given_tokens(
    reader: SourceReader, sentences: Lines, tokenized: bool, tags: Tags | None, spans: Spans | None
) -> Iterator[GivenTokens]:
    """Read a caller's strings or lists of tokens. An error names the sentence by its number."""
    lines = sentences if isinstance(sentences, str) else list(sentences)  # `tokens_of` refuses one string
    split = tokens_of(lines, tags)
    rows = zip(lines, split, checked_spans(split, spans), strict=True)
    for number, (line, sentence, its_spans) in enumerate(rows, 1):
        try:
            if isinstance(line, str) and tags is None and not tokenized:
                yield GivenTokens.of_text(line, reader)._replace(spans=its_spans)
            else:
                yield GivenTokens.of_sentence(sentence, reader, tokenized)._replace(spans=its_spans)
        except LineError as error:
            raise NeureoError(f"Sentence {number}: {error}") from None
