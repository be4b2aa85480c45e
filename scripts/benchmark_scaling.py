"""How decoding scales: start-up, threads, many sentences, long sentences, and WaW against a baseline.

    python scripts/benchmark_scaling.py MODEL test.de [--compare OTHER_MODEL]

MODEL is a model directory. Every figure but the first two is a ratio within this run. Use a machine that is idle.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import neureo
from neureo.data.reader import read_lines

REPEATS = 3


def run_command(model: Path, lines: list[str]) -> tuple[float, float, float]:
    """The seconds, CPU-seconds and peak megabytes of `neureo translate` on one thread."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as text:
        print(*lines, sep="\n", file=text)
        text.seek(0)
        command = [sys.executable, "-m", "neureo", "translate", model, "--tokenized", "--threads", "1"]
        started = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdin=text, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise SystemExit("neureo translate failed")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def words_per_second(
    model: Path, lines: list[str], threads: int = 1, clock: Callable[[], float] = time.process_time
) -> float:
    """The best of a few passes, each with a fresh translator, since one remembers the table entries that it ranked."""
    times = []
    for _ in range(REPEATS):
        translator = neureo.load(model, engine="compiled", threads=threads)
        translator.translate(lines[:1], tokenized=True)
        started = clock()
        translator.translate(lines, tokenized=True)
        times.append(clock() - started)
    return sum(len(line.split()) for line in lines) / min(times)


def cut_into(lines: list[str], length: int) -> list[str]:
    words = " ".join(lines).split()
    return [" ".join(words[start : start + length]) for start in range(0, len(words) - length + 1, length)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("text", type=Path, help="tokenised source text, about 1,000 sentences")
    parser.add_argument("--compare", type=Path, nargs="*", default=[], help="models to time against MODEL")
    arguments = parser.parse_args()
    model, lines = arguments.model, list(read_lines(arguments.text))

    run_command(model, lines[:1])  # fills the caches of Numba and of the disk
    seconds, loading, megabytes = run_command(model, lines[:1])
    print(f"first sentence: {seconds:.1f} s, {megabytes:.0f} MB")
    (_, few, few_megabytes), (_, many, many_megabytes) = (run_command(model, lines * times) for times in (1, 10))
    print(f"the text once: {few_megabytes:.0f} MB")
    print(f"ten times the text: time per word x {(many - loading) / 10 / (few - loading):.2f}, ", end="")
    print(f"memory x {many_megabytes / few_megabytes:.2f}")
    short, long = (words_per_second(model, cut_into(lines, length)) for length in (20, 200))
    print(f"200-word against 20-word sentences: time per word x {short / long:.2f}")
    one, two = (words_per_second(model, lines, threads, time.perf_counter) for threads in (1, 2))
    print(f"two threads against one: speed x {two / one:.2f}")
    for other in arguments.compare:
        own, its = (words_per_second(each, lines) for each in (model, other))
        print(f"{other}: {its:,.0f} words/s against {own:,.0f}, speed x {its / own:.2f}")


if __name__ == "__main__":
    main()
