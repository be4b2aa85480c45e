"""Reads parallel and monolingual corpora as raw text: from two files, or from one that holds both sides."""

import json
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from neureo.core.errors import InputError
from neureo.data.reader import read_lines, read_opening, require_file, rereadable
from neureo.data.tables import read_table
from neureo.data.tmx import read_tmx
from neureo.data.tokenized import check_line_counts, without_markers
from neureo.data.units import Languages, Pair, Unit, select_pairs
from neureo.text.characters import normalize
from neureo.text.languages import content_suffixes
from neureo.text.settings import CorpusSettings

SEPARATOR = "|||"
_BETWEEN_SPACES = re.compile(r"(?<!\S)\|\|\|(?!\S)")

_REMEDY = 'Write one object per line, as in {"translation": {"de": "Ja.", "en": "Yes."}}'
_SURROGATE = re.compile("[\ud800-\udfff]")

_FORMATS = {
    "tsv": "tsv", "tab": "tsv", "csv": "csv", "jsonl": "jsonl", "json": "jsonl", "ndjson": "jsonl", "tmx": "tmx",
}  # fmt: skip
_BREAKING_SPACE = re.compile("[\0\t-\r\x1c- \x85\u2028\u2029]+")
_OPENINGS = {"tmx": ("<?xml", "<tmx", "<!DOCTYPE"), "jsonl": ('{"', '{ "')}


def _read_bars(path: Path, columns: tuple[int, int] | None) -> Iterator[Pair]:
    """Reads `source ||| target` lines, as fast_align does. A blank line is a pair too, to keep annotation in step."""
    source, target = columns or (1, 2)
    for number, line in enumerate(read_lines(path), 1):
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


def _read_jsonl(path: Path, quiet: bool) -> Iterator[Unit]:
    """Reads JSON Lines with a `translation` object, which has a text for each language."""
    for number, line in enumerate(read_lines(path, quiet), 1):
        if line.strip():
            yield Unit(number, _texts(path, number, line))


def _texts(path: Path, number: int, line: str) -> dict[str, str]:
    try:
        record = json.loads(line.strip(), strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(path, number, f"is not valid JSON ({getattr(error, 'msg', error)})", _REMEDY) from None
    unit = record.get("translation") if isinstance(record, dict) else None
    if not isinstance(unit, dict) or not all(isinstance(text, str | None) for text in unit.values()):
        raise InputError(path, number, "has no `translation` object with a text for each language", _REMEDY)
    if any(text and _SURROGATE.search(text) for text in unit.values()):
        raise InputError(path, number, "holds half of a \\u surrogate pair", "Mend or remove the line")
    return {language: text or "" for language, text in unit.items()}


def stream_pairs(files: CorpusSettings, languages: Languages = (None, None)) -> Iterator[Pair]:
    """Yields each pair's line number, source and target, with single spaces.

    The file is streamed, so an error may come after good pairs. Pairs with an empty side are left to cleaning.
    """
    for path in files.paths:
        require_file(path)
    if files.file is None:
        yield from _side_by_side(*files.paths)
        return
    with rereadable(files.file) as path:
        kind = _detect_format(path) if files.format == "auto" else files.format
        if kind == "bars":
            pairs = _read_bars(path, files.columns)
        elif kind in ("tmx", "jsonl"):
            pairs = select_pairs(path, read_tmx if kind == "tmx" else _read_jsonl, languages)
        else:
            pairs = read_table(path, kind, languages, files.columns, files.quoted)
        for line, source, target in pairs:
            # Escapes can spell what the reader removes or composes, so the text is normalised again.
            yield line, _one_line(normalize(source)), _one_line(normalize(target))


def stream_monolingual(path: Path) -> Iterator[tuple[int, str]]:
    """Yields the number and text of each line that is not empty, with single spaces and no sentence markers."""
    lines = without_markers(map(_one_line, read_lines(path)), path)
    return ((number, line) for number, line in enumerate(lines, 1) if line)


def _side_by_side(source_path: Path, target_path: Path) -> Iterator[Pair]:
    """Pairs the lines of two files. Their lengths may differ only by blank lines at the end."""
    source_count = target_count = 0
    is_shifted = False
    for source, target in zip_longest(*(map(_one_line, read_lines(path)) for path in (source_path, target_path))):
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
    opening = read_opening(path).strip()
    lines = [line for line in opening.split("\n") if line.strip()]
    with_bars, with_tabs = (sum(mark in line for line in lines) for mark in (SEPARATOR, "\t"))
    otherwise = "bars" if 2 * with_bars > len(lines) and with_bars > with_tabs else "table"
    return next((kind for kind, openings in _OPENINGS.items() if opening.startswith(openings)), otherwise)
