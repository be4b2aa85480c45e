"""`neureo explain` shows how one sentence is translated."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli import options


def explain(
    model: Annotated[Path, typer.Argument(help="A model directory, or a moses.ini.")],
    input_path: options.Input = None,
    input_format: Annotated[Literal["text", "conllu"], typer.Option(help="The input's format.")] = "text",
    tags: options.Tags = None,
    tokenized: options.Tokenized = False,
    sentence: Annotated[int, typer.Option(min=1, help="Which sentence of the input, counting from 1.")] = 1,
    templates: Annotated[int, typer.Option(min=1, help="How many templates to list for each step.")] = 3,
    out: Annotated[Path, typer.Option(help="The page to write.", dir_okay=False)] = Path("explain.html"),
    device: options.Device = None,
    allow_code: options.AllowCode = False,
    encoding: options.Encoding = None,
) -> None:
    """Draw how one sentence is translated, and list its features and the WaW templates that weighed most."""
    from itertools import chain, islice

    from neureo.cli.jobs.inputs import InputSpec, check_input, read_batches
    from neureo.core.console import status
    from neureo.core.errors import InputError
    from neureo.core.plugins import allowing_code
    from neureo.data.reader import assume_encoding
    from neureo.experiment.report.explanation import explain_sentence
    from neureo.experiment.report.formats import print_table
    from neureo.text.sentence import Sentence
    from neureo.translator.translator import load

    source = InputSpec(input_path, input_format, tokenized, tags)
    check_input(source)
    with allowing_code(allow_code):
        translator = load(model, device=device)
    with assume_encoding(encoding):
        chosen = next(islice(chain.from_iterable(read_batches(source, translator.frontend)), sentence - 1, None), None)
    if not isinstance(chosen, Sentence) or not chosen.words:
        cause = f"has no sentence {sentence}" if chosen is None else f"sentence {sentence} is empty"
        raise InputError(input_path, None, cause, "Give a sentence, or choose another with --sentence")
    explanation = explain_sentence(translator, chosen, tokenized, templates)
    explanation.write(out, str(model))
    print(explanation.text, end="\n\n")
    print_table(explanation.steps)
    if explanation.features.rows:
        print()
        print_table(explanation.features)
    status(f"Sentence {sentence} is drawn in {out}.")
