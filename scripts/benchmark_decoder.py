"""Speed against search errors, for both engines and, beside them in the same run, Moses and Moses2.

    python scripts/benchmark_decoder.py moses.ini test.de --best-scores best-scores.txt --plot curve.svg \
        --moses bin/moses --moses2 bin/moses2 --create-probing bin/CreateProbingPT --build-binary bin/build_binary

With a GPU, for any model directory:

    python scripts/benchmark_decoder.py MODEL test.de --device cuda --repeat 20

Speed is source words per CPU-second on one thread, networks included, without loading or compilation. With a GPU or
more threads it is per second. A search error is a sentence that scores more than 0.01 under the best score known for
its model.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from moses_peers import binarize_lms, binarize_tables, cube_pruning, run_peer

from neureo.core.resources import default_threads
from neureo.data.reader import read_lines
from neureo.search.hardware import choose_device
from neureo.search.settings import Engine
from neureo.translator.batching import in_batches
from neureo.translator.translator import Translator, load_model

TOLERANCE = 0.01
REFERENCE_POPS = 400
WARM_UP_LINES = 8


class Point(NamedTuple):
    model: Path
    decoder: str
    setting: int  # the beam, or the pops
    seconds: float
    scores: list[float]


class Text(NamedTuple):
    lines: list[str]
    tags: list[list[str] | None]


def time_neureo(translator: Translator, text: Text, by_cpu: bool) -> tuple[float, list[float]]:
    """Everything from a line of text to its translation."""

    def scores(count: int) -> Iterator[float]:
        read = translator.frontend.reader.sentence
        sources = (read(line, True, tags) for line, tags in zip(text.lines[:count], text.tags, strict=False))
        for sentences in in_batches(sources, sentences=translator.batch_sentences):
            for best in translator.decode(translator.prepare(sentences)):
                translator.finish(best.words[0], True)
                yield best.scores[0]

    list(scores(WARM_UP_LINES))
    clock = time.process_time if by_cpu else time.perf_counter
    started = clock()
    found = list(scores(len(text.lines)))
    return clock() - started, found


def measure_model(
    path: Path, beams: dict[Engine, list[int] | None], text: Text, arguments: argparse.Namespace
) -> Iterator[Point]:
    """Where an engine's beams are None, at the model's own."""
    model, device = load_model(path, arguments.device), arguments.device
    threads = arguments.threads or (1 if device == "cpu" else default_threads())
    for engine, its_beams in beams.items():
        for beam in [model.spec.search.beam] if its_beams is None else its_beams:
            translator = Translator(model, engine, device, threads, {"beam": beam})
            yield Point(path, engine, beam, *time_neureo(translator, text, device == "cpu" and threads == 1))


def measure_peers(arguments: argparse.Namespace, lines: list[str], folder: Path) -> Iterator[Point]:
    text = folder / "input.txt"
    text.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    if arguments.moses or arguments.moses2:
        ini = binarize_lms(arguments.model, arguments.build_binary, folder)
    if arguments.moses2:
        probing_ini = binarize_tables(ini, arguments.create_probing, folder)
        for pops in arguments.pops:
            yield Point(
                arguments.model, "Moses2", pops, *run_peer(arguments.moses2, probing_ini, text, cube_pruning(pops))
            )
    if arguments.moses:
        yield Point(
            arguments.model,
            "Moses",
            REFERENCE_POPS,
            *run_peer(arguments.moses, ini, text, cube_pruning(REFERENCE_POPS)),
        )


def plot(curves: dict[str, list[tuple[int, float, int]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for decoder, curve in curves.items():
        axes.plot([speed for _, speed, _ in curve], [errors for _, _, errors in curve], "o-", label=decoder)
        for setting, speed, errors in curve:
            axes.annotate(str(setting), (speed, errors), xytext=(5, -9), textcoords="offset points", fontsize=8)
    axes.set(xscale="log", xlabel="source words per second", ylabel="search errors", title="Labels: beam, or pops")
    axes.legend()
    figure.savefig(path, dpi=110)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path, help="a model directory, or a moses.ini")
    parser.add_argument("text", type=Path, help="tokenised source text")
    parser.add_argument("--best-scores", type=Path, help="one for each line; without it, the best found in this run")
    parser.add_argument("--sentences", type=int, help="use only the first lines")
    parser.add_argument("--repeat", type=int, default=1, help="the text this many times over, to fill a GPU")
    parser.add_argument("--tags", type=Path, help="the text's tags, for the models that need them")
    parser.add_argument("--also", type=Path, nargs="*", default=[], help="further models, each at its own beam")
    parser.add_argument("--device", default="cpu", help="of the batched engine and of networks")
    parser.add_argument("--threads", type=int, help="by default one, and with a GPU all cores")
    parser.add_argument("--beams", type=int, nargs="*", default=[6, 12, 24, 48, 96])
    parser.add_argument("--batched-beams", type=int, nargs="*", default=[12, 24])
    parser.add_argument("--pops", type=int, nargs="*", default=[100, REFERENCE_POPS, 1000], help="of Moses2")
    parser.add_argument("--plot", type=Path)
    for program in ("moses", "moses2", "create-probing", "build-binary"):
        parser.add_argument(f"--{program}", type=lambda text: Path(text).resolve(), help="the path of that program")
    arguments = parser.parse_args()
    if (arguments.moses or arguments.moses2) and not arguments.build_binary:
        parser.error("the peers need --build-binary")
    if (arguments.moses or arguments.moses2) and not arguments.model.is_file():
        parser.error("the peers need a moses.ini as the first model")
    if arguments.moses2 and not arguments.create_probing:
        parser.error("Moses2 needs --create-probing")
    arguments.device = choose_device(arguments.device)
    return arguments


def report(points: list[Point], words: int, best: dict[Path, np.ndarray], arguments: argparse.Namespace) -> None:
    peers = [point for point in points if point.decoder.startswith("Moses") and point.setting == REFERENCE_POPS]
    ratio_names = [f"x {peer.decoder} {peer.setting}" for peer in peers]
    header = ["decoder", "beam or pops", "words/s", "search errors", *ratio_names]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    curves: dict[str, list[tuple[int, float, int]]] = {}
    for point in points:
        speed = words / point.seconds
        errors = int((point.scores[: len(best[point.model])] < best[point.model] - TOLERANCE).sum())
        name = point.decoder if point.model == arguments.model else f"{point.decoder}, {point.model}"
        if point.model == arguments.model:
            curves.setdefault(name, []).append((point.setting, speed, errors))
        ratios = "".join(f" {peer.seconds / point.seconds:.2f} |" for peer in peers)
        print(f"| {name} | {point.setting} | {speed:,.0f} | {errors} |{ratios}")
    if arguments.plot:
        plot(curves, arguments.plot)


def main() -> None:
    arguments = parse_arguments()
    lines = list(read_lines(arguments.text))[: arguments.sentences]
    tags = [line.split() for line in read_lines(arguments.tags)] if arguments.tags else [None] * len(lines)
    if len(tags) < len(lines):
        raise SystemExit(f"{arguments.tags} has fewer lines than {arguments.text}")
    text = Text(lines * arguments.repeat, [*tags[: len(lines)]] * arguments.repeat)
    beams = {"compiled": arguments.beams, "batched": arguments.batched_beams}
    points = list(measure_model(arguments.model, beams, text, arguments))
    for path in arguments.also:
        points += measure_model(path, {"compiled": None, "batched": None if beams["batched"] else []}, text, arguments)
    with tempfile.TemporaryDirectory() as folder:
        points += measure_peers(arguments, text.lines, Path(folder))
    best = {
        model: np.max([point.scores[: len(lines)] for point in points if point.model == model], axis=0)
        for model in {point.model for point in points}
    }
    if arguments.best_scores:
        best[arguments.model] = np.loadtxt(arguments.best_scores)[: len(lines)]
    report(points, sum(len(line.split()) for line in text.lines), best, arguments)


if __name__ == "__main__":
    main()
