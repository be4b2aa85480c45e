"""A glossary: terms whose translation is forced wherever they occur."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import regex

from neureo.core.errors import NeureoError
from neureo.data.glossaries import read_glossary
from neureo.data.units import Languages
from neureo.text.characters import UNSPACED, is_unspaced, normalize
from neureo.text.escapes import unescape
from neureo.text.pipeline import TextPipeline
from neureo.text.quotes import plain_quotes

# Terms are compared in these units, which do not depend on how a tokeniser treats a term's context.
_ATOM = regex.compile(rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED}]+|{UNSPACED}\p{{M}}*|\S", regex.V1)


class Match(NamedTuple):
    """An occurrence of a term. Positions count characters, as `Tokens.ends` does."""

    start: int
    end: int
    translations: list[str]


def glossary_pairs(
    terms: str | PathLike[str] | Mapping[str, str], languages: Languages = (None, None)
) -> list[tuple[str, str]]:
    """Read the terms of a file or a mapping. `languages` pick a file's columns, if its header names them."""
    if not isinstance(terms, Mapping):
        return read_glossary(Path(terms), languages)
    for term, translation in terms.items():
        if not all(isinstance(text, str) and normalize(text).strip() for text in (term, translation)):
            raise NeureoError(f"The glossary maps {term!r} to {translation!r}. Give words for both.")
    return list(terms.items())


class Glossary:
    """Finds terms in tokenised text, however the tokeniser has cut them."""

    def __init__(self, pairs: Iterable[tuple[str, str]], text: TextPipeline) -> None:
        self._text = text
        # By the folded term: each of its spellings, with its translations.
        self._terms: defaultdict[tuple[str, ...], dict[str, list[str]]] = defaultdict(dict)
        self._lengths: defaultdict[str, set[int]] = defaultdict(set)  # of the terms that start with an atom
        for term, translation in pairs:
            if atoms := [atom for token in text.tokenize(unescape(term)) for atom in _ATOM.findall(token)]:
                key = tuple(map(text.folded, atoms))
                translations = self._terms[key].setdefault(_spelling(atoms), [])
                if (tidy := " ".join(filter(None, regex.split(r"[ \t\r\n]", translation)))) not in translations:
                    translations.append(normalize(tidy))
                self._lengths[key[0]].add(len(key))

    def matches(self, tokens: Sequence[str], may_cut: bool) -> list[Match]:
        """Find all occurrences, longest first. They are whole tokens, unless a run without spaces may be cut."""
        atoms: list[str] = []
        places, edges, offset = [], {0}, 0
        for token in tokens:
            for atom in _ATOM.finditer(token):
                places.append((offset + atom.start(), offset + atom.end()))
                atoms.append(atom[0])
                # The stop that a tokeniser took for an abbreviation's may follow a term.
                if may_cut and (is_unspaced(atom[0]) or token[atom.end() :] == "."):
                    edges.update(places[-1] if is_unspaced(atom[0]) else places[-1][1:])
            offset += len(token)
            edges.add(offset)
        found = [
            Match(places[first][0], places[last - 1][1], translations)
            for first, last, translations in self._occurrences(atoms)
            if places[first][0] in edges and places[last - 1][1] in edges
        ]
        return sorted(found, key=lambda match: (match.start - match.end, match.start))

    def _occurrences(self, atoms: list[str]) -> Iterator[tuple[int, int, list[str]]]:
        folded = list(map(self._text.folded, atoms))
        for first, atom in enumerate(folded):
            for last in (first + length for length in self._lengths.get(atom, ()) if first + length <= len(atoms)):
                spellings = self._terms.get(tuple(folded[first:last]))
                if spellings and (translations := self._fitting(spellings, _spelling(atoms[first:last]))):
                    yield first, last, translations

    def _fitting(self, spellings: dict[str, list[str]], written: str) -> list[str] | None:
        """Choose the spelling of a term that fits the text, which must have its capitals: `Apple` is not `apple`."""
        if written in spellings:
            return spellings[written]
        for spelling in sorted(spellings):  # capitals sort first
            lost = any(ours.isupper() and theirs.islower() for ours, theirs in zip(spelling, written, strict=False))
            if not lost or self._text.is_lowercase:
                return spellings[spelling]
        return None


def _spelling(atoms: Iterable[str]) -> str:
    return " ".join(map(plain_quotes, atoms))
