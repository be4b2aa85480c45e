"""Speed against search errors, for both engines and, beside them in the same run, Moses and Moses2.

    python scripts/benchmark_decoder.py moses.ini test.de --best-scores best-scores.txt --plot curve.svg \
        --moses bin/moses --moses2 bin/moses2 --create-probing bin/CreateProbingPT --build-binary bin/build_binary

Speed is source words per CPU-second on one thread, without loading or compilation; on a GPU, per second. A search
error is a sentence that scores more than 0.01 under the best score known.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from moses_peers import binarize_lms, binarize_tables, cube_pruning, run_peer

from neureo.model.batching import in_batches
from neureo.model.model import Model
from neureo.model.translator import Translator, load_model
from neureo.text.reader import read_lines

TOLERANCE = 0.01
REFERENCE_POPS = 400


class Point(NamedTuple):
    decoder: str
    setting: int  # the beam, or the pops
    seconds: float
    scores: list[float]


def time_neureo(model: Model, lines: list[str], engine: str, device: str, beam: int) -> Point:
    """Everything from a line of text to its translation."""
    translator = Translator(model, engine, device, 1, {"beam": beam})
    translator.translate(["warm up"], tokenized=True)
    clock = time.process_time if device == "cpu" else time.perf_counter
    started, scores = clock(), []
    for sentences in in_batches(translator.frontend.sentence(line, True) for line in lines):
        for best in translator.decode(translator.prepare(sentences)):
            translator.finish(best.words[0], True)
            scores.append(best.scores[0])
    return Point(engine, beam, clock() - started, scores)


def measure(arguments: argparse.Namespace, lines: list[str], folder: Path) -> Iterator[Point]:
    model = load_model(arguments.ini)
    for engine, device, beams in (
        ("compiled", "cpu", arguments.beams),
        ("batched", arguments.device, arguments.batched_beams),
    ):
        for beam in beams:
            yield time_neureo(model, lines, engine, device, beam)
    text = folder / "input.txt"
    text.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    if arguments.moses or arguments.moses2:
        ini = binarize_lms(arguments.ini, arguments.build_binary, folder)
    if arguments.moses2:
        probing_ini = binarize_tables(ini, arguments.create_probing, folder)
        for pops in arguments.pops:
            yield Point("Moses2", pops, *run_peer(arguments.moses2, probing_ini, text, cube_pruning(pops)))
    if arguments.moses:
        yield Point("Moses", REFERENCE_POPS, *run_peer(arguments.moses, ini, text, cube_pruning(REFERENCE_POPS)))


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
    parser.add_argument("ini", type=Path)
    parser.add_argument("text", type=Path, help="tokenised source text")
    parser.add_argument("--best-scores", type=Path, help="one for each line; without it, the best found in this run")
    parser.add_argument("--sentences", type=int, help="use only the first lines")
    parser.add_argument("--device", default="cpu", help="of the batched engine")
    parser.add_argument("--beams", type=int, nargs="*", default=[6, 12, 24, 48, 96])
    parser.add_argument("--batched-beams", type=int, nargs="*", default=[12, 24])
    parser.add_argument("--pops", type=int, nargs="*", default=[100, REFERENCE_POPS, 1000], help="of Moses2")
    parser.add_argument("--plot", type=Path)
    for program in ("moses", "moses2", "create-probing", "build-binary"):
        parser.add_argument(f"--{program}", type=lambda text: Path(text).resolve(), help="the path of that program")
    arguments = parser.parse_args()
    if (arguments.moses or arguments.moses2) and not arguments.build_binary:
        parser.error("the peers need --build-binary")
    if arguments.moses2 and not arguments.create_probing:
        parser.error("Moses2 needs --create-probing")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    lines = list(read_lines(arguments.text))[: arguments.sentences]
    words = sum(len(line.split()) for line in lines)
    with tempfile.TemporaryDirectory() as folder:
        points = list(measure(arguments, lines, Path(folder)))
    best = np.max([point.scores for point in points], axis=0)
    if arguments.best_scores:
        best = np.loadtxt(arguments.best_scores)[: len(lines)]
    peers = [point for point in points if point.decoder.startswith("Moses") and point.setting == REFERENCE_POPS]
    header = [
        "decoder",
        "beam or pops",
        "words/s",
        "search errors",
        *(f"x {peer.decoder} {peer.setting}" for peer in peers),
    ]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    curves: dict[str, list[tuple[int, float, int]]] = {}
    for point in points:
        speed, errors = words / point.seconds, int((point.scores < best - TOLERANCE).sum())
        curves.setdefault(point.decoder, []).append((point.setting, speed, errors))
        ratios = "".join(f" {peer.seconds / point.seconds:.1f} |" for peer in peers)
        print(f"| {point.decoder} | {point.setting} | {speed:,.0f} | {errors} |{ratios}")
    if arguments.plot:
        plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
