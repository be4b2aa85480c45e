"""`neureo export` writes a model in Neureo's format, Moses' or ONNX."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli import options


def export(
    source: Annotated[Path, typer.Argument(help="A run's system folder, a model directory or a moses.ini.")],
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    output_format: Annotated[
        Literal["neureo", "moses", "onnx"],
        typer.Option(help="A model directory; tables, ARPA files and a moses.ini; or the WaW network as waw.onnx."),
    ] = "neureo",
    encoding: options.Encoding = None,
    allow_code: options.AllowCode = False,
) -> None:
    """Write a model that stands on its own: for Neureo, with a model card, or for Moses or onnxruntime."""
    from neureo.cli.jobs.export import export_model, export_moses, export_network
    from neureo.core.plugins import allowing_code
    from neureo.data.reader import assume_encoding

    with assume_encoding(encoding), allowing_code(allow_code):
        {"neureo": export_model, "moses": export_moses, "onnx": export_network}[output_format](source, out)
