"""The cost of `neureo train` by stage, and the size, start-up time and BLEU of its model.

    python scripts/benchmark_training.py train.fr train.en test.fr test.en --pairs 100000 -- --memory 4G

It trains on the whole corpus, and before that on the first `--pairs`, as the peer that growth is measured against.
What follows `--` goes to `neureo train`. Memory is what the command and its workers have resident, mapped files too.
"""

import subprocess
import sys
import tempfile
import time
import timeit
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count, islice, takewhile
from pathlib import Path
from statistics import median
from typing import Annotated

import psutil
import sacrebleu
import typer

from neureo.core.storage import PARTIAL_SUFFIX, write_text
from neureo.data.reader import read_lines

NEUREO = [sys.executable, "-m", "neureo"]
POLL_SECONDS, POLLS_FOR_DISK = 0.5, 10
STARTS = 5
GB = 2**30


@dataclass
class Cost:
    cpu_seconds: float = 0
    wall_seconds: float = 0
    memory: int = 0
    disk: int = 0

    def add(self, cpu_seconds: float, wall_seconds: float, memory: int, disk: int) -> None:
        self.cpu_seconds += cpu_seconds
        self.wall_seconds += wall_seconds
        self.memory, self.disk = max(self.memory, memory), max(self.disk, disk)

    def __str__(self) -> str:
        figures = self.cpu_seconds / 60, self.wall_seconds / 60, self.memory / GB, self.disk / GB
        return " | ".join(f"{figure:.1f}" for figure in figures)


def usage(process: psutil.Process) -> tuple[float, int]:
    """The CPU-seconds so far and the resident bytes of a process and all below it."""
    seconds, memory = 0.0, 0
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.Error):
            seconds += sum(member.cpu_times()[:4])
            memory += member.memory_info().rss
    return seconds, memory


def size_of(folder: Path) -> int:
    """Files that are hard links of each other count once."""
    with suppress(OSError):  # a file has gone meanwhile
        return sum({stat.st_ino: stat.st_size for stat in map(Path.stat, folder.rglob("*"))}.values())
    return 0


def running_stage(cache: Path) -> str:
    """By the folder that is being filled, `.NAME-KEY.RANDOM.partial`."""
    return next((path.name[1:].rpartition("-")[0] for path in cache.glob(f".*{PARTIAL_SUFFIX}")), "between stages")


def watched(command: list[str], cache: Path) -> dict[str, Cost]:
    costs: dict[str, Cost] = defaultdict(Cost)
    total, job = Cost(), psutil.Popen(command)
    cpu, wall, before = 0.0, time.perf_counter(), size_of(cache)
    for poll in takewhile(lambda _: job.poll() is None, count()):
        disk = size_of(cache) - before if poll % POLLS_FOR_DISK == 0 else 0
        with suppress(psutil.Error):
            seconds, memory = usage(job)
            seconds, now = max(seconds, cpu), time.perf_counter()  # a worker that has just ended is briefly uncounted
            for cost in (costs[running_stage(cache)], total):
                cost.add(seconds - cpu, now - wall, memory, disk)
            cpu, wall = seconds, now
        time.sleep(POLL_SECONDS)
    if job.returncode:
        raise typer.Exit(job.returncode)
    return costs | {"all": total}


def measure(corpus: list[Path], test: list[Path], arguments: list[str], model: Path, cache: Path) -> Cost:
    costs = watched([*NEUREO, "train", *map(str, [*corpus, "--out", model, "--cache", cache]), *arguments], cache)
    print("| stage | CPU-minutes | wall minutes | GB of memory | GB of disk |\n|---|---|---|---|---|")
    print(*(f"| {stage} | {cost} |" for stage, cost in costs.items()), sep="\n")
    translate = [*NEUREO, "translate", str(model)]
    texts = subprocess.check_output([*translate, "-i", test[0]], encoding="utf-8").split("\n")[:-1]
    bleu = sacrebleu.corpus_bleu(texts, [list(read_lines(test[1]))])
    # After the test set, so that the kernels are compiled.
    first_line = partial(subprocess.check_output, translate, input=next(read_lines(test[0])), encoding="utf-8")
    seconds, size = median(timeit.repeat(first_line, number=1, repeat=STARTS)), size_of(model)
    print(f"\nBLEU {bleu.score:.2f}, length ratio {bleu.ratio:.3f}; {size / GB:.2f} GB; first line in {seconds:.1f} s")
    print(f"wall time is {costs['all'].wall_seconds / costs['all'].cpu_seconds:.2f} of CPU time\n", flush=True)
    return costs["all"]


def word_count(file: Path) -> int:
    return sum(len(line.split()) for line in read_lines(file))


def main(
    source: Path,
    target: Path,
    test_source: Path,
    test_target: Path,
    arguments: Annotated[list[str] | None, typer.Argument(help="Flags and settings for `neureo train`.")] = None,
    pairs: Annotated[int | None, typer.Option(help="Also train on this many pairs, and compare.")] = None,
    keep: Annotated[Path | None, typer.Option(help="Keep models and stages here. A later run skips those.")] = None,
) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder, test = keep or Path(temporary), [test_source, test_target]
        if pairs:
            part = [folder / side / file.name.removesuffix(".bz2") for side, file in (("s", source), ("t", target))]
            for whole, opening in zip((source, target), part, strict=True):
                with write_text(opening) as stream:
                    stream.writelines(f"{line}\n" for line in islice(read_lines(whole), pairs))
            small = measure(part, test, arguments or [], folder / "small-model", folder / "stages")
        large = measure([source, target], test, arguments or [], folder / "model", folder / "stages")
        if pairs:
            text, cpu = word_count(source) / word_count(part[0]), large.cpu_seconds / small.cpu_seconds
            print(
                f"{text:.1f} times the text: {cpu:.1f} times the CPU time, {large.memory / small.memory:.1f} the memory"
            )


if __name__ == "__main__":
    typer.run(main)
