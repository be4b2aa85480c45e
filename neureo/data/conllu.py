"""Reads and writes CoNLL-U and CoNLL-X.

A model reads only a sentence's words and their annotation. A `SentenceBlock` keeps the lines themselves, with their
comments, multiword tokens and empty nodes, so that they can be written in another order. The `conllu` library is not
used, since it names no line in its errors and rewrites comments.
"""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from neureo.core.errors import MAX_SENTENCE_TOKENS, InputError
from neureo.data.reader import read_lines
from neureo.text.sentence import Sentence
from neureo.text.syntax import OUTSIDE, TREE_REMEDY, find_tree_fault, is_chunk_label

_BLANK = "_"
_SHORT_ROW = 8  # ID FORM LEMMA UPOS XPOS FEATS HEAD DEPREL, without DEPS and MISC
_CHUNK = re.compile(r"(?:^|\|)Chunk=([^|]+)")
_RANGE_OR_EMPTY_NODE = re.compile(r"[0-9]+[-.][0-9]+")
_HEAD = re.compile(r"[0-9]{1,9}")
_EMPTY_TEXT = re.compile(r"#\s*text\s*=\s*")
_SPACE_IN_COLUMN = re.compile(r"[^\S\t]")
_SPACE_IN_WORD = "\u00a0"  # no word of a model holds a plain space

_PLACE = re.compile(r"([0-9]{1,9})([-.]?)([0-9]{0,9})")
# The numbers that stand for words, by column: ID, HEAD, DEPS (or CoNLL-X's PHEAD), and MISC's CopyOf and CxnElt.
_REFERENCES = {
    0: re.compile(r"^[0-9]+"),
    6: re.compile(r"^[0-9]+$"),
    8: re.compile(r"(?<![^|])[0-9]+(?=[.:]|$)"),
    9: re.compile(r"(?<=\bCopyOf=)[0-9]+|(?<=\bCxnElt=)[^|]+"),
}
_DEPS = 8


class SentenceBlock(NamedTuple):
    """The lines of one sentence, with the file and the number of the first line."""

    lines: Sequence[str]
    path: Path | None = None
    first_line: int = 1

    def sentence(self) -> Sentence:
        return next(parse_conllu(self.lines, self.path, first_line=self.first_line), Sentence([]))

    def multiword_spans(self) -> list[tuple[int, int]]:
        """Returns the first word of each multiword token, and one past its last, from 0."""
        rows = list(self._rows())
        length, spans = sum(columns[0].isdigit() for _, columns in rows), []
        for line_number, (name, *_) in rows:
            if "-" in name:
                first, last = (int(number[:9]) for number in name.split("-"))
                if not 1 <= first <= last <= length:
                    raise InputError(self.path, line_number, f"{name[:20]} is no range of its words", "Mend the IDs")
                spans.append((first - 1, last))
        return spans

    def permuted(self, order: Sequence[int]) -> str:
        """Returns the lines with word `order[k]` at position k, as `format_conllu` does.

        Nothing else changes but the numbers that refer to words. The order must keep each multiword token as it is.
        An empty node stays behind the word that it follows.
        """
        new_ids = {"0": "0"} | {str(old + 1): str(new) for new, old in enumerate(order, 1)}

        def renumbered(line_number: int, match: re.Match[str]) -> str:
            if not match[0].isdigit():  # a list, as in 3:Conditional.Protasis,7:Resultative.Event
                return re.sub(r"(?<![^,])[0-9]+(?=[.:])", partial(renumbered, line_number), match[0])
            if (new := new_ids.get(match[0].lstrip("0") or "0")) is None:
                cause = f"refers to word {match[0][:20]}, which is outside the sentence"
                raise InputError(self.path, line_number, cause, "Mend the number")
            return new

        rows = []
        for line_number, columns in self._rows():
            _, dash, last = columns[0].partition("-")
            for at, pattern in _REFERENCES.items():
                if at < len(columns):
                    columns[at] = pattern.sub(partial(renumbered, line_number), columns[at])
            if dash:
                columns[0] = f"{columns[0].partition(dash)[0]}-{new_ids[last.lstrip('0')]}"
            if len(columns) > _DEPS:
                columns[_DEPS] = "|".join(sorted(columns[_DEPS].split("|"), key=_place))
            rows.append(columns)
        rows.sort(key=lambda columns: _place(columns[0]))
        comments = [line for line in self.lines if _is_comment(line)]
        return "".join(f"{line}\n" for line in (*comments, *map("\t".join, rows)))

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        for line_number, line in enumerate(self.lines, self.first_line):
            if not _is_comment(line):
                columns = _columns(line.strip())
                yield line_number, [columns[0].strip(), *columns[1:]]


def read_conllu(path: Path | None, require_trees: bool = False) -> Iterator[Sentence]:
    """Yields each sentence of a file as soon as its closing blank line is read."""
    return parse_conllu(read_lines(path), path, require_trees)


