"""`neureo waw`: train and evaluate a Word-after-Word model on its own."""

import json
from pathlib import Path
from typing import Annotated

import typer

from neureo.cli.options import AllowCode, Chunks, Device, Encoding, Json, Memory, Overrides, Tags, Threads
from neureo.core.errors import NeureoError

app = typer.Typer(help="Train and evaluate Word-after-Word models.", no_args_is_help=True, rich_markup_mode=None)

Source = Annotated[Path, typer.Argument(help="Tokenised source text, or CoNLL-U if its name has .conll in it.")]
Links = Annotated[Path, typer.Argument(help="Its word alignment, as in `0-0 1-2`.")]


@app.command("train")
def train(
    source: Source,
    links: Links,
    out: Annotated[Path, typer.Option(help="The model's folder. Checkpoints go to OUT.work beside it.")],
    overrides: Overrides = None,
    config: Annotated[Path | None, typer.Option(help="A YAML file of WaW settings.")] = None,
    target: Annotated[Path | None, typer.Option(help="The tokenised target text, which `joint` needs.")] = None,
    tags: Tags = None,
    chunks: Chunks = None,
    dev_source: Annotated[Path | None, typer.Option(help="Dev text. Without it, some of SOURCE is held out.")] = None,
    dev_links: Annotated[Path | None, typer.Option(help="The dev text's word alignment.")] = None,
    dev_target: Annotated[Path | None, typer.Option(help="The dev text's target side.")] = None,
    dev_tags: Annotated[Path | None, typer.Option(help="The dev text's tags.")] = None,
    dev_chunks: Annotated[Path | None, typer.Option(help="The dev text's chunk labels.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The random seed.")] = 1,
    device: Device = None,
    memory: Memory = None,
    threads: Threads = None,
    encoding: Encoding = None,
) -> None:
    """Train a WaW model from word-aligned source text. Run it again to resume a killed job."""
    from neureo.core.folders import require_replaceable
    from neureo.core.resources import limited_to
    from neureo.data.config import merged, parse_overrides, read_yaml, validated
    from neureo.data.reader import assume_encoding
    from neureo.waw.settings import WawSettings
    from neureo.waw.training.examples import TextFiles

    require_replaceable(out)
    if (dev_source is None) != (dev_links is None) or (dev_source is None and (dev_target or dev_tags or dev_chunks)):
        raise NeureoError("A dev set needs both --dev-source and --dev-links.")
    with assume_encoding(encoding):
        values, lines = read_yaml(config) if config else ({}, {})
        settings = validated(WawSettings, merged(values, parse_overrides(overrides or [])), config, lines)
        if settings.folder is not None:
            raise NeureoError("`folder` names a model that is trained already. Remove the setting.")
        if settings.reads_target and (target is None or (dev_source and dev_target is None)):
            raise NeureoError("This model also learns from the target text. Give --target, and any --dev-target.")

    from neureo.search.hardware import choose_device
    from neureo.waw.training.job import train_into
    from neureo.waw.training.launch import on_device

    choose_device(device, uses_torch=False)  # refuses one that cannot be used
    settings = on_device(settings, device)
    dev = TextFiles(dev_source, dev_links, dev_target, dev_tags, dev_chunks) if dev_source and dev_links else None
    with limited_to(memory, threads):
        train_into(out, TextFiles(source, links, target, tags, chunks), dev, settings, seed, encoding)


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
    allow_code: AllowCode = False,
    encoding: Encoding = None,
) -> None:
    """Measure how well a model classifies and ranks the jumps of the reference order, in percent."""
    from neureo.core.plugins import allowing_code
    from neureo.data.reader import assume_encoding
    from neureo.waw.evaluation import evaluate_waw
    from neureo.waw.loading import load_waw
    from neureo.waw.training.examples import Examples

    with assume_encoding(encoding):
        examples = Examples.read(source, links, tags=tags, chunks=chunks)
    corpus = examples.sentences, examples.links
    with allowing_code(allow_code):
        waw = load_waw(model, device)
    figures = evaluate_waw(waw, *corpus, distortion_limit)
    if as_json:
        print(json.dumps(figures))
        return
    baseline = evaluate_waw(None, *corpus, distortion_limit)
    print(f"{'':18}{'WaW':>6}{'distortion':>12}")
    for name in figures:
        ours, theirs = ("-" if value is None else f"{value:.1f}" for value in (figures[name], baseline[name]))
        print(f"{name:18}{ours:>6}{theirs:>12}")
