from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli import options


def export(
    source: Annotated[Path, typer.Argument(help="A run's system folder, a model directory or a moses.ini.")],
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    output_format: Annotated[
        Literal["neureo", "moses"], typer.Option(help="A model directory, or tables, ARPA files and a moses.ini.")
    ] = "neureo",
    encoding: options.Encoding = None,
    allow_code: options.AllowCode = False,
) -> None:
    """Write a model that stands on its own, for Neureo or for Moses."""
    from neureo.commands.export import export_model, export_moses
    from neureo.plugins import allowing_code
    from neureo.text.reader import assume_encoding

    with assume_encoding(encoding), allowing_code(allow_code):
        (export_moses if output_format == "moses" else export_model)(source, out)
