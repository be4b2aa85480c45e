"""`neureo waw`: train and evaluate a Word-after-Word model on its own."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from neureo.cli.options import Chunks, Device, Encoding, Json, Overrides, Tags
from neureo.errors import NeureoError

if TYPE_CHECKING:
    from neureo.ragged import Ragged
    from neureo.text.sentence import Sentence

app = typer.Typer(help="Train and evaluate Word-after-Word models.", no_args_is_help=True, rich_markup_mode=None)

Source = Annotated[Path, typer.Argument(help="Tokenised source text, or CoNLL-U if its name has .conll in it.")]
Links = Annotated[Path, typer.Argument(help="Its word links, as in `0-0 1-2`.")]


@app.command("train")
def train(
    source: Source,
    links: Links,
    out: Annotated[Path, typer.Option(help="The model's folder. Checkpoints go to OUT.work beside it.")],
    overrides: Overrides = None,
    config: Annotated[Path | None, typer.Option(help="A YAML file of WaW settings.")] = None,
    tags: Tags = None,
    chunks: Chunks = None,
    dev_source: Annotated[Path | None, typer.Option(help="Dev text. Without it, some of SOURCE is held out.")] = None,
    dev_links: Annotated[Path | None, typer.Option(help="The dev text's links.")] = None,
    dev_tags: Annotated[Path | None, typer.Option(help="The dev text's tags.")] = None,
    dev_chunks: Annotated[Path | None, typer.Option(help="The dev text's chunk labels.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The random seed.")] = 1,
    encoding: Encoding = None,
) -> None:
    """Train a WaW model from source text and links. Run it again to resume a killed job."""
    from neureo.configfile import merged, parse_overrides, read_yaml, validated
    from neureo.text.reader import assume_encoding
    from neureo.waw.settings import WawSettings

    if out.exists():
        raise NeureoError(f"{out} exists already. Remove it, or choose another --out.")
    if (dev_source is None) != (dev_links is None) or (dev_source is None and (dev_tags or dev_chunks)):
        raise NeureoError("A dev set needs both --dev-source and --dev-links.")
    with assume_encoding(encoding):
        values, lines = read_yaml(config) if config else ({}, {})
        settings = validated(WawSettings, merged(values, parse_overrides(overrides or [])), config, lines)
        corpus = _read(source, links, tags, chunks)
        dev = _read(dev_source, dev_links, dev_tags, dev_chunks) if dev_source and dev_links else None

    from neureo.waw.standalone import train_into

    train_into(out, corpus, dev, settings, seed)


@app.command("eval")
def evaluate(
    model: Annotated[Path, typer.Argument(help="A WaW model, or a model directory that holds one.")],
    source: Source,
    links: Links,
    tags: Tags = None,
    chunks: Chunks = None,
    distortion_limit: Annotated[int, typer.Option(min=-1, help="Rank the words this near; -1 is no limit.")] = 18,
    as_json: Json = False,
    device: Device = None,
    encoding: Encoding = None,
) -> None:
    """Measure how well a model classifies and ranks the jumps of the reference order, in percent."""
    from neureo.text.reader import assume_encoding
    from neureo.waw.evaluation import evaluate_waw
    from neureo.waw.loading import load_waw

    with assume_encoding(encoding):
        corpus = _read(source, links, tags, chunks)
    figures = evaluate_waw(load_waw(model, device), *corpus, distortion_limit)
    if as_json:
        print(json.dumps(figures))
        return
    baseline = evaluate_waw(None, *corpus, distortion_limit)
    print(f"{'':18}{'WaW':>6}{'distortion':>12}")
    for name in figures:
        ours, theirs = ("-" if value is None else f"{value:.1f}" for value in (figures[name], baseline[name]))
        print(f"{name:18}{ours:>6}{theirs:>12}")


def _read(source: Path, links: Path, tags: Path | None, chunks: Path | None) -> tuple[list["Sentence"], "Ragged"]:
    from neureo.align.links import read_links
    from neureo.metrics.files import read_source
    from neureo.text.tokenized import read_layer

    sentences = read_source(source, tags)
    if chunks is not None:
        layer = read_layer(chunks, "chunk labels", [list(sentence.words) for sentence in sentences], source)
        sentences = [replace(sentence, chunks=labels) for sentence, labels in zip(sentences, layer, strict=True)]
    return sentences, read_links(links, sentences, source_path=source)
