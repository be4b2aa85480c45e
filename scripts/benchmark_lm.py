"""Language models beside KenLM's: the cost and the probabilities of estimation, and the speed of each stored form.

    python scripts/benchmark_lm.py train train.en.bz2 more.en.bz2 --lmplz kenlm/bin/lmplz --prune 0 --prune 0,0,1
    python scripts/benchmark_lm.py decode test.de.gz arpa.ini probing.ini trie.ini

Times are CPU time.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import chain, islice, takewhile
from pathlib import Path
from statistics import median
from typing import Annotated

import numba
import numpy as np
import typer

import neureo
from neureo.data.reader import read_lines
from neureo.search.settings import Engine
from neureo.text.escapes import split_tokens

TAB, NEWLINE = b"\t\n"
SAMPLED = 512  # one n-gram in so many is compared

app = typer.Typer(no_args_is_help=True)


@app.command()
def train(
    texts: Annotated[list[Path], typer.Argument(help="Their lines are joined into one text.")],
    lmplz: Annotated[Path, typer.Option(help="KenLM's program.")],
    prune: Annotated[list[str] | None, typer.Option(help="As for lm train. Each is a run.")] = None,
    order: int = 5,
    memory: str = "1G",
    scratch: Annotated[Path | None, typer.Option(help="A folder with room for both models.")] = None,
) -> None:
    """Estimate one model with `neureo lm train` and with lmplz, and compare a sample of their n-grams."""
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        text, own, peer = (Path(name, file) for file in ("text", "own.arpa", "peer.arpa"))
        with text.open("w", encoding="utf-8") as file:  # so that both programs see the same words
            file.writelines(" ".join(split_tokens(line)) + "\n" for line in chain(*map(read_lines, texts)))
        print("prune\tn-grams\tCPU-seconds\tof lmplz\tGB\tof lmplz\tcompared\tlargest log10 difference")
        for counts in prune or ["0"]:
            options = ["--out", own, "--order", order, "--memory", memory, "--prune", counts]
            seconds, peak = cost(sys.executable, "-m", "neureo", "lm", "train", text, *options)
            sizes, found = sample(own)
            options = ["--text", text, "--arpa", peer, "-o", order, "-S", memory, "-T", name]
            peer_seconds, peer_peak = cost(lmplz, *options, "--prune", *counts.split(","))
            peer_sizes, expected = sample(peer)
            if sizes != peer_sizes or found.keys() != expected.keys():
                sys.exit(f"The n-grams differ: {sizes} and {peer_sizes}")
            difference = max(abs(a - b) for key in found for a, b in zip(found[key], expected[key], strict=True))
            costs = f"{seconds:.1f}\t{peer_seconds:.1f}\t{peak:.2f}\t{peer_peak:.2f}"
            print(f"{counts}\t{sum(sizes):,}\t{costs}\t{len(found):,}\t{difference:.1e}", flush=True)


def cost(*command: object) -> tuple[float, float]:
    """CPU-seconds, and the peak of memory in GB."""
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(list(map(str, command)), stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def sample(path: Path) -> tuple[list[int], dict[bytes, list[float]]]:
    """An ARPA file's counts, and the scores of the n-grams that a hash of their words picks. The file is removed."""
    scores = {}
    with path.open("rb") as file:
        sizes = [int(line.split(b"=")[1]) for line in takewhile(bytes.strip, islice(file, 1, None))]
        while block := file.read(2**24) + file.readline():
            for start in picked_lines(np.frombuffer(block, np.uint8)):
                log_prob, words, *backoff = block[start : block.index(NEWLINE, start)].split(b"\t")
                scores[words] = list(map(float, [log_prob, *backoff]))
    path.unlink()
    return sizes, scores


@numba.njit
def picked_lines(text: np.ndarray) -> list[int]:
    starts = []
    start = tabs = key = 0
    for at, byte in enumerate(text):
        if byte == NEWLINE:
            if tabs and key * 0x2545F4914F6CDD1D >> 40 & SAMPLED - 1 == 0:
                starts.append(start)
            start, tabs, key = at + 1, 0, 0
        elif byte == TAB:
            tabs += 1
        elif tabs == 1:
            key = key * 33 + byte
    return starts


@app.command()
def decode(
    source: Annotated[Path, typer.Argument(help="Tokenised text.")],
    models: Annotated[list[Path], typer.Argument(help="Ini files or model directories.")],
    engine: Engine = "compiled",
    sentences: Annotated[int, typer.Option(min=1, help="How many to decode in each round.")] = 100,
    rounds: Annotated[int, typer.Option(min=1, help="Each takes the next sentences, so no cache is warm.")] = 5,
) -> None:
    """Time models that differ only in their language model's form, in turns and on one thread, against the first."""
    translators = [neureo.load(model, engine=engine, threads=1) for model in models]
    lines = read_lines(source)
    seconds: list[list[float]] = [[] for _ in models]
    for count in [1] + [sentences] * rounds:  # the first round pays for compiling
        batch = list(islice(lines, count))
        for translator, times in zip(translators, seconds, strict=True):
            start = time.process_time()
            translator.translate(batch, tokenized=True)
            times.append(time.process_time() - start)
    print("model\tCPU-seconds\tspeed")
    for model, times in zip(models, seconds, strict=True):
        speed = median(first / own for first, own in zip(seconds[0][1:], times[1:], strict=True))
        print(f"{model}\t{sum(times[1:]):.2f}\t{speed:.2f}")


if __name__ == "__main__":
    app()
