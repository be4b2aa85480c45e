"""`neureo score`, and the flags that it shares with `neureo analyze`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from neureo.cli.options import Encoding, Json, Tags

Source = Annotated[Path | None, typer.Option(help="The tokenised source, as text or CoNLL-U.")]
Links = Annotated[
    list[Path] | None,
    typer.Option(help="The word alignment of the source with a reference, for KRS. Repeat it for each."),
]
Language = Annotated[
    str | None,
    typer.Option(help="The references' language, for METEOR's stems. By default their file ending, or else English."),
]
Tokenization = Annotated[
    bool | None,
    typer.Option(
        "--tokenized/--raw",
        help="Split on white space only, or use sacreBLEU's tokeniser. By default, the references decide.",
        show_default=False,
    ),
]
Lowercase = Annotated[bool, typer.Option("--lowercase", help="Ignore case in BLEU and chrF, as METEOR always does.")]
Verbatim = Annotated[
    bool, typer.Option("--verbatim", help="Compose no accents and undo no escapes, as sacreBLEU does not.")
]


def score(
    output: Annotated[Path, typer.Argument(help="Text, or JSON Lines from `translate`; - for standard input.")],
    references: Annotated[list[Path], typer.Argument(metavar="REFERENCE...", help="One file for each reference.")],
    source: Source = None,
    tags: Tags = None,
    links: Links = None,
    output_links: Annotated[Path | None, typer.Option(help="The word alignment of a text output, for KRS.")] = None,
    language: Language = None,
    tokenized: Tokenization = None,
    lowercase: Lowercase = False,
    verbatim: Verbatim = False,
    as_json: Json = False,
    encoding: Encoding = None,
) -> None:
    """Score a translation: BLEU, chrF and METEOR; with the source and word alignments, KRS and KRS-V too."""
    from neureo.core.errors import NeureoError
    from neureo.data.reader import assume_encoding
    from neureo.evaluation.comparison import scores_of
    from neureo.evaluation.files import matched, read_benchmark, read_output, say_edits
    from neureo.experiment.report.formats import print_table
    from neureo.experiment.report.tables import scores_table

    with assume_encoding(encoding):
        benchmark = read_benchmark(references, source, tags, links or (), language, tokenized, lowercase, verbatim)
        translations = read_output(output, output_links, benchmark.source, verbatim)
    translations = matched(translations, output, references[0], len(benchmark))
    if links and translations.links is None and translations.orders is None:
        raise NeureoError(
            "KRS needs the output's word alignment too. Give --output-links, or the output as JSON Lines."
        )
    if output_links and not links:
        raise NeureoError("KRS needs the references' word alignment too. Give it with --links.")
    say_edits(benchmark, [translations])
    measures = benchmark.measure(translations)
    scores, signatures = scores_of(measures), {metric: own.signature for metric, own in measures.items()}
    if as_json:
        print(json.dumps({**scores, "signatures": signatures}))
    else:
        print_table(scores_table(scores, signatures))
