"""`neureo serve`."""

from pathlib import Path
from typing import Annotated

import typer

from neureo.cli import options
from neureo.core.errors import NeureoError


def serve(
    models: Annotated[
        list[str],
        typer.Argument(metavar="MODEL...", help="A model for each language pair. de:en=MODEL names its languages."),
    ],
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but loopback needs --api-key.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 5000,
    api_key: Annotated[
        str | None, typer.Option(envvar="NEUREO_API_KEY", help="The key that clients must send.")
    ] = None,
    learn: Annotated[bool, typer.Option("--learn", help="Save the corrections sent to /suggest in the model.")] = False,
    glossary: Annotated[Path | None, typer.Option(help="A file of terms and their translations.")] = None,
    device: options.Device = None,
    threads: options.Threads = None,
    allow_code: options.AllowCode = False,
) -> None:
    """Translate over HTTP, for clients of LibreTranslate and Apertium APy such as Weblate and OmegaT."""
    try:
        from neureo.server import app
    except ModuleNotFoundError as error:
        raise NeureoError(f"The server needs {error.name}. Install it with: pip install 'neureo[server]'") from None

    app.serve(
        models, host, port, api_key, learn, glossary=glossary, device=device, threads=threads, allow_code=allow_code
    )
