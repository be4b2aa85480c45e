"""Reads, aligns and prints the parallel text of `neureo align`."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from neureo.align.aligner import Aligner
from neureo.align.error_rate import alignment_error, long_jump_accuracy, read_gold
from neureo.align.settings import AlignSettings
from neureo.align.shards import ALIGNER, joined_links, learned_aligner, stored_links
from neureo.align.similarities import Similarities, compare_words
from neureo.core.arrays import Ragged
from neureo.core.console import notice, status, tracked
from neureo.core.errors import NeureoError
from neureo.core.sharding import other_ranks_waiting, rank, world_size
from neureo.core.storage import file_digest, release_pages
from neureo.data.alignments import format_links
from neureo.data.cache import on_first_rank
from neureo.data.config import validated
from neureo.data.corpus import Corpus, Sentences, save_joined
from neureo.data.layers import Layer, row_ranges, sliced
from neureo.data.parallel import stream_pairs
from neureo.data.reader import assume_encoding
from neureo.search.hardware import choose_device
from neureo.text.characters import lacks_spaces
from neureo.text.escapes import split_tokens
from neureo.text.settings import CorpusSettings

Gold = tuple[Ragged, Ragged]

_PART_PAIRS, _SAMPLED_LINES = 2**13, 1000
_LONGEST_MEAN_WORD = 10
_SIMILARITIES = "similarities"


class AlignJob(NamedTuple):
    source: Path
    target: Path | None  # None if `source` holds both sides
    overrides: dict[str, Any]
    save: Path | None
    model: Path | None
    gold: Path | None
    work: Path | None
    device: str | None
    encoding: str | None


def run_align(job: AlignJob) -> None:
    """Print the word alignment. Under torchrun the first rank reads and prints, and all share the work between."""
    settings, aligner = _settings_and_aligner(job)
    if job.work:
        job.work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="neureo-", dir=job.work, ignore_cleanup_errors=True) as scratch:
        text = Path(scratch).absolute() / "text"
        digest, gold = on_first_rank(lambda: _read(job, aligner, text))
        origin = f"{digest} {settings.model_dump_json()} {job.model and file_digest(job.model)}"
        work = (job.work or Path(scratch)) / f"links-{xxhash.xxh3_64_hexdigest(origin.encode())}"
        with _cached_work(settings, digest) if settings.encoder and not job.work else nullcontext(job.work) as parts:
            similarities = _compared(job, settings, aligner, text, parts) if settings.encoder else None
            on_first_rank(lambda: _align(job, settings, aligner, Corpus.load(text), similarities, work, gold))
        if rank() == 0:
            shutil.rmtree(work, ignore_errors=True)


def _compared(
    job: AlignJob, settings: AlignSettings, aligner: Aligner | None, text: Path, parts: Path | None
) -> Similarities:
    device, commit = choose_device(job.device), aligner.encoder_commit if aligner else None
    source, target = on_first_rank(lambda: _sides(Corpus.load(text)))
    return compare_words(source, target, settings, not aligner, device, parts, shared=True, commit=commit)


def _align(
    job: AlignJob,
    settings: AlignSettings,
    aligner: Aligner | None,
    corpus: Corpus,
    similarities: Similarities | None,
    work: Path,
    gold: Gold | None,
) -> None:
    if aligner:
        aligner.save(work / ALIGNER)  # with the settings of this run
    file = learned_aligner(corpus, settings, work)
    if job.save:
        Aligner.load(file).save(job.save)
    # Other machines cannot see this one's temporary folder.
    with other_ranks_waiting() if job.work or os.environ.get("GROUP_WORLD_SIZE") == "1" else nullcontext():
        if similarities is None:
            links = stored_links(file, corpus, work)
        else:
            similarities.save(work / _SIMILARITIES)
            links = joined_links(file, corpus, work / _SIMILARITIES, partial(choose_device, job.device), work)
    _show(links, gold, corpus.words, similarities)


def _settings_and_aligner(job: AlignJob) -> tuple[AlignSettings, Aligner | None]:
    settings = validated(AlignSettings, job.overrides)
    if job.save and job.save.is_dir():
        raise NeureoError(f"{job.save} is a folder. Give --save the name of a file.")
    aligner = None
    if job.model:
        if job.save or set(job.overrides) - {"symmetrization", "encoder", "encoder_layer"}:
            raise NeureoError("With --model nothing is trained. Leave out --save and the training settings.")
        aligner = Aligner.load(job.model)
        if settings.encoder not in (None, aligner.settings.encoder):
            aligner = replace(aligner, encoder_commit=None)
        settings = aligner.settings.model_copy(update={name: getattr(settings, name) for name in job.overrides})
    if settings.encoder and Path(settings.encoder).is_dir():  # so that a saved aligner finds it from anywhere
        settings = settings.model_copy(update={"encoder": str(Path(settings.encoder).absolute())})
    return settings, aligner and replace(aligner, settings=settings)


def _read(job: AlignJob, aligner: Aligner | None, folder: Path) -> tuple[str, Gold | None]:
    """Store the text as a corpus. Return its hash, and the gold alignment."""
    split, digest = aligner.split if aligner else split_tokens, xxhash.xxh3_64()
    files = CorpusSettings(source=job.source, target=job.target) if job.target else CorpusSettings(file=job.source)

    def parts() -> Iterator[Corpus]:
        pairs = tracked(stream_pairs(files), "Reading", unit="pair")
        while part := list(islice(pairs, _PART_PAIRS)):
            _, source, target = zip(*part, strict=True)
            digest.update("\n".join(source + target).encode(errors="replace"))
            yield Corpus(Sentences({"words": Layer.of(map(split, source))}), map(split, target))

    with assume_encoding(job.encoding):
        save_joined(folder, parts())
        corpus = Corpus.load(folder)
        gold = read_gold(job.gold, corpus.words, corpus.target, job.source) if job.gold else None
    _report_unsplit("source", corpus.words, corpus.target)
    _report_unsplit("target", corpus.target, corpus.words)
    return digest.hexdigest(), gold


def _report_unsplit(name: str, side: Layer, other: Layer) -> None:
    sample = side[:: len(side) // _SAMPLED_LINES + 1]
    lines = list(map("".join, sample))
    has_few_words = 2 * side.token_count < other.token_count
    if lacks_spaces(lines) and (has_few_words or sum(map(len, lines)) > _LONGEST_MEAN_WORD * sample.token_count):
        notice(
            f"The {name} text is in a script without spaces, and seems not to be tokenised: whatever stands between "
            "two spaces is aligned as one word. Segment it into words first."
        )


def _sides(corpus: Corpus) -> list[Layer]:
    """Return both sides in a form that can be sent to other machines."""
    return [Layer(side.ids, side.values) if world_size() > 1 else side for side in (corpus.words, corpus.target)]


@contextmanager
def _cached_work(settings: AlignSettings, digest: str) -> Iterator[Path | None]:
    """Yield a folder in the user's cache, which the same command finds again and success removes."""
    name = xxhash.xxh3_64_hexdigest(f"{digest} {settings.encoder_alone.model_dump_json()}".encode())
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = cache / "neureo" / f"align-{name}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        notice(f"This run cannot be resumed, since the cache cannot be written ({error}). Give --work a folder.")
        yield None
        return
    yield folder
    if rank() == 0:
        shutil.rmtree(folder, ignore_errors=True)


def _show(links: Ragged, gold: Gold | None, source: Layer, similarities: Similarities | None) -> None:
    if gold:
        _report(links, gold, source, similarities)
    for rows in row_ranges(links.offsets):
        print("\n".join(format_links(row.tolist()) for row in sliced(links, rows.start, rows.stop).rows()))
        release_pages(links.values)


def _report(links: Ragged, gold: Gold, source: Layer, similarities: Similarities | None) -> None:
    status("AER {aer:.1f}, precision {precision:.1f}, recall {recall:.1f}".format(**alignment_error(links, *gold)))
    jumps = long_jump_accuracy(links, gold[1], source.lengths.tolist())
    status("Long jumps: {right} of {wanted} right, precision {precision:.1f}, recall {recall:.1f}".format(**jumps))
    count = gold[1].row_count
    if similarities is not None and len(similarities.sentences) < len(source):
        status(f"The encoder read {(similarities.sentences < count).sum():,} of these {count:,} pairs")
