"""What `neureo align` does with its files."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from sys import intern
from typing import Any, NamedTuple

import xxhash

from neureo.align.aligner import Aligner, train_aligner
from neureo.align.error_rate import alignment_error, long_jump_accuracy, read_gold
from neureo.align.settings import AlignSettings
from neureo.align.similarities import Similarities, compare_words
from neureo.align.words import Text
from neureo.configfile import validated
from neureo.console import notice, status
from neureo.corpus.links import format_links
from neureo.errors import NeureoError
from neureo.files.parallel import read_corpus
from neureo.files.reader import assume_encoding
from neureo.ragged import Ragged
from neureo.resources import default_threads
from neureo.search.hardware import choose_device
from neureo.sharding import from_first_rank, rank
from neureo.text.prepared import split_tokens
from neureo.text.settings import CorpusSettings

Gold = tuple[Ragged, Ragged]


class AlignJob(NamedTuple):
    source: Path
    target: Path | None  # None if `source` holds both sides
    overrides: dict[str, Any]
    save: Path | None
    model: Path | None
    gold: Path | None
    work: Path | None
    device: str | None
    threads: int | None
    encoding: str | None


def run_align(job: AlignJob) -> Iterator[str]:
    """Each pair's links. Under torchrun all ranks run the encoder, and the first does the rest."""
    settings, aligner = _settings_and_aligner(job)
    device = choose_device(job.device) if settings.encoder else "cpu"
    source, target, gold = next(from_first_rank(lambda: map(_read, [job], [aligner])))
    with _work_folder(job.work, settings, source, target) as work:
        similarities = None
        if settings.encoder:
            similarities = compare_words(source, target, settings, aligner is None, device, work, shared=True)
        if rank() > 0:
            return
        threads = job.threads or default_threads()
        if aligner:
            links = aligner.align(source, target, similarities, device, threads)
        else:
            aligner, links = train_aligner(source, target, settings, similarities, device, threads)
        if job.save:
            aligner.save(job.save)
    if gold:
        _report(links, gold, source, similarities)
    for row in links.rows():
        yield format_links(row.tolist())


def _settings_and_aligner(job: AlignJob) -> tuple[AlignSettings, Aligner | None]:
    settings = validated(AlignSettings, job.overrides)
    if job.save and job.save.is_dir():
        raise NeureoError(f"{job.save} is a folder. Give --save the name of a file.")
    aligner = None
    if job.model:
        if job.save or set(job.overrides) - {"symmetrization", "encoder", "encoder_layer"}:
            raise NeureoError("With --model nothing is trained. Leave out --save and the training settings.")
        aligner = Aligner.load(job.model)
        settings = aligner.settings.model_copy(update={name: getattr(settings, name) for name in job.overrides})
    if settings.encoder and Path(settings.encoder).is_dir():  # so that a saved aligner finds it from anywhere
        settings = settings.model_copy(update={"encoder": str(Path(settings.encoder).absolute())})
    return settings, aligner and replace(aligner, settings=settings)


def _read(job: AlignJob, aligner: Aligner | None) -> tuple[Text, Text, Gold | None]:
    split = aligner.split if aligner else split_tokens
    files = CorpusSettings(source=job.source, target=job.target) if job.target else CorpusSettings(file=job.source)
    with assume_encoding(job.encoding):
        source, target = ([list(map(intern, split(line))) for line in side] for side in read_corpus(files))
        return source, target, read_gold(job.gold, source, target, job.source) if job.gold else None


@contextmanager
def _work_folder(given: Path | None, settings: AlignSettings, source: Text, target: Text) -> Iterator[Path | None]:
    """Without a given one, a folder in the user's cache, which the same command finds again and success removes."""
    if given or not settings.encoder:
        yield given
        return
    digest = xxhash.xxh3_64(settings.encoder_alone.model_dump_json().encode())
    for words in chain(source, target):
        digest.update(" ".join(words).encode(errors="replace"))
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = cache / "neureo" / f"align-{digest.hexdigest()}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        notice(f"This run cannot be resumed, since the cache cannot be written ({error}). Give --work a folder.")
        yield None
        return
    yield folder
    if rank() == 0:
        shutil.rmtree(folder, ignore_errors=True)


def _report(links: Ragged, gold: Gold, source: Text, similarities: Similarities | None) -> None:
    status("AER {aer:.1f}, precision {precision:.1f}, recall {recall:.1f}".format(**alignment_error(links, *gold)))
    jumps = long_jump_accuracy(links, gold[1], list(map(len, source)))
    status("Long jumps: {right} of {wanted} right, precision {precision:.1f}, recall {recall:.1f}".format(**jumps))
    count = gold[1].row_count
    if similarities is not None and len(similarities.sentences) < len(source):
        status(f"The encoder read {(similarities.sentences < count).sum():,} of these {count:,} pairs")
