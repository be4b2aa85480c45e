"""Time models that differ only in the form of their language model, in turns and on one thread.

    python scripts/benchmark_lm.py test.de.gz arpa.ini probing.ini trie.ini

Speeds are in CPU time, and relative to the first model.
"""

import time
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Annotated

import typer

import neureo
from neureo.files.reader import read_lines
from neureo.search.settings import Engine


def main(
    source: Annotated[Path, typer.Argument(help="Tokenised text.")],
    models: Annotated[list[Path], typer.Argument(help="Ini files or model directories.")],
    engine: Engine = "compiled",
    sentences: Annotated[int, typer.Option(min=1, help="How many to decode in each round.")] = 100,
    rounds: Annotated[int, typer.Option(min=1, help="Each takes the next sentences, so no cache is warm.")] = 5,
) -> None:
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
    typer.run(main)
