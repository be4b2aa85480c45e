"""`neureo analyze`: tables for a paper, from a run or from any systems' outputs."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from neureo.cli.options import Encoding, Json, Tags
from neureo.cli.score import Language, Links, Lowercase, Source, Tokenization, Verbatim
from neureo.core.errors import InputError, NeureoError

if TYPE_CHECKING:
    import numpy as np

    from neureo.evaluation.testset import Benchmark
    from neureo.experiment.report.formats import Table

app = typer.Typer(help="Compare systems, and export tables.", no_args_is_help=True, rich_markup_mode=None)


_CONDITIONS = "verb-before-subject, subject-before-verb, needs-verb-move, length:MIN-MAX, tag:TAG or word:WORD"

Format = Annotated[
    Literal["text", "markdown", "csv", "latex"], typer.Option("--output-format", help="How to write tables.")
]
Outputs = Annotated[
    list[Path],
    typer.Argument(metavar="OUTPUT...", help="Text, or JSON Lines from `translate`. The first is the baseline."),
]
References = Annotated[list[Path], typer.Option("-r", "--reference", help="A reference. Repeat it for several.")]
Subset = Annotated[str | None, typer.Option(help=f"Only sentences that meet a condition: {_CONDITIONS}.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of random choices.")]
TableName = Annotated[
    str | None,
    typer.Option(
        "--table",
        help="seeds, systems, settings, weights, waw, subsets, lengths, jumps, lattices, oracle, dev, grid, "
        "intervals, significance, signatures or all. By default, the first that has rows.",
    ),
]
Columns = Annotated[
    str | None, typer.Option(help="Only these columns, in this order, joined by commas: bleu,length_ratio,krs_v.")
]
Intervals = Annotated[bool, typer.Option("--intervals", help="Give each score's 95% confidence interval beside it.")]


@app.command()
def table(
    run: Annotated[Path, typer.Argument(help="A run's folder, or its results.json.")],
    name: TableName = None,
    columns: Columns = None,
    intervals: Intervals = False,
    output_format: Format = "text",
) -> None:
    """Print a table of a finished run."""
    from neureo.data.reader import is_standard_input, read_lines
    from neureo.experiment.report.tables import build_tables

    path = run / "results.json" if run.is_dir() else run
    if not (path.exists() or is_standard_input(path)):
        raise InputError(path, None, "no such file", "Name the folder of a finished `neureo run`")
    try:
        tables = build_tables(json.loads("\n".join(read_lines(path))))
    except (KeyError, TypeError, AttributeError, ValueError):
        raise InputError(path, None, "does not hold a run's results", "Name the folder of a `neureo run`") from None
    _show(tables, name, output_format, columns, intervals)


@app.command()
def compare(
    outputs: Outputs,
    references: References,
    source: Source = None,
    tags: Tags = None,
    links: Links = None,
    subset: Annotated[list[str] | None, typer.Option(help=f"Also score a subset: {_CONDITIONS}.")] = None,
    language: Language = None,
    tokenized: Tokenization = None,
    lowercase: Lowercase = False,
    verbatim: Verbatim = False,
    seed: Seed = 1,
    name: TableName = None,
    columns: Columns = None,
    intervals: Intervals = False,
    output_format: Format = "text",
    as_json: Json = False,
    encoding: Encoding = None,
) -> None:
    """Score outputs against a baseline, with significance, subsets, lengths, jumps and the oracle combination."""
    from neureo.data.reader import assume_encoding
    from neureo.evaluation.comparison import compare_systems
    from neureo.evaluation.files import read_benchmark, read_outputs, say_edits
    from neureo.experiment.report.tables import build_tables

    with assume_encoding(encoding):
        benchmark = read_benchmark(references, source, tags, links or (), language, tokenized, lowercase, verbatim)
        systems = read_outputs(outputs, benchmark)
    say_edits(benchmark, systems.values())
    results = compare_systems(benchmark, systems, next(iter(systems)), subset or (), seed)
    if as_json:
        _print_json(results)
    else:
        _show(build_tables(results), name, output_format, columns, intervals)


@app.command()
def examples(
    outputs: Outputs,
    references: References,
    source: Source = None,
    tags: Tags = None,
    links: Links = None,
    subset: Subset = None,
    count: Annotated[int, typer.Option(min=1, help="How many sentences.")] = 10,
    output_format: Format = "text",
    encoding: Encoding = None,
) -> None:
    """Print the sentences on which the outputs differ most."""
    from neureo.data.reader import assume_encoding
    from neureo.evaluation.files import read_benchmark, read_outputs
    from neureo.experiment.report.tables import examples_table

    with assume_encoding(encoding):
        benchmark = read_benchmark(references, source, tags, links or ())
        systems = read_outputs(outputs, benchmark)
    _show({"examples": examples_table(benchmark, systems, _eligible(benchmark, subset), count)}, None, output_format)


@app.command()
def sheet(
    outputs: Outputs,
    references: References,
    source: Source = None,
    tags: Tags = None,
    links: Links = None,
    subset: Subset = None,
    count: Annotated[int, typer.Option(min=1, help="How many sentences.")] = 280,
    seed: Seed = 1,
    encoding: Encoding = None,
) -> None:
    """Write a blind CSV sheet on which people label how each main subject and verb were translated."""
    from neureo.core.console import status
    from neureo.data.reader import assume_encoding
    from neureo.evaluation.files import read_benchmark, read_outputs
    from neureo.evaluation.labels import LABELS, SHEET_COLUMNS, sheet_rows
    from neureo.experiment.report.formats import Table, to_csv

    with assume_encoding(encoding):
        benchmark = read_benchmark(references, source, tags, links or ())
        systems = read_outputs(outputs, benchmark)
    rows = sheet_rows(benchmark, systems, _eligible(benchmark, subset), count, seed)
    # Without the byte-order mark, Excel does not read the file as UTF-8.
    print("\ufeff" + to_csv(Table("Sheet", SHEET_COLUMNS, rows)), end="")
    status("Labels: " + "; ".join(f"{label} {meaning}" for label, meaning in LABELS.items()) + ".")


@app.command()
def labels(
    outputs: Outputs,
    sheets: Annotated[list[Path], typer.Option("--sheet", help="A filled sheet. Repeat it for each person.")],
    output_format: Format = "text",
    as_json: Json = False,
    encoding: Encoding = None,
) -> None:
    """Sum up filled sheets: each system's labels, McNemar's test and Cohen's kappa."""
    from neureo.data.reader import assume_encoding
    from neureo.evaluation.files import read_outputs
    from neureo.evaluation.labels import analyze_labels, read_sheet
    from neureo.experiment.report.tables import label_tables

    with assume_encoding(encoding):
        systems = read_outputs(outputs)
        filled = {str(path): read_sheet(path, systems) for path in sheets}
    analysis = analyze_labels(filled, systems, next(iter(systems)))
    if as_json:
        _print_json(analysis)
    else:
        _show(label_tables(analysis), "all", output_format)


