"""`neureo translate` translates text or lattices with a model."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from neureo.cli import options


def translate(
    model: Annotated[Path, typer.Argument(help="A model directory, or a moses.ini.")],
    input_path: options.Input = None,
    input_format: Annotated[
        Literal["text", "conllu", "plf", "lattice"] | None,
        typer.Option(help="Text, unless a moses.ini asks for lattices."),
    ] = None,
    tags: options.Tags = None,
    tokenized: options.Tokenized = False,
    engine: Annotated[
        Literal["auto", "batched", "compiled"],
        typer.Option(help="auto is batched on a GPU for a model with neural state, else compiled."),
    ] = "auto",
    device: options.Device = None,
    threads: Annotated[int | None, typer.Option(min=1, help="All cores, if not given.")] = None,
    beam: Annotated[int | None, typer.Option(min=1, help="Wider is slower, and makes fewer search errors.")] = None,
    distortion_limit: Annotated[int | None, typer.Option(min=-1, help="0 is monotone, -1 no limit.")] = None,
    output_format: Annotated[Literal["text", "jsonl", "nbest"] | None, typer.Option(help="Text, if not given.")] = None,
    nbest: Annotated[int | None, typer.Option(min=1, help="Write this many derivations of each input.")] = None,
    distinct: Annotated[bool, typer.Option("--distinct", help="List only the best derivation of each text.")] = False,
    plf_weights: Annotated[
        Literal["auto", "probability", "log"], typer.Option(help="auto reads logs if a weight is negative.")
    ] = "auto",
    xml_input: Annotated[
        Literal["exclusive", "inclusive"] | None,
        typer.Option(help="Read Moses' markup. Its translations replace the model's, or compete with them."),
    ] = None,
    glossary: Annotated[Path | None, typer.Option(help="A TSV file of terms and the translations to force.")] = None,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Answer a bad line with an empty one, and exit with 1 at the end.")
    ] = False,
    allow_code: options.AllowCode = False,
    encoding: options.Encoding = None,
) -> None:
    """Translate text or lattices, one output line for each input line."""
    from neureo.cli.jobs.inputs import InputSpec, check_input
    from neureo.cli.jobs.streaming import OutputSpec, translate_stream
    from neureo.core.console import notice
    from neureo.core.errors import InputError, NeureoError
    from neureo.data.reader import assume_encoding
    from neureo.translator.translator import load

    if (nbest or 1) > 1 and output_format in ("text", "jsonl"):
        raise NeureoError(f"{output_format} holds one translation for each input. Use --output-format nbest.")
    output = OutputSpec(output_format or ("nbest" if nbest else "text"), nbest or 1, distinct)
    source = InputSpec(input_path, input_format or "text", tokenized, tags, plf_weights)
    check_input(source)
    search = {"beam": beam, "distortion_limit": distortion_limit}
    overrides: dict[str, Any] = {name: value for name, value in search.items() if value is not None}
    translator = load(
        model,
        engine=engine,
        device=device,
        threads=threads,
        glossary=glossary,
        xml_input=xml_input,
        allow_code=allow_code,
        **overrides,
    )
    source = source._replace(format=input_format or translator.model.spec.input_format)
    if xml_input and source.format == "conllu":
        raise NeureoError("--xml-input goes with text, not with conllu. Leave it out.")
    faults = 0

    def pass_over(fault: InputError) -> None:
        nonlocal faults
        faults += 1
        notice(f"{fault} Its answer is empty.")

    with assume_encoding(encoding):
        for lines in translate_stream(translator, source, output, pass_over if keep_going else None):
            print("\n".join(lines), flush=True)
    if faults:
        notice(f"{faults:,} of the inputs could not be translated.")
        raise typer.Exit(1)
