"""`neureo translate` translates text or lattices with a model."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from neureo.cli import options


def translate(
    model: Annotated[Path, typer.Argument(help="A model directory, or a moses.ini.")],
    input_path: options.Input = None,
    input_format: Annotated[
        Literal["text", "conllu", "plf", "lattice", "po", "xliff", "html", "markdown", "srt"] | None,
        typer.Option(help="By default a document's name tells. Else text, unless a moses.ini asks for lattices."),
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
    glossary: Annotated[Path | None, typer.Option(help="Terms and the translations to force: TSV, CSV or TBX.")] = None,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Answer a bad line with an empty one, and exit with 1 at the end.")
    ] = False,
    allow_code: options.AllowCode = False,
    encoding: options.Encoding = None,
) -> None:
    """Translate text or lattices, one output line for each input line, or a whole document."""
    from neureo.cli.jobs.documents import translate_file
    from neureo.cli.jobs.inputs import InputSpec, check_input
    from neureo.cli.jobs.streaming import OutputSpec, translate_stream
    from neureo.core.console import notice
    from neureo.core.errors import InputError, NeureoError
    from neureo.data.documents import SUFFIXES, format_of
    from neureo.data.reader import assume_encoding
    from neureo.translator.translator import load

    if (nbest or 1) > 1 and output_format in ("text", "jsonl"):
        raise NeureoError(f"{output_format} holds one translation for each input. Use --output-format nbest.")
    output = OutputSpec(output_format or ("nbest" if nbest else "text"), nbest or 1, distinct)
    document = input_format if input_format in SUFFIXES else None if input_format else format_of(input_path)
    if document and (tags or tokenized or xml_input or output.format != "text"):
        raise NeureoError(
            f"--tags, --tokenized, --xml-input, --nbest and --output-format go with lines, not with {document}. "
            "Leave them out, or give --input-format text."
        )
    line_format: Any = "text" if document else input_format
    source = InputSpec(input_path, line_format or "text", tokenized, tags, plf_weights)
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
    source = source._replace(format=line_format or translator.model.spec.input_format)
    if xml_input and source.format == "conllu":
        raise NeureoError("--xml-input goes with text, not with conllu. Leave it out.")
    faults = 0

    def pass_over(fault: InputError) -> None:
        nonlocal faults
        faults += 1
        notice(f"{fault} {'It stays as it is' if document else 'Its answer is empty'}.")

    with assume_encoding(encoding):
        on_fault = pass_over if keep_going else None
        if document:  # as bytes, so that it keeps its own line ends
            sys.stdout.buffer.write(translate_file(translator, input_path, document, on_fault).encode())
        else:
            for lines in translate_stream(translator, source, output, on_fault):
                print("\n".join(lines), flush=True)
    if faults:
        notice(f"{faults:,} of the inputs could not be translated.")
        raise typer.Exit(1)