@app.command()
def subjects(
    gold: Annotated[Path, typer.Argument(help="Gold trees, as CoNLL-U or CoNLL-X.")],
    parsed: Annotated[Path, typer.Argument(help="A parser's trees of the same tokens.")],
    output_format: Format = "text",
    as_json: Json = False,
    encoding: Encoding = None,
) -> None:
    """Count a parser's label, attachment and span errors on subjects, and those that one constituent repairs."""
    from neureo.data.reader import assume_encoding
    from neureo.evaluation.subjects import subject_errors
    from neureo.experiment.report.tables import subjects_table

    with assume_encoding(encoding):
        errors = subject_errors(gold, parsed)
    if as_json:
        _print_json(errors)
    else:
        _show({"subjects": subjects_table(errors)}, None, output_format)


def _eligible(benchmark: "Benchmark", subset: str | None) -> "np.ndarray":
    import numpy as np

    mask = np.ones(len(benchmark), bool) if subset is None else benchmark.subset(subset)
    if not mask.any():
        raise NeureoError(f"No sentence is in the subset {subset!r}. Choose another.")
    return mask


def _show(
    tables: Mapping[str, "Table"],
    name: str | None,
    output_format: str,
    columns: str | None = None,
    intervals: bool = False,
) -> None:
    from neureo.experiment.report.formats import WRITERS, print_table, with_columns, with_intervals
    from neureo.experiment.report.tables import SCORES, WAW_SCORES

    if name not in (None, "all", *tables):
        raise NeureoError(f"These results have no table {name!r}. They have: {', '.join(tables)}.")
    chosen = list(tables.values()) if name == "all" else [tables[name]] if name else list(tables.values())[:1]
    if columns is not None:
        if name == "all":
            raise NeureoError("--columns chooses from one table. Name it with --table.")
        titles = {key: heading.title for key, heading in (SCORES | WAW_SCORES).items()}
        names = [titles.get(key, key) for key in map(str.strip, columns.split(","))]
        chosen = [with_columns(own, names) for own in chosen]
    if intervals:
        if (widened := list(map(with_intervals, chosen))) == chosen:
            raise NeureoError(
                "This table has no confidence intervals. Test scores have them, unless an earlier release wrote the "
                "results: `neureo analyze compare --intervals` then makes them from the outputs."
            )
        chosen = widened
    for position, own in enumerate(chosen):
        if position:
            print()
        if output_format == "text":
            print_table(own)
        else:
            print(WRITERS[output_format](own), end="")


def _print_json(value: Any) -> None:
    print(json.dumps(value, ensure_ascii=False, indent=2))
