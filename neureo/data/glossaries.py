"""Reads glossaries as translators' tools export them: tables with optional notes, and TBX (ISO 30042)."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.data.reader import read_opening, read_text, require_file, rereadable
from neureo.data.tables import read_table
from neureo.data.units import Languages, Pair, choose_sides
from neureo.data.xml import ENCODING, Element, parse_xml

_OPENINGS = ("<?xml", "<!DOCTYPE", "<martif", "<tbx")
_STATUSES = ("administrativeStatus", "normativeAuthorization", "usageStatus")
_DISCOURAGED = re.compile(r"deprecated|superseded|obsolete|forbidden|not ?recommended", re.IGNORECASE)


def read_glossary(path: Path, languages: Languages) -> list[tuple[str, str]]:
    """Returns each term with its translation. Terms that have none yet are left out, with a notice."""
    require_file(path)
    with rereadable(path) as file:
        if not (opening := read_opening(file).strip()):
            return []
        if opening.startswith(_OPENINGS):
            rows = list(_read_tbx(file, languages))
        else:
            rows = list(read_table(file, "csv" if ".csv" in path.suffixes else "tsv", languages, is_glossary=True))
    if lines := [line for line, term, translation in rows if not (term.strip() and translation.strip())]:
        notice(f"{path}: terms without a translation are skipped: {len(lines):,}, from line {lines[0]}.")
    return [(term, translation) for _, term, translation in rows if term.strip() and translation.strip()]


def _read_tbx(path: Path, languages: Languages) -> Iterator[Pair]:
    """Pairs each of a concept's source terms with its preferred target terms, or else with all that are admitted."""
    text = read_text(path, ENCODING)
    root = parse_xml(text, path)
    if root.name not in ("martif", "tbx"):
        raise InputError(path, None, f"starts with <{root.tag}>, so it is not TBX", "Export the terms as TBX or TSV")
    concepts = [(entry.start, _terms(entry, root)) for entry in root.descendants("termEntry", "conceptEntry")]
    if not concepts:
        return
    sides = choose_sides(path, list(dict.fromkeys(tuple(terms) for _, terms in concepts)), languages)
    line, done = 1, 0
    for start, terms in concepts:
        line, done = line + text.count("\n", done, start), start
        sources, targets = ([term for name in names for term in terms.get(name, ())] for names in sides)
        admitted = [(term, status) for term, status in targets if not _DISCOURAGED.search(status)]
        chosen = [term for term, status in admitted if "preferred" in status] or [term for term, _ in admitted]
        yield from ((line, source, target) for (source, _), target in product(sources, chosen or [""]))


def _terms(entry: Element, root: Element) -> dict[str, list[tuple[str, str]]]:
    """Returns a concept's terms with their status, by language. The file's own language comes first."""
    terms: dict[str, list[tuple[str, str]]] = {}
    for section in entry.descendants("langSet", "langSec"):
        for group in section.descendants("tig", "ntig", "termSec"):
            notes = group.descendants("termNote", *_STATUSES)
            status = " ".join(note.text for note in notes if note.get("type", note.name) in _STATUSES).lower()
            own = terms.setdefault(section.get("xml:lang", section.get("lang")).lower(), [])
            own += ((" ".join(term.text.split()), status) for term in group.descendants("term"))
    return dict(sorted(terms.items(), key=lambda item: item[0] != root.get("xml:lang").lower()))
