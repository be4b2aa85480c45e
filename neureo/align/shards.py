"""Aligning a stored corpus of any size: shard by shard, so that cores and ranks share it and a stop loses little."""

from pathlib import Path
from typing import Any

from neureo.align.aligner import Aligner, report_overlong
from neureo.align.settings import AlignSettings
from neureo.corpus.corpus import Corpus
from neureo.corpus.rows import RowWriter, map_rows
from neureo.corpus.runner import run_shards
from neureo.ragged import Ragged
from neureo.resources import spare_memory

ALIGNER = "aligner"
SHARD_WORDS = 2**17

_LINKS = "links"
_SHARD_MEMORY = 2**26


def learned_aligner(corpus: Corpus, settings: AlignSettings, work: Path) -> Path:
    """The file of an aligner for the corpus. It is learned only if `work` does not hold it yet."""
    if not (work / ALIGNER).is_file():
        Aligner.learn(corpus.words, corpus.target, settings).save(work / ALIGNER)
        corpus.release_pages()
    return work / ALIGNER


def stored_links(aligner: Path, corpus: Corpus, work: Path) -> Ragged:
    """The links of a saved aligner's HMM, mapped from `work`."""
    report_overlong(corpus.words, corpus.target)
    linker, workers = _Linker(aligner, corpus), max(spare_memory() // _SHARD_MEMORY, 1)
    folders = run_shards(linker, corpus.shards(SHARD_WORDS), work / "shards", "Aligning", workers=workers)
    links = RowWriter(work, _LINKS)
    for folder in folders:
        links.add(map_rows(folder, _LINKS, (2,)))
    return map_rows(work, _LINKS, (2,))


class _Linker:
    """Threads share one, and each rank makes its own from the files."""

    def __init__(self, aligner: Path, corpus: Corpus) -> None:
        self._path, self._corpus, self._aligner = aligner.absolute(), corpus, Aligner.load(aligner)
        self._model, self._sides = self._aligner.prepare(
            (side.values, side.ids) for side in (corpus.words, corpus.target)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _Linker, (self._path, self._corpus)

    def __call__(self, rows: range, out: Path) -> None:
        part = self._corpus.part(rows)
        sides = self._sides[0]._replace(forms=part.words.ids), self._sides[1]._replace(forms=part.target.ids)
        RowWriter(out, _LINKS).add(self._aligner.links_of(self._model, sides))
        self._corpus.release_pages()
