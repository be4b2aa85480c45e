"""`neureo align` word-aligns parallel text."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from neureo.cli.options import Device, Encoding, Memory, Overrides, Threads


def align(
    source: Annotated[Path, typer.Argument(help="Tokenised source text, or alone, lines of `source ||| target`.")],
    target: Annotated[str | None, typer.Argument(help="Tokenised target text, line by line with the source.")] = None,
    overrides: Overrides = None,
    symmetrization: Annotated[
        Literal["grow-diag-final-and", "intersection", "union", "forward", "reverse"] | None,
        typer.Option(help="How the two directions are symmetrised.  [default: grow-diag-final-and]"),
    ] = None,
    save: Annotated[Path | None, typer.Option(help="Keep the trained aligner in this file.")] = None,
    model: Annotated[Path | None, typer.Option(help="Align with this saved aligner instead of training one.")] = None,
    gold: Annotated[Path | None, typer.Option(help="A gold alignment of the first pairs: report the AER.")] = None,
    work: Annotated[Path | None, typer.Option(help="Work in this folder, so that a stopped run resumes.")] = None,
    device: Device = None,
    threads: Threads = None,
    memory: Memory = None,
    encoding: Encoding = None,
) -> None:
    """Align the words of sentence pairs, and print the alignment as `0-0 1-2` (source-target, from 0).

    With `encoder=NAME`, a multilingual Hugging Face encoder is joined with the HMM.
    """
    from neureo.cli.jobs.aligning import AlignJob, run_align
    from neureo.core.resources import limited_to
    from neureo.data.config import parse_overrides

    overrides = overrides or []
    if target is not None and re.match(r"[\w.]+=", target) and not Path(target).exists():
        overrides = [target, *overrides]
        target = None
    values = parse_overrides(overrides) | ({"symmetrization": symmetrization} if symmetrization else {})
    target_path = None if target is None else Path(target)
    with limited_to(memory, threads):
        run_align(AlignJob(source, target_path, values, save, model, gold, work, device, encoding))
