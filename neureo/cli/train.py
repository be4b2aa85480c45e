"""`neureo train` trains a translator on raw parallel text."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli.options import AllowCode, Device, Encoding, Memory, Overrides, Threads
from neureo.cli.run import Cache


def train(
    source: Annotated[str, typer.Argument(help="Raw source text; or both sides, such as TSV, JSONL, TMX or PO.")],
    out: Annotated[Path, typer.Option(help="The model directory to make.")],
    target: Annotated[str | None, typer.Argument(help="Its translation, line by line.")] = None,
    overrides: Overrides = None,
    preset: Annotated[
        Literal["fast", "best"], typer.Option(help="Count models and the logistic WaW model, or the joint model too.")
    ] = "fast",
    cache: Cache = None,
    device: Device = None,
    threads: Threads = None,
    memory: Memory = None,
    encoding: Encoding = None,
    allow_code: AllowCode = False,
) -> None:
    """Train a translator on raw parallel text: clean, tokenise, align, build all models, and tune."""
    from neureo.core.plugins import allowing_code
    from neureo.experiment.run import RunOptions
    from neureo.experiment.settings import Hardware
    from neureo.experiment.train import train_model

    if target is not None and "=" in target and not Path(target).exists():
        overrides = [target, *(overrides or ())]
        target = None
    options = RunOptions(cache, Hardware(device=device, threads=threads, memory=memory), encoding)
    with allowing_code(allow_code):
        train_model(Path(source), None if target is None else Path(target), out, overrides or (), options, preset)
