"""Parallel and monolingual corpora, whatever their format, as lines of raw text."""

import re
from collections.abc import Sequence
from pathlib import Path

from neureo.files.corpora.bars import SEPARATOR, read_bars
from neureo.files.corpora.jsonl import read_jsonl
from neureo.files.corpora.table import read_table
from neureo.files.corpora.tmx import read_tmx
from neureo.files.corpora.units import Languages, select_pairs
from neureo.files.reader import read_lines, read_opening
from neureo.files.sources import require_file, rereadable
from neureo.files.tokenized import check_line_counts, drop_blank_tail
from neureo.text.characters import normalize
from neureo.text.languages import content_suffixes
from neureo.text.settings import CorpusSettings

_FORMATS = {
    "tsv": "tsv", "tab": "tsv", "csv": "csv", "jsonl": "jsonl", "json": "jsonl", "ndjson": "jsonl", "tmx": "tmx",
}  # fmt: skip
_BREAKING_SPACE = re.compile("[\0\t-\r\x1c- \x85\u2028\u2029]+")
_OPENINGS = {"tmx": ("<?xml", "<tmx", "<!DOCTYPE"), "jsonl": ('{"', '{ "')}


def read_corpus(settings: CorpusSettings, languages: Languages = (None, None)) -> tuple[list[str], list[str]]:
    """The source lines and the target lines, with single spaces. Pairs with an empty side are left to cleaning."""
    for path in settings.paths:
        require_file(path)
    if settings.file is None:
        source, target = (list(map(_one_line, read_lines(path))) for path in settings.paths)
        drop_blank_tail(source, len(target))
        drop_blank_tail(target, len(source))
        check_line_counts(settings.source, len(source), settings.target, len(target))
        return source, target
    with rereadable(settings.file) as path:
        kind = _detect_format(path) if settings.format == "auto" else settings.format
        if kind == "bars":
            pairs = read_bars(path, settings.columns)
        elif kind in ("tmx", "jsonl"):
            pairs = select_pairs(path, (read_tmx if kind == "tmx" else read_jsonl)(path), languages)
        else:
            pairs = read_table(path, kind, languages, settings.columns, settings.quoted)
    # Escapes can spell what the reader removes or composes, so the text is normalised again.
    return [_one_line(normalize(pair[0])) for pair in pairs], [_one_line(normalize(pair[1])) for pair in pairs]


def read_monolingual(paths: Sequence[Path]) -> list[str]:
    """The lines of several files, without the empty ones."""
    for path in paths:
        require_file(path)
    return [line for path in paths for line in map(_one_line, read_lines(path)) if line]


def _one_line(text: str) -> str:
    """No-break spaces and their like stay: whether they part two words is for the tokeniser, tags or links to say."""
    if text.isprintable() or text.isspace():
        return " ".join(text.split())
    return _BREAKING_SPACE.sub(" ", text).strip(" ")


def _detect_format(path: Path) -> str:
    """By the name, then by the first lines. What is left may be a table, with any separator."""
    if named := _FORMATS.get((content_suffixes(path) or [""])[-1].lower()):
        return named
    opening = read_opening(path).strip()
    lines = [line for line in opening.split("\n") if line.strip()]
    with_bars, with_tabs = (sum(mark in line for line in lines) for mark in (SEPARATOR, "\t"))
    otherwise = "bars" if 2 * with_bars > len(lines) and with_bars > with_tabs else "table"
    return next((kind for kind, openings in _OPENINGS.items() if opening.startswith(openings)), otherwise)
