"""`neureo benchmark` checks this machine, and times training and both engines."""

import json
from pathlib import Path
from typing import Annotated

import typer

from neureo.cli import options
from neureo.core.errors import NeureoError


def benchmark(
    model: Annotated[Path | None, typer.Argument(help="A model to measure. Without it, one is trained.")] = None,
    text: Annotated[Path | None, typer.Option("-i", "--input", help="The source text to measure MODEL on.")] = None,
    tokenized: options.Tokenized = False,
    device: options.Device = None,
    threads: options.Threads = None,
    as_json: options.Json = False,
    allow_code: options.AllowCode = False,
    encoding: options.Encoding = None,
) -> None:
    """Check this machine, and time training and both engines. Exit with 1 if a check fails."""
    if (model is None) != (text is None):
        raise NeureoError("A model is measured on a text. Give both MODEL and -i TEXT, or neither.")
    from contextlib import closing
    from tempfile import TemporaryDirectory

    from neureo.data.reader import assume_encoding
    from neureo.experiment.benchmark.checks import MachineChecks
    from neureo.experiment.benchmark.worker import Worker

    with TemporaryDirectory(prefix="neureo-benchmark-") as folder, closing(Worker(threads, allow_code)) as worker:
        checks = MachineChecks(worker, device)
        if model and text:
            with assume_encoding(encoding):
                checks.on_given_text(model, text, tokenized)
        else:
            checks.on_synthetic_text(Path(folder))
    print(json.dumps(checks.report.as_json(), indent=2) if as_json else checks.report.as_text())
    if checks.report.failed:
        raise typer.Exit(1)
