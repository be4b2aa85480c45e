"""`neureo lm`: language models."""

from pathlib import Path
from typing import Annotated

import typer

from neureo.cli.options import Encoding, Memory, Threads

app = typer.Typer(help="Estimate n-gram language models.", no_args_is_help=True)


@app.callback()
def _keep_subcommands() -> None:
    """Without a callback, Typer would fold a group of one command into that command."""


@app.command()
def train(
    text: Annotated[Path, typer.Argument(metavar="TEXT", help="Tokenised text, one sentence per line.")],
    out: Annotated[Path, typer.Option(help="The ARPA file to write; gzipped if its name ends in .gz.")],
    order: Annotated[int, typer.Option(min=1, max=10, help="The longest n-gram.")] = 5,
    prune: Annotated[
        str | None,
        typer.Option(
            metavar="COUNTS", help="For each order from 1, as in 0,0,1: drop the n-grams seen this often or less."
        ),
    ] = None,
    encoding: Encoding = None,
    memory: Memory = None,
    threads: Threads = None,
) -> None:
    """Estimate an interpolated modified Kneser-Ney model, as KenLM's lmplz does."""
    from neureo.core.console import status
    from neureo.core.errors import InputError
    from neureo.core.resources import limited_to
    from neureo.core.sharding import from_first_rank, other_ranks_waiting, rank
    from neureo.data.reader import assume_encoding, is_stream, require_file
    from neureo.lm.training import estimate_to_arpa

    least = _thresholds(prune, order)
    require_file(text)
    # The file is renamed into place, which would replace a device or a pipe.
    if out.exists() and (not out.is_file() or (not is_stream(text) and out.samefile(text))):
        raise InputError(out, None, "is the text itself, or not a plain file", "Name a new file with --out")

    def estimate() -> list[int]:
        with other_ranks_waiting():
            return [estimate_to_arpa(text, order, out, least)]

    with limited_to(memory, threads), assume_encoding(encoding):
        (count,) = from_first_rank(estimate)
    if rank() == 0:
        status(f"Wrote {count:,} n-grams to {out}.")


def _thresholds(prune: str | None, order: int) -> tuple[int, ...]:
    from pydantic import ValidationError

    from neureo.core.errors import NeureoError
    from neureo.lm.settings import Compression

    remedy = "Give a whole number for each order from 1, none lower than the one before, as in 0,0,1"
    try:
        least = Compression.model_validate({"prune": prune}).prune or ()
    except ValidationError:
        raise NeureoError(f"--prune {prune} is no list of counts that can be pruned. {remedy}.") from None
    if len(least) > order:
        raise NeureoError(f"--prune {prune} has {len(least)} counts, but the model has order {order}. Give fewer.")
    return least
