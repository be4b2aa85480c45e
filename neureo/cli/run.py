"""`neureo run` runs an experiment from its config."""

from pathlib import Path
from typing import Annotated

import typer

from neureo.cli.options import AllowCode, Device, Encoding, Memory, Overrides, Threads

Cache = Annotated[
    Path | None, typer.Option(envvar="NEUREO_CACHE", help="Keep stages in this folder, which runs may share.")
]


def run(
    config: Annotated[str, typer.Argument(help="A YAML file, or `demo`.")],
    overrides: Overrides = None,
    out: Annotated[Path | None, typer.Option(help="The run's folder. Default: runs/ and the config's name.")] = None,
    system: Annotated[list[str] | None, typer.Option(help="Run only this system. May be repeated.")] = None,
    cache: Cache = None,
    device: Device = None,
    threads: Threads = None,
    memory: Memory = None,
    encoding: Encoding = None,
    allow_code: AllowCode = False,
) -> None:
    """Train, tune, decode and score the systems of a config. A second run redoes only what changed."""
    from neureo.core.plugins import allowing_code
    from neureo.experiment.config import load_experiment
    from neureo.experiment.demo import run_demo
    from neureo.experiment.report.tables import print_results
    from neureo.experiment.run import RunOptions, run_experiment
    from neureo.experiment.settings import Hardware

    path = Path(config)
    name = "stdin" if config == "-" else path.stem
    folder = out or Path("runs", name)
    options = RunOptions(cache, Hardware(device=device, threads=threads, memory=memory), encoding, system or ())
    example = None
    with allowing_code(allow_code):
        if config == "demo" and not path.is_file():
            results, example = run_demo(folder, overrides or (), options)
        else:
            results = run_experiment(load_experiment(path, overrides or ()), folder, options, name)
    if results is not None:
        print_results(results)
        print(*filter(None, [f"Report: {folder / 'report.html'}", example]), sep="\n\n")
