"""Reads parallel and monolingual corpora as raw text: from two files, or from one that holds both sides."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import zip_longest
from pathlib import Path

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.data.documents import format_of, read_document_pairs
from neureo.data.fields import first_bytes
from neureo.data.reader import name_of, read_lines, read_opening, read_records, require_file, rereadable
from neureo.data.records import read_jsonl, read_parquet
from neureo.data.tables import read_table
from neureo.data.tmx import read_tmx
from neureo.data.tokenized import check_line_counts, without_markers
from neureo.data.units import Languages, Pair, select_pairs
from neureo.text.characters import direction_marks, normalize
from neureo.text.languages import content_suffixes
from neureo.text.settings import CorpusSettings

SEPARATOR = "|||"
_BETWEEN_SPACES = re.compile(r"(?<!\S)\|\|\|(?!\S)")

_FORMATS = {
    "tsv": "tsv", "tab": "tsv", "csv": "csv", "jsonl": "jsonl", "json": "jsonl", "ndjson": "jsonl", "tmx": "tmx",
    "parquet": "parquet",
}  # fmt: skip
_BREAKING_SPACE = re.compile("[\0\t-\r\x1c- \x85\u2028\u2029]+")
_OPENINGS = {
    "xliff": re.compile(r"(?s)(?=<)[^\t]{0,2000}?<(\w+:)?xliff\s"),
    "tmx": re.compile(r"<\?xml|<tmx|<!DOCTYPE"),
    "jsonl": re.compile(r'\{ ?"'),
    "po": re.compile(r'(#.*\n|\s)*+msg(id|ctxt) "'),
}
_RANGE = "<range>"


def _read_bars(path: Path, columns: tuple[int, int] | None) -> Iterator[Pair]:
    """Reads `source ||| target` lines, as fast_align does. A blank line is a pair too, to keep annotation in step."""
    source, target = columns or (1, 2)
    for number, line in enumerate(read_records(path), 1):
        fields = _BETWEEN_SPACES.split(line) if _BETWEEN_SPACES.search(line) else line.split(SEPARATOR)
        if not line.strip():
            yield number, "", ""
        elif len(fields) == 1:
            raise InputError(path, number, f"has no {SEPARATOR}", f"Write each pair as `source {SEPARATOR} target`")
        elif len(fields) < max(source, target) or (columns is None and len(fields) > 2):
            remedy = f"Write each pair as `source {SEPARATOR} target`, or choose two fields, as in `columns: [1, 2]`"
            raise InputError(path, number, f"has {len(fields)} fields", remedy)
        else:
            yield number, fields[source - 1], fields[target - 1]


def stream_pairs(
    files: CorpusSettings, languages: Languages = (None, None), keeps_lines: bool = False, raw: bool = False
) -> Iterator[Pair]:
    """Yields each pair's line number, source and target, with single spaces.

    The file is streamed, so an error may come after good pairs. Pairs with an empty side are left to cleaning.
    With `keeps_lines`, the segments of PO and XLIFF files keep their line breaks. A `raw` target keeps the direction
    marks at its ends.
    """
    for path in files.paths:
        require_file(path)
    if files.file is None:
        yield from _side_by_side(files.paths[0], files.paths[1], raw)
        return
    with rereadable(files.file) as path:
        kind = _detect_format(path) if files.format == "auto" else files.format
        if kind == "bars":
            pairs = _read_bars(path, files.columns)
        elif kind == "tmx":
            pairs = select_pairs(path, read_tmx, languages)
        elif kind in ("jsonl", "parquet"):
            pairs = select_pairs(path, partial(read_jsonl if kind == "jsonl" else read_parquet, languages), languages)
        elif kind in ("po", "xliff"):
            pairs = read_document_pairs(path, kind, languages)
        else:
            pairs = read_table(path, kind, languages, files.columns, files.quoted)
        tidy = str if keeps_lines and kind in ("po", "xliff") else _one_line
        for line, source, target in pairs:
            # Escapes can spell what the reader removes or composes, so the text is normalised again.
            yield line, tidy(normalize(source)), _target(target, tidy, raw)


def _target(line: str, tidy: Callable[[str], str], raw: bool) -> str:
    text = tidy(normalize(line))
    return text.join(direction_marks(line)) if raw and not line.isascii() and text and text == text.strip() else text


def with_ranges_joined(pairs: Iterable[Pair], path: Path) -> Iterator[Pair]:
    """Joins each line that says `<range>` to the pair before it.

    So the eBible corpus marks a verse that is translated together with the one before. The other side's verse belongs
    to that earlier pair, unless it is a tag too, as in the strings of a program.
    """
    held, count = None, 0
    for pair in pairs:
        if _RANGE in pair:
            count += 1
            if held:
                source, target = (
                    f"{before} {own}".strip() if before and not own.startswith("<") else before
                    for before, own in zip(held[1:], pair[1:], strict=True)
                )
                held = held[0], source, target
            continue
        if held:
            yield held
        held = pair
    if held:
        yield held
    if count:
        notice(f"{name_of(path)}: {count:,} lines say {_RANGE}, and are joined to the pairs before them.")


def stream_monolingual(path: Path) -> Iterator[tuple[int, str]]:
    """Yields the number and text of each line that is not empty, with single spaces and no sentence markers."""
    lines = without_markers(map(_one_line, read_lines(path)), path)
    return ((number, line) for number, line in enumerate(lines, 1) if line)


def _side_by_side(source_path: Path, target_path: Path, raw: bool) -> Iterator[Pair]:
    """Pairs the lines of two files. Their lengths may differ only by blank lines at the end."""
    source_count = target_count = 0
    is_shifted = False
    targets = (_target(line, _one_line, raw) for line in read_lines(target_path, normalized=False))
    for source, target in zip_longest(map(_one_line, read_lines(source_path)), targets):
        source_count += source is not None
        target_count += target is not None
        if source_count == target_count:
            yield source_count, source, target
        elif source or target:
            is_shifted = True
    if is_shifted:
        check_line_counts(source_path, source_count, target_path, target_count)


def _one_line(text: str) -> str:
    """Collapses white space. No-break spaces stay, since the tokeniser, tags or alignment decide if they part words."""
    if text.isprintable() or text.isspace():
        return " ".join(text.split())
    return _BREAKING_SPACE.sub(" ", text).strip(" ")


def _detect_format(path: Path) -> str:
    """Tells a corpus's format by its name, then by its first lines. The last resort is a table with any separator."""
    if named := _FORMATS.get((content_suffixes(path) or [""])[-1].lower()):
        return named
    if document := format_of(path):
        if document not in ("po", "xliff"):
            raise InputError(path, None, f"is {document}, which holds one language", "Give a file with both sides")
        return document
    if first_bytes(path, 5) == b"PAR1\x15":
        return "parquet"
    opening = read_opening(path).strip()
    lines = [line for line in opening.split("\n") if line.strip()]
    with_bars, with_tabs = (sum(mark in line for line in lines) for mark in (SEPARATOR, "\t"))
    otherwise = "bars" if 2 * with_bars > len(lines) and with_bars > with_tabs else "table"
    return next((kind for kind, start in _OPENINGS.items() if start.match(opening)), otherwise)
