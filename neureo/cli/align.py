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
    from sys import intern

    from neureo.align.aligner import Aligner, train_aligner
    from neureo.align.error_rate import alignment_error, read_gold
    from neureo.align.links import format_links
    from neureo.align.settings import AlignSettings
    from neureo.configfile import parse_overrides, validated
    from neureo.console import status
    from neureo.errors import NeureoError
    from neureo.text.corpus import read_corpus
    from neureo.text.reader import assume_encoding
    from neureo.text.settings import CorpusSettings

    values = parse_overrides(overrides or []) | ({"symmetrization": symmetrization} if symmetrization else {})
    settings = validated(AlignSettings, values)
    if model and (save or set(values) - {"symmetrization"}):
        raise NeureoError("With --model nothing is trained. Leave out --save and the training settings.")
    if save and save.is_dir():
        raise NeureoError(f"{save} is a folder. Give --save the name of a file.")
    with assume_encoding(encoding):
        lines = read_corpus(CorpusSettings(source=source, target=target))
        source_words, target_words = ([list(map(intern, line.split())) for line in side] for side in lines)
        human_links = read_gold(gold, source_words, target_words, source) if gold else None
    if model:
        aligner = Aligner.load(model)
        links = replace(aligner, settings=aligner.settings.model_copy(update=values)).align(source_words, target_words)
    else:
        aligner, links = train_aligner(source_words, target_words, settings)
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
