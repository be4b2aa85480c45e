"""Synonyms from a WordNet database on this machine. Only its index and exception files are read."""

import os
import re
from pathlib import Path

from neureo.core.errors import InputError
from neureo.data.reader import read_lines

_USUAL_FOLDERS = ("/usr/share/wordnet", "/usr/local/WordNet-3.0/dict", "~/nltk_data/corpora/wordnet")
# For each part of speech, regular endings and what replaces them in the base form.
_ENDINGS = {
    "noun": "s> ses>s xes>x zes>z ches>ch shes>sh men>man ies>y",
    "verb": "s> ies>y es>e es> ed>e ed> ing>e ing>",
    "adj": "er> est> er>e est>e",
    "adv": "",
}


class WordNet:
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
    """The database that WordNet's own variable WNSEARCHDIR names (empty for none), else one in a usual place."""
    if (named := os.environ.get("WNSEARCHDIR")) is not None:
        return WordNet(Path(named)) if named else None
    folders = (Path(os.path.expanduser(folder)) for folder in _USUAL_FOLDERS)  # noqa: PTH111 (needs no home folder)
    return next((WordNet(folder) for folder in folders if (folder / "index.noun").is_file()), None)


def _regular_bases(word: str, part: str) -> list[str]:
    rules = (rule.split(">") for rule in _ENDINGS[part].split())
    return [word.removesuffix(ending) + base for ending, base in rules if word.endswith(ending)]
