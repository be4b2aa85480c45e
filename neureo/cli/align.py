"""`neureo align`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli.options import Encoding, Overrides


def align(
    source: Annotated[Path, typer.Argument(help="Tokenised source text.")],
    target: Annotated[Path, typer.Argument(help="Tokenised target text, line by line with the source.")],
    overrides: Overrides = None,
    symmetrization: Annotated[
        Literal["grow-diag-final-and", "intersection", "union", "forward", "reverse"] | None,
        typer.Option(help="How the two directions are joined.  [default: grow-diag-final-and]"),
    ] = None,
    save: Annotated[Path | None, typer.Option(help="Keep the trained aligner in this file.")] = None,
    model: Annotated[Path | None, typer.Option(help="Align with this saved aligner instead of training one.")] = None,
    gold: Annotated[Path | None, typer.Option(help="Human links for the first pairs: report the error rate.")] = None,
    encoding: Encoding = None,
) -> None:
    """Link the words of sentence pairs, and print the links as `0-0 1-2` (source-target, from 0)."""
    from dataclasses import replace

    from neureo.align.aligner import Aligner, train_aligner
    from neureo.align.error_rate import alignment_error, read_gold
    from neureo.align.links import format_links
    from neureo.align.settings import AlignSettings
    from neureo.configfile import parse_overrides, validated
    from neureo.console import status
    from neureo.errors import NeureoError
    from neureo.text.reader import assume_encoding
    from neureo.text.tokenized import check_line_counts, read_tokens

    values = parse_overrides(overrides or []) | ({"symmetrization": symmetrization} if symmetrization else {})
    settings = validated(AlignSettings, values)
    if model and (save or set(values) - {"symmetrization"}):
        raise NeureoError("With --model nothing is trained. Leave out --save and the training settings.")
    if save and save.is_dir():
        raise NeureoError(f"{save} is a folder. Give --save the name of a file.")
    with assume_encoding(encoding):
        sides = read_tokens(source), read_tokens(target)
        check_line_counts(source, len(sides[0]), target, len(sides[1]))
        human_links = read_gold(gold, *sides, source) if gold else None
    if model:
        aligner = Aligner.load(model)
        links = replace(aligner, settings=aligner.settings.model_copy(update=values)).align(*sides)
    else:
        aligner, links = train_aligner(*sides, settings)
    if save:
        aligner.save(save)
    if human_links:
        status(
            "AER {aer:.1f}, precision {precision:.1f}, recall {recall:.1f}".format(
                **alignment_error(links, *human_links)
            )
        )
    for row in links.rows():
        print(format_links(row.tolist()))
