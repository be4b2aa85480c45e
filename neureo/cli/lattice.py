"""`neureo lattice` writes reordering lattices."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli import options


def lattice(
    method: Annotated[Literal["pos-rules", "verb-chunks", "subjects", "waw"], typer.Argument(metavar="METHOD")],
    overrides: options.Overrides = None,
    model: Annotated[
        Path | None, typer.Option(help="A model directory or a WaW model, for rules, tags, WaW scores and settings.")
    ] = None,
    input_path: options.Input = None,
    input_format: Annotated[
        Literal["text", "conllu"] | None, typer.Option(help="CoNLL-U for subjects, else text, if not given.")
    ] = None,
    tags: options.Tags = None,
    chunks: options.Chunks = None,
    links: Annotated[
        Path | None,
        typer.Option(help="The input's word alignment: write only the oracle path, or learn rules from it."),
    ] = None,
    tokenized: options.Tokenized = False,
    output_format: Annotated[
        Literal["plf", "lattice", "fst", "paths", "rules", "statistics"],
        typer.Option(
            help="`fst` is OpenFst's text form. `rules` and `statistics` are written once, for the whole input."
        ),
    ] = "plf",
    symbols: Annotated[Path | None, typer.Option(help="With `fst`: write the words' symbol table here.")] = None,
    device: options.Device = None,
    threads: options.Threads = None,
    allow_code: options.AllowCode = False,
    encoding: options.Encoding = None,
) -> None:
    """Write a lattice of likely word orders for each sentence. METHOD is pos-rules, verb-chunks, subjects or waw."""
    from neureo.cli.jobs.inputs import InputSpec
    from neureo.cli.jobs.lattices import LatticeJob, lattice_records
    from neureo.core.plugins import allowing_code
    from neureo.core.resources import limited_to
    from neureo.data.config import parse_overrides
    from neureo.data.reader import assume_encoding

    source = InputSpec(input_path, input_format or ("conllu" if method == "subjects" else "text"), tokenized, tags)
    job = LatticeJob(
        parse_overrides(overrides or []) | {"method": method}, source, model, chunks, links, device, symbols
    )
    with limited_to(threads=threads), assume_encoding(encoding), allowing_code(allow_code):
        for record in lattice_records(job, output_format):
            print(record, flush=True)
