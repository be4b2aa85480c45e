"""`neureo lm`: language models."""

from pathlib import Path
from typing import Annotated

import typer

from neureo.cli.options import Encoding

app = typer.Typer(help="Estimate n-gram language models.", no_args_is_help=True)


@app.callback()
def _keep_subcommands() -> None:
    """Without a callback, Typer would fold a group of one command into that command."""


@app.command()
def train(
    text: Annotated[Path, typer.Argument(metavar="TEXT", help="Tokenised text, one sentence per line.")],
    out: Annotated[Path, typer.Option(help="The ARPA file to write; gzipped if its name ends in .gz.")],
    order: Annotated[int, typer.Option(min=1, max=10, help="The longest n-gram.")] = 5,
    encoding: Encoding = None,
) -> None:
    """Estimate an interpolated modified Kneser-Ney model, as KenLM's lmplz does."""
    from neureo.console import status
    from neureo.errors import InputError
    from neureo.files.reader import assume_encoding
    from neureo.files.sources import is_stream, require_file
    from neureo.lm.text import estimate_to_arpa

    require_file(text)
    # The file is renamed into place, which would replace a device or a pipe.
    if out.exists() and (not out.is_file() or (not is_stream(text) and out.samefile(text))):
        raise InputError(out, None, "is the text itself, or not a plain file", "Name a new file with --out")
    with assume_encoding(encoding):
        model = estimate_to_arpa(text, order, out)
    status(f"Wrote {sum(len(ngrams.words) for ngrams in model.orders):,} n-grams to {out}.")
