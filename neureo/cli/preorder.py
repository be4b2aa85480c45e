"""`neureo preorder` puts sentences into the target language's word order."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli import options


def preorder(
    model: Annotated[
        Path | None, typer.Argument(help="A model directory, or a WaW model. Not needed with --links.")
    ] = None,
    input_path: options.Input = None,
    input_format: Annotated[Literal["text", "conllu"], typer.Option(help="The input's format.")] = "text",
    tags: options.Tags = None,
    tokenized: options.Tokenized = False,
    output_format: Annotated[
        Literal["text", "order", "conllu"], typer.Option(help="Tokens, their source positions, or CoNLL-U.")
    ] = "text",
    spans: Annotated[
        Path | None, typer.Option(help="A file with each sentence's spans to keep whole, as in `2-4 7-8`, from 0.")
    ] = None,
    links: Annotated[
        Path | None, typer.Option(help="Write the reference order of tokenised input under this word alignment.")
    ] = None,
    method: Annotated[
        Literal["mbr", "best"] | None, typer.Option(help="Minimum Bayes risk, or the likeliest order.")
    ] = None,
    device: options.Device = None,
    threads: options.Threads = None,
    allow_code: options.AllowCode = False,
    encoding: options.Encoding = None,
) -> None:
    """Put each sentence into the word order of the target language."""
    from neureo.cli.jobs.inputs import InputSpec, check_input
    from neureo.cli.jobs.preordering import aligned_orders, load_preorderer, model_orders
    from neureo.core.errors import NeureoError
    from neureo.core.plugins import allowing_code
    from neureo.core.resources import limited_to
    from neureo.data.reader import assume_encoding

    if model is None and links is None:
        raise NeureoError("Nothing tells the order. Name a MODEL, or give --links.")
    source = InputSpec(input_path, input_format, tokenized or links is not None, tags)
    check_input(source)
    with allowing_code(allow_code):
        loaded = load_preorderer(model, device)
    with limited_to(threads=threads), assume_encoding(encoding):
        if links is None:
            batches = model_orders(loaded, source, spans, {"method": method} if method else {})
        else:
            batches = aligned_orders(loaded, source, spans, links)
        for batch in batches:
            lines = (f"{sentence.formatted(order, output_format)}\n" for sentence, order in batch)
            print("".join(lines), end="", flush=True)
