"""Time phrase table building on a corpus, and on synthetic corpora several times its size.

    python scripts/benchmark_tables.py train.de.gz train.en.gz train.links.gz --scale 1 --scale 10

Each added copy of the corpus gives new spellings to a random half of the words outside the hundred most frequent,
so that the vocabulary and the table grow too. The time covers building and saving; the memory, the whole process.
"""

import multiprocessing
import random
import resource
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from neureo.corpus.links import read_links
from neureo.files.tokenized import read_tokens
from neureo.phrases.build import build_table
from neureo.phrases.settings import PhraseSettings

SHARED_WORDS = 100


class Measurement(NamedTuple):
    sentences: int
    pairs: int
    cpu_seconds: float
    wall_seconds: float
    peak_gigabytes: float
    file_gigabytes: float


def enlarge(sentences: list[list[str]], scale: int, seed: int) -> list[list[str]]:
    generator = random.Random(seed)
    words = [word for word, _ in Counter(chain.from_iterable(sentences)).most_common()[SHARED_WORDS:]]
    enlarged = list(sentences)
    for copy in range(1, scale):
        spellings = {word: f"{word}~{copy}" for word in generator.sample(words, len(words) // 2)}
        enlarged += [list(map(spellings.get, sentence, sentence)) for sentence in sentences]
    return enlarged


def measure(files: list[Path], scale: int, settings: PhraseSettings, scratch: Path | None) -> Measurement:
    source, target = read_tokens(files[0]), read_tokens(files[1])
    links = read_links(files[2], source, target, files[0])
    warm_up = min(500, len(source))  # so that compilation is not timed
    build_table(source[:warm_up], target[:warm_up], links.select(np.arange(warm_up)), settings, scratch)
    links = links.select(np.tile(np.arange(len(source)), scale))
    source, target = enlarge(source, scale, seed=0), enlarge(target, scale, seed=1)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        file = Path(folder) / "table.safetensors"
        cpu, wall = time.process_time(), time.perf_counter()
        table = build_table(source, target, links, settings, scratch)
        table.save(file)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Measurement(len(source), len(table), cpu, wall, peak / 1e9, file.stat().st_size / 1e9)


def main(
    source: Path,
    target: Path,
    links: Path,
    scale: Annotated[list[int] | None, typer.Option(min=1, help="Copies of the corpus. Default: 1 and 10.")] = None,
    pruning: Annotated[bool, typer.Option(help="Prune by significance.")] = False,
    scratch: Annotated[Path | None, typer.Option(help="A folder for the shards and the table.")] = None,
) -> None:
    settings = PhraseSettings(significance_pruning=pruning)
    print("scale", *Measurement._fields, sep="\t")
    for copies in scale or [1, 10]:
        # A process of its own for each size, or the peaks would not be apart.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            result = pool.submit(measure, [source, target, links], copies, settings, scratch).result()
        print(copies, *(round(value, 2) for value in result), sep="\t", flush=True)


if __name__ == "__main__":
    typer.run(main)