def parse_conllu(
    lines: Iterable[str], path: Path | None = None, require_trees: bool = False, first_line: int = 1
) -> Iterator[Sentence]:
    """Yields the sentences of these lines. A block with no words is skipped, unless `# text =` declares it empty."""
    rows: list[list[str]] = []
    line_numbers: list[int] = []
    declared_empty = False
    for line_number, line in enumerate(lines, first_line):
        line = line.strip()
        if not line:
            if rows or declared_empty:
                yield _sentence(rows, path, line_numbers, require_trees)
            rows, line_numbers, declared_empty = [], [], False
        elif line[0] == "#":
            declared_empty = declared_empty or bool(_EMPTY_TEXT.fullmatch(line))
        elif row := _row(line, len(rows) + 1, path, line_number):
            rows.append(row)
            line_numbers.append(line_number)
    if rows or declared_empty:
        yield _sentence(rows, path, line_numbers, require_trees)


def format_conllu(sentence: Sentence) -> str:
    """Returns the sentence's lines, each with its end. `print` adds the blank line that closes the block."""
    heads = None if sentence.heads is None else [str(head + 1) for head in sentence.heads]
    chunks = sentence.chunks and [f"Chunk={label}" for label in sentence.chunks]
    layers = (
        sentence.words, sentence.lemmas, sentence.tags, sentence.fine_tags, sentence.morphology,
        heads, sentence.relations, None, chunks,
    )  # fmt: skip
    rows = zip(*(layer or [_BLANK] * len(sentence) for layer in layers), strict=True)
    lines = (f"{number}\t" + "\t".join(row) + "\n" for number, row in enumerate(rows, 1))
    return (f"# text = {sentence.text}".rstrip() + "\n" + "".join(lines)).replace(_SPACE_IN_WORD, " ")


def _is_comment(line: str) -> bool:
    """A blank line counts too, as one may follow comments that open a document."""
    return line.lstrip()[:1] in ("", "#")


def _columns(line: str) -> list[str]:
    return line.split("\t", 10) if "\t" in line else line.split(None, 10)


def _place(name: str) -> tuple[int, int]:
    """Returns the sort key of an ID or of an entry of DEPS: `4-5` comes before `4`, and `4.1` after it."""
    match = _PLACE.match(name)
    return (int(match[1]), -1 if match[2] == "-" else int(match[3] or 0)) if match else (0, 0)


def _row(line: str, expected_id: int, path: Path | None, line_number: int) -> list[str] | None:
    columns = _columns(line)
    if _SPACE_IN_COLUMN.search(line):
        columns = [_SPACE_IN_WORD.join(column.split()) for column in columns]
    if len(columns) not in (_SHORT_ROW, 10):
        cause = f"has {'over 10' if len(columns) > 10 else len(columns)} columns, so it is not CoNLL-U or CoNLL-X"
        raise InputError(path, line_number, cause, "Give each word a line of 10 columns, with tabs between them")
    if _RANGE_OR_EMPTY_NODE.fullmatch(columns[0]):
        return None
    if columns[0] != str(expected_id):
        cause = f"has the ID {columns[0][:20]!r} where {expected_id} is due"
        raise InputError(path, line_number, cause, "Number the words from 1, and put a blank line between sentences")
    if expected_id > MAX_SENTENCE_TOKENS:
        raise InputError(
            path, line_number, f"the sentence passes the limit of {MAX_SENTENCE_TOKENS:,} words", "Split it"
        )
    chunk = match[1] if (match := _CHUNK.search(columns[-1])) else _BLANK
    if match and not is_chunk_label(chunk):
        raise InputError(path, line_number, f"{chunk[:20]!r} is not a chunk label", "Write it as in Chunk=B-NP")
    return [sys.intern(column or _BLANK) for column in (*columns[1:_SHORT_ROW], chunk)]


def _sentence(rows: list[list[str]], path: Path | None, line_numbers: list[int], require_tree: bool) -> Sentence:
    if not rows:
        return Sentence([], tags=[], heads=[], relations=[])
    words, *columns = map(list, zip(*rows, strict=True))
    lemmas, tags, fine_tags, morphology, heads, relations, chunks = (
        None if column.count(_BLANK) == len(column) else column for column in columns
    )
    if require_tree and (heads is None or relations is None):
        raise InputError(path, line_numbers[0], "the sentence has no dependency tree", TREE_REMEDY)
    return Sentence(
        words,
        tags=tags or fine_tags,
        chunks=chunks and [OUTSIDE if label == _BLANK else label for label in chunks],
        heads=None if heads is None else _heads(heads, path, line_numbers),
        relations=relations,
        lemmas=lemmas,
        fine_tags=fine_tags,
        morphology=morphology,
    )


def _heads(column: Sequence[str], path: Path | None, line_numbers: list[int]) -> list[int]:
    remedy = "Give every word the ID of its head, or 0 for a root"
    for text, line_number in zip(column, line_numbers, strict=True):
        if not _HEAD.fullmatch(text):
            raise InputError(path, line_number, f"the head {text[:20]!r} is not a number", remedy)
    heads = [int(text) - 1 for text in column]
    if fault := find_tree_fault(heads):
        raise InputError(path, line_numbers[fault[0]], f"word {fault[0] + 1} {fault[1]}", remedy)
    return heads
