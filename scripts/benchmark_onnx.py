"""Time a WaW model's pair scores in PyTorch and from its ONNX export, in turns.

OMP_NUM_THREADS=1 python scripts/benchmark_onnx.py MODEL EXPORTED test.de
"""

import time
from pathlib import Path
from typing import Annotated

import torch
import typer

import neureo
from neureo.data.reader import read_lines

ROUNDS = 3


@torch.inference_mode()
def main(model: Path, exported: Path, text: Annotated[Path, typer.Argument(help="Tokenised text.")]) -> None:
    lines, scorers = list(read_lines(text)), [neureo.load_waw(path) for path in (model, exported)]
    seconds: list[list[float]] = [[], []]
    for _ in range(ROUNDS):
        for scorer, times in zip(scorers, seconds, strict=True):
            start = time.process_time()
            scorer.pair_scores(lines)
            times.append(time.process_time() - start)
    print(f"onnxruntime against PyTorch: speed x {min(seconds[0]) / min(seconds[1]):.2f}")


if __name__ == "__main__":
    typer.run(main)
