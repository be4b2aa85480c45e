"""`neureo annotate` tags and parses text."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli.options import Encoding, Input, Tokenized


def annotate(
    model: Annotated[Path, typer.Argument(help="A UDPipe 1 model file.")],
    input_path: Input = None,
    tokenized: Tokenized = False,
    output_format: Annotated[
        Literal["conllu", "tags", "words"],
        typer.Option(help="`tags` (universal) and `words` print one line for each input line, and do not parse."),
    ] = "conllu",
    encoding: Encoding = None,
) -> None:
    """Tag and parse one sentence per line with UDPipe (the `udpipe` extra)."""
    from neureo.cli.jobs.udpipe import UdpipeParser
    from neureo.core.console import tracked
    from neureo.core.errors import MAX_SENTENCE_TOKENS, InputError
    from neureo.data.conllu import format_conllu
    from neureo.data.reader import assume_encoding, read_lines
    from neureo.text.escapes import split_tokens

    annotator = UdpipeParser(model)
    with assume_encoding(encoding):
        for number, line in enumerate(tracked(read_lines(input_path), "Annotating", unit="line"), 1):
            words = split_tokens(line)
            if not tokenized and len(words) <= MAX_SENTENCE_TOKENS:
                words = annotator.tokenize(line)
            if len(words) > MAX_SENTENCE_TOKENS:
                cause = f"has more than the limit of {MAX_SENTENCE_TOKENS} tokens"
                raise InputError(input_path, number, cause, "Give one sentence per line")
            if output_format == "conllu":
                print(format_conllu(annotator.annotate(words)), flush=True)
            else:
                labels = annotator.annotate(words, parse=False).tags if output_format == "tags" else words
                print(*labels or [], flush=True)
