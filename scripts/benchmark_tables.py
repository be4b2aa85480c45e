"""Time aligning and phrase table building on the first pairs of a tokenised corpus.

    python scripts/benchmark_tables.py train.de.gz train.en.gz --pairs 10000 --pairs 80000 --memory 2G prune=true

Settings are those under `phrases`. Each step runs in a process of its own, so that the peaks of memory are apart.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from neureo.align.settings import AlignSettings
from neureo.align.shards import learned_aligner, stored_links
from neureo.cli.options import Memory, Overrides, Threads
from neureo.core.resources import limited_to
from neureo.data.config import parse_overrides, validated
from neureo.data.corpus import Corpus, Sentences
from neureo.data.layers import Layer
from neureo.data.reader import read_lines
from neureo.phrases.build import write_table
from neureo.phrases.settings import PhraseSettings
from neureo.phrases.table import PhraseTable

WARM_UP_PAIRS = 200


def align(folder: Path) -> None:
    corpus, work = Corpus.load(folder / "text"), folder / "aligning"
    links = stored_links(learned_aligner(corpus, AlignSettings(), work), corpus, work)
    replace(corpus, links=links).save(folder / "aligned")


def build(settings: PhraseSettings, folder: Path) -> None:
    write_table(folder / "table", Corpus.load(folder / "aligned"), settings, folder / "building")


def measure(step: Callable[[Path], None], folder: Path, memory: str | None, threads: int | None) -> list[float]:
    with limited_to(memory, threads):
        step(folder / "warm-up")  # so that compilation is not timed
        cpu, wall = time.process_time(), time.perf_counter()
        step(folder)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [time.process_time() - cpu, time.perf_counter() - wall, peak / 1e9]


def store(files: list[Path], pairs: int | None, folder: Path) -> None:
    source, target = (Layer.of(map(str.split, islice(read_lines(file), pairs))) for file in files)
    corpus = Corpus(Sentences({"words": source}), target)
    corpus.save(folder / "text")
    corpus.part(range(min(WARM_UP_PAIRS, len(corpus)))).save(folder / "warm-up" / "text")
    print(f"\n{len(corpus):,} pairs, {source.token_count:,} source words")


def main(
    source: Path,
    target: Path,
    overrides: Overrides = None,
    pairs: Annotated[list[int] | None, typer.Option(min=1, help="Sizes to try. Default: the whole corpus.")] = None,
    memory: Memory = None,
    threads: Threads = None,
    scratch: Annotated[Path | None, typer.Option(help="A folder for the shards and the table.")] = None,
) -> None:
    settings = validated(PhraseSettings, parse_overrides(overrides or []))
    for count in pairs or [None]:
        with tempfile.TemporaryDirectory(dir=scratch) as name:
            folder = Path(name)
            store([source, target], count, folder)
            for title, step in (("aligning", align), ("table", partial(build, settings))):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    cpu, wall, peak = pool.submit(measure, step, folder, memory, threads).result()
                print(f"{title}: {cpu:.1f} CPU-seconds, {wall:.1f} seconds, {peak:.2f} GB of memory", flush=True)
            work = sum(file.stat().st_size for file in (folder / "building").rglob("*"))
            size, entries = (folder / "table").stat().st_size, len(PhraseTable.load(folder / "table"))
            print(f"{entries:,} phrase pairs in {size / 1e9:.3f} GB, after {work / 1e9:.2f} GB of work files")


if __name__ == "__main__":
    typer.run(main)
