"""`neureo train`."""

from pathlib import Path
from typing import Annotated

import typer

from neureo.cli.options import Device, Encoding, Overrides
from neureo.cli.run import Cache, Threads


def train(
    source: Annotated[str, typer.Argument(help="Raw source text; or one TSV, JSON Lines or TMX file of both sides.")],
    out: Annotated[Path, typer.Option(help="The model directory to make.")],
    target: Annotated[str | None, typer.Argument(help="Its translation, line by line.")] = None,
    overrides: Overrides = None,
    cache: Cache = None,
    device: Device = None,
    threads: Threads = None,
    encoding: Encoding = None,
) -> None:
    """Train a translator on raw parallel text: clean, tokenise, align, build all models, and tune."""
    from neureo.experiment.run import RunOptions
    from neureo.experiment.settings import Hardware
    from neureo.experiment.train import train_model

    if target is not None and "=" in target and not Path(target).exists():
        overrides = [target, *(overrides or ())]
        target = None
    corpus = {"file": source} if target is None else {"source": source, "target": target}
    train_model(corpus, out, overrides or (), RunOptions(cache, Hardware(device=device, threads=threads), encoding))
