"""`neureo learn` adds corrections to a model."""

from pathlib import Path
from typing import Annotated

import typer

from neureo.cli import options


def learn(
    model: Annotated[Path, typer.Argument(help="A model directory.")],
    source: Annotated[Path, typer.Argument(help="The source text, or one file of both sides, such as TSV or PO.")],
    target: Annotated[Path | None, typer.Argument(help="Its translation, line by line.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write the adapted model here, and leave MODEL as it is.")] = None,
    tokenized: options.Tokenized = False,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Skip a bad pair, learn the others, and exit with 1 at the end.")
    ] = False,
    allow_code: options.AllowCode = False,
    encoding: options.Encoding = None,
) -> None:
    """Adapt a model to corrections or further sentence pairs, without training it again."""
    from neureo.cli.jobs.learning import learn_files
    from neureo.data.reader import assume_encoding
    from neureo.translator.directory import check_destination
    from neureo.translator.translator import load

    if out:
        check_destination(out)
    translator = load(model, device="cpu", allow_code=allow_code)
    with assume_encoding(encoding):
        if learn_files(translator, source, target, tokenized, out or model, keep_going):
            raise typer.Exit(1)
