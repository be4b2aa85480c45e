"""Parallel and monolingual corpora, whatever their format, as lines of raw text."""

from collections.abc import Sequence
from pathlib import Path

from neureo.text.corpora.jsonl import read_jsonl
from neureo.text.corpora.tmx import read_tmx
from neureo.text.corpora.tsv import read_tsv
from neureo.text.corpora.units import Languages, select_pairs
from neureo.text.languages import content_suffixes
from neureo.text.reader import normalize, read_lines, require_file
from neureo.text.settings import CorpusSettings
from neureo.text.tokenized import check_line_counts, drop_blank_tail

_FORMATS = {"tsv": "tsv", "tab": "tsv", "jsonl": "jsonl", "json": "jsonl", "ndjson": "jsonl", "tmx": "tmx"}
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
    kind = _detect_format(settings.file) if settings.format == "auto" else settings.format
    if kind == "tsv":
        pairs = read_tsv(settings.file, languages, settings.columns, settings.quoted)
    else:
        pairs = select_pairs(settings.file, (read_tmx if kind == "tmx" else read_jsonl)(settings.file), languages)
    # Escapes can spell what the reader removes or composes, so the text is normalised again.
    return [_one_line(normalize(pair[0])) for pair in pairs], [_one_line(normalize(pair[1])) for pair in pairs]


def read_corpora(corpora: Sequence[CorpusSettings], languages: Languages = (None, None)) -> tuple[list[str], list[str]]:
    """Several corpora, one after the other."""
    for path in (path for corpus in corpora for path in corpus.paths):
        require_file(path)
    sides = [read_corpus(corpus, languages) for corpus in corpora]
    return [line for source, _ in sides for line in source], [line for _, target in sides for line in target]


def read_monolingual(paths: Sequence[Path]) -> list[str]:
    """The lines of several files, without the empty ones."""
    for path in paths:
        require_file(path)
    return [line for path in paths for line in map(_one_line, read_lines(path)) if line]


def _one_line(text: str) -> str:
    return " ".join(text.replace("\0", " ").split())


def _detect_format(path: Path) -> str:
    if named := _FORMATS.get((content_suffixes(path) or [""])[-1].lower()):
        return named
    first = next((line.strip() for line in read_lines(path) if line.strip()), "")
    return next((kind for kind, openings in _OPENINGS.items() if first.startswith(openings)), "tsv")
