"""Reads and writes language models in other tools' formats: ARPA, and KenLM's binary files."""

from collections.abc import Callable
from pathlib import Path

from neureo.data.fields import first_bytes, spellings_of
from neureo.lm.arpa import read_arpa, write_arpa
from neureo.lm.kenlm.file import MAGIC, TRIE, BinaryFile
from neureo.lm.kenlm.probing import read_probing, write_probing
from neureo.lm.kenlm.trie import convert_trie, list_ngrams
from neureo.lm.table import LmTable

MOST_IN_SLOTS = 2**23  # n-grams of a trie, which is expanded each time that it is loaded


def read_lm(path: Path) -> LmTable:
    """Reads an ARPA file or a binary KenLM model, which it tells apart by their content."""
    if first_bytes(path, len(MAGIC)) != MAGIC:
        return LmTable.from_ngrams(read_arpa(path))
    file = BinaryFile(path)
    if file.kind < TRIE:
        return read_probing(file)
    return LmTable.from_ngrams(list_ngrams(file)) if sum(file.counts) <= MOST_IN_SLOTS else convert_trie(file)


def write_lm(lm: LmTable, stem: Path, spell: Callable[[str], str]) -> Path:
    """Write an ARPA file, or a probing file if the model came from one, and return its name."""
    path = stem.with_name(stem.name + (".blm" if lm.is_hashed else ".arpa.gz"))
    if lm.is_hashed:
        write_probing(lm, spellings_of(lm.vocabulary, spell), path)
    else:
        write_arpa(lm.to_ngrams(), path, spell)
    return path
