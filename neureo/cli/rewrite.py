"""`neureo rewrite` reorders parsed English by rules."""

from typing import Annotated, Literal

import typer

from neureo.cli.options import Encoding, Input


def rewrite(
    rules: Annotated[str, typer.Option(help="Any of np, pp, the and vp, with commas between them.")] = "np,pp,vp",
    input_path: Input = None,
    output_format: Annotated[
        Literal["text", "positions", "jsonl", "conllu"],
        typer.Option(help="`positions` gives each word's source position, or - for an inserted word; `jsonl` both."),
    ] = "text",
    encoding: Encoding = None,
) -> None:
    """Put parsed English (CoNLL-U) in the word order of Arabic."""
    import json

    from neureo.core.console import tracked
    from neureo.data.conllu import format_conllu, read_conllu
    from neureo.data.reader import assume_encoding
    from neureo.text import rewrite as rewriting

    chosen = rewriting.checked_rules(name.strip().lower() for name in rules.split(","))
    with assume_encoding(encoding):
        for source in tracked(read_conllu(input_path, require_trees=True), "rewriting", unit="sentence"):
            sentence, positions = rewriting.rewrite(source, chosen)
            if output_format == "positions":
                line = " ".join("-" if position is None else str(position) for position in positions)
            elif output_format == "jsonl":
                line = json.dumps({"text": sentence.text, "positions": positions}, ensure_ascii=False)
            else:
                line = format_conllu(sentence) if output_format == "conllu" else sentence.text
            print(line, flush=True)
