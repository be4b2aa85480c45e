"""A caller's sentences, read one at a time. An error names the sentence by its number."""

import reprlib
from collections.abc import Iterable, Iterator, Sequence, Sized
from itertools import repeat, zip_longest
from typing import Any

from neureo.core.errors import NeureoError
from neureo.text.sentence import Sentence
from neureo.translator.source import LineError, SourceReader

Tags = Iterable[str | Sequence[str]]

_ENDED: Any = object()


def read_lines(
    reader: SourceReader, sentences: Iterable[str], tokenized: bool, tags: Tags | None
) -> Iterator[Sentence]:
    if isinstance(sentences, str) or isinstance(tags, str):
        raise TypeError("give a list of sentences, not one string")
    if isinstance(sentences, Sized) and isinstance(tags, Sized) and len(tags) != len(sentences):
        raise NeureoError(f"There are tags for {len(tags)} of {len(sentences)} sentences. Give them for each.")
    rows = zip(sentences, repeat(None)) if tags is None else zip_longest(sentences, tags, fillvalue=_ENDED)
    return (_read(reader, number, line, tokenized, row) for number, (line, row) in enumerate(rows, 1))


def _read(
    reader: SourceReader, number: int, line: object, tokenized: bool, tags: str | Sequence[str] | None
) -> Sentence:
    try:
        if line is _ENDED or tags is _ENDED:
            raise LineError("is missing" if line is _ENDED else "has no tags", "Give tags for each sentence")
        if not isinstance(line, str):
            raise LineError(f"is {reprlib.repr(line)}, which is no text", "Give each sentence as a str")
        return reader.sentence(line, tokenized, tags.split() if isinstance(tags, str) else tags)
    except LineError as error:
        raise NeureoError(f"Sentence {number}: {error}") from None
