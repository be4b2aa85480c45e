"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Input = Annotated[Path | None, typer.Option("-i", "--input", help="Read this file instead of standard input.")]
Tags = Annotated[Path | None, typer.Option(help="A file with one tag per token.")]
Chunks = Annotated[Path | None, typer.Option(help="A file with one BIO chunk label per token.")]
Tokenized = Annotated[bool, typer.Option("--tokenized", help="Split on white space only; change no token.")]
Encoding = Annotated[str | None, typer.Option(help="The input's encoding. Detected if not given.")]
Device = Annotated[str | None, typer.Option(help="A PyTorch device, such as cpu or cuda:0.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Overrides = Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Settings to override.")]
Threads = Annotated[int | None, typer.Option(min=1, help="The cores to work on. Default: all.")]
Memory = Annotated[
    str | None, typer.Option(help="The memory to work within, such as 4G. Default: most of what the job is allowed.")
]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Let the model import the outside classes that it names, and so run them.")
]
