"""Aligns a stored corpus of any size shard by shard, so that cores and ranks share the work and a stop loses little."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from neureo.align.aligner import Aligner, report_overlong
from neureo.align.settings import AlignSettings
from neureo.align.similarities import Similarities
from neureo.core.arrays import Ragged
from neureo.core.resources import spare_memory
from neureo.core.sharding import run_shards
from neureo.data.corpus import Corpus
from neureo.data.layers import RowWriter, map_rows

ALIGNER = "aligner"
SHARD_WORDS = 2**17
JOINED_SHARD_WORDS = 2**22  # the student takes pairs of like shape together, which are few in a small shard

_LINKS, _STUDENT = "links", "student"
_SHARD_MEMORY = 2**26


def learned_aligner(corpus: Corpus, settings: AlignSettings, work: Path) -> Path:
    """Returns the file of an aligner for the corpus, which is trained only if `work` does not hold it yet."""
    if not (work / ALIGNER).is_file():
        Aligner.learn(corpus.words, corpus.target, settings).save(work / ALIGNER)
        corpus.release_pages()
    return work / ALIGNER


def stored_links(aligner: Path, corpus: Corpus, work: Path) -> Ragged:
    """Aligns a corpus by a saved aligner's HMM, and maps the alignment from `work`."""
    linker, workers = _ShardAligner(aligner.absolute(), corpus), max(spare_memory() // _SHARD_MEMORY, 1)
    return _in_shards(linker, corpus, SHARD_WORDS, workers, work)


def joined_links(aligner: Path, corpus: Corpus, similarities: Path, device: Callable[[], str], work: Path) -> Ragged:
    """Aligns a corpus by the HMM and an encoder's similarities together. Each rank calls `device` for its own."""
    student = work.absolute() / _STUDENT
    linker = _StudentAligner(aligner.absolute(), corpus, similarities.absolute(), device, student)
    if linker.joiner.needs_student and not student.is_file():
        linker.joiner.teach(student)
    return _in_shards(linker, corpus, JOINED_SHARD_WORDS, 1, work)  # one shard keeps all cores busy


def _in_shards(linker: Callable[[range, Path], None], corpus: Corpus, words: int, workers: int, work: Path) -> Ragged:
    report_overlong(corpus.words, corpus.target)
    folders = run_shards(linker, corpus.shards(words), work / "shards", "Aligning", workers=workers)
    links = RowWriter(work, _LINKS)
    for folder in folders:
        links.add(map_rows(folder, _LINKS, (2,)))
    return map_rows(work, _LINKS, (2,))


class _ShardAligner:
    """Aligns a shard by the HMM. Threads share one, and each rank makes its own from the files."""

    def __init__(self, aligner: Path, corpus: Corpus) -> None:
        self._path, self._corpus, self._aligner = aligner, corpus, Aligner.load(aligner)
        self._model, self._sides = self._aligner.prepare(
            (side.values, side.ids) for side in (corpus.words, corpus.target)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _ShardAligner, (self._path, self._corpus)

    def __call__(self, rows: range, out: Path) -> None:
        part = self._corpus.part(rows)
        sides = self._sides[0]._replace(forms=part.words.ids), self._sides[1]._replace(forms=part.target.ids)
        RowWriter(out, _LINKS).add(self._aligner.links_of(self._model, sides))
        self._corpus.release_pages()


class _StudentAligner:
    def __init__(
        self, aligner: Path, corpus: Corpus, similarities: Path, device: Callable[[], str], student: Path
    ) -> None:
        from neureo.align.student import Joiner  # imports PyTorch

        self._arguments, self._corpus, self._student = (aligner, corpus, similarities, device, student), corpus, student
        self.joiner = Joiner(Aligner.load(aligner), corpus, Similarities.load(similarities), device())

    def __reduce__(self) -> tuple[Any, ...]:
        return _StudentAligner, self._arguments

    def __call__(self, rows: range, out: Path) -> None:
        RowWriter(out, _LINKS).add(self.joiner.links(rows, self._student))
        self._corpus.release_pages()
