"""METEOR (Banerjee and Lavie 2005): words matched exactly, by stem and by synonym, with a penalty for fragments."""

import os
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import snowballstemmer

from neureo.core.errors import InputError
from neureo.data.reader import read_lines
from neureo.evaluation.measurement import Measurement, ratio

_USUAL_FOLDERS = ("/usr/share/wordnet", "/usr/local/WordNet-3.0/dict", "~/nltk_data/corpora/wordnet")
# For each part of speech, regular endings and what replaces them in the base form.
_ENDINGS = {
    "noun": "s> ses>s xes>x zes>z ches>ch shes>sh men>man ies>y",
    "verb": "s> ies>y es>e es> ed>e ed> ing>e ing>",
    "adj": "er> est> er>e est>e",
    "adv": "",
}

Senses = Callable[[str], frozenset[str]]  # two words match if they share one

_PRECISION_WEIGHT, _PENALTY_EXPONENT, _MAX_PENALTY = 0.9, 3, 0.5
_STEMMERS = {
    "ar": "arabic", "ca": "catalan", "da": "danish", "de": "german", "el": "greek", "en": "english", "es": "spanish",
    "eu": "basque", "fi": "finnish", "fr": "french", "ga": "irish", "hi": "hindi", "hu": "hungarian", "hy": "armenian",
    "id": "indonesian", "it": "italian", "lt": "lithuanian", "nb": "norwegian", "ne": "nepali", "nl": "dutch",
    "no": "norwegian", "pt": "portuguese", "ro": "romanian", "ru": "russian", "sr": "serbian", "sv": "swedish",
    "ta": "tamil", "tr": "turkish", "yi": "yiddish",
}  # fmt: skip


class WordNet:
    """The synonyms of a WordNet database on this machine. Only its index and exception files are read."""

    def __init__(self, folder: Path) -> None:
        self.version = "unknown"
        self._synsets: dict[tuple[str, str], list[str]] = {}  # by part of speech and base form
        self._irregular: dict[tuple[str, str], list[str]] = {}
        for part in _ENDINGS:
            self._read_index(folder / f"index.{part}", part)
            for form, *bases in filter(None, map(str.split, read_lines(folder / f"{part}.exc"))):
                self._irregular[part, form] = bases

    def senses(self, word: str) -> frozenset[str]:
        """The synsets of every base form that the word may have."""
        return frozenset(
            f"{part} {synset}"
            for part in _ENDINGS
            for base in [word, *(self._irregular.get((part, word)) or _regular_bases(word, part))]
            for synset in self._synsets.get((part, base), ())
        )

    def _read_index(self, path: Path, part: str) -> None:
        for number, line in enumerate(read_lines(path), 1):
            fields = line.split()
            if line.startswith(" ") or not fields:  # the licence
                if version := re.search(r"WordNet (\d+\.\d+)", line):
                    self.version = version[1]
            elif len(fields) > 3 and fields[2].isdecimal():
                self._synsets[part, fields[0]] = fields[-int(fields[2]) :]
            else:
                raise InputError(path, number, "is not a line of a WordNet index", "Install WordNet again")


def find_wordnet() -> WordNet | None:
    """Open the database that WordNet's own variable WNSEARCHDIR names (empty for none), or one in a usual place."""
    if (named := os.environ.get("WNSEARCHDIR")) is not None:
        return WordNet(Path(named)) if named else None
    folders = (Path(os.path.expanduser(folder)) for folder in _USUAL_FOLDERS)  # noqa: PTH111 (needs no home folder)
    return next((WordNet(folder) for folder in folders if (folder / "index.noun").is_file()), None)


def _regular_bases(word: str, part: str) -> list[str]:
    rules = (rule.split(">") for rule in _ENDINGS[part].split())
    return [word.removesuffix(ending) + base for ending, base in rules if word.endswith(ending)]


class Meteor:
    def __init__(self, language: str) -> None:
        """Choose the stages. Stems need a language that Snowball knows; synonyms need English and WordNet."""
        self._stages: dict[str, Senses] = {"exact": cache(lambda word: frozenset([word]))}
        if language in _STEMMERS:
            stem = snowballstemmer.stemmer(_STEMMERS[language]).stemWord
            self._stages[f"stem({language})"] = cache(lambda word: frozenset([stem(word)]))
        if language == "en" and (wordnet := find_wordnet()):
            self._stages[f"synonym(wordnet-{wordnet.version})"] = cache(wordnet.senses)

    def measure(self, outputs: Sequence[Sequence[str]], references: Sequence[Sequence[Sequence[str]]]) -> Measurement:
        """Score words, as [sentence][word] and [sentence][reference][word]. Each sentence takes its best reference."""
        rows = []
        for output, alternatives in zip(outputs, references, strict=True):
            statistics = np.array([self._statistics(output, reference) for reference in alternatives], np.float64)
            rows.append(statistics[_formula(statistics).argmax()] if len(statistics) > 1 else statistics[0])
        signature = (
            f"nrefs:{max(map(len, references))}|case:lc|match:{'+'.join(self._stages)}"
            f"|alpha:{_PRECISION_WEIGHT}|beta:{_PENALTY_EXPONENT}|gamma:{_MAX_PENALTY}"
        )
        return Measurement(np.array(rows), _formula, signature)

    def _statistics(self, output: Sequence[str], reference: Sequence[str]) -> tuple[int, int, int, int]:
        partners: dict[int, int] = {}  # output position -> reference position
        for senses in self._stages.values():
            _match([senses(word.lower()) for word in output], [senses(word.lower()) for word in reference], partners)
        chunks = sum(partners.get(position - 1) != partner - 1 for position, partner in partners.items())
        return len(partners), chunks, len(output), len(reference)


def _match(output: list[frozenset[str]], reference: list[frozenset[str]], partners: dict[int, int]) -> None:
    """Pair up the words that are still free: the longest runs first, which leaves few chunks, then the nearest."""
    taken = set(partners.values())
    places: dict[str, list[int]] = {}
    for place, senses in enumerate(reference):
        for sense in senses if place not in taken else ():
            places.setdefault(sense, []).append(place)
    pairs = {
        (position, place)
        for position, senses in enumerate(output)
        if position not in partners
        for sense in senses
        for place in places.get(sense, ())
    }
    runs = _run_lengths(pairs | set(partners.items()))
    for position, place in sorted(pairs, key=lambda pair: (-runs[pair], abs(pair[0] - pair[1]), pair)):
        if position not in partners and place not in taken:
            partners[position] = place
            taken.add(place)


def _run_lengths(pairs: set[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """For each pair, the length of the diagonal of neighbouring pairs on which it lies."""
    lengths = {}
    for position, place in pairs:
        if (position - 1, place - 1) not in pairs:
            length = 1
            while (position + length, place + length) in pairs:
                length += 1
            lengths.update({(position + step, place + step): length for step in range(length)})
    return lengths


def _formula(totals: np.ndarray) -> np.ndarray:
    matches, chunks, output_length, reference_length = np.moveaxis(totals, -1, 0)
    mean = ratio(matches, _PRECISION_WEIGHT * reference_length + (1 - _PRECISION_WEIGHT) * output_length)
    return 100 * mean * (1 - _MAX_PENALTY * ratio(chunks, matches) ** _PENALTY_EXPONENT)
