"""Builds lattices for a command's input, with what a model can add: rules, tags, WaW scores and its tokenising."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from neureo.cli.jobs.inputs import InputSpec, check_input, read_batches
from neureo.cli.jobs.preordering import load_preorderer
from neureo.core.arrays import Ragged
from neureo.core.console import notice, tracked
from neureo.core.errors import NeureoError
from neureo.data.alignments import read_alignments
from neureo.data.config import merged, validated
from neureo.data.tokenized import read_sentences
from neureo.lattice.builder import LatticeBuilder, learn_builder, oracle_lattices
from neureo.lattice.fst import FstWriter
from neureo.lattice.graph import Lattice
from neureo.lattice.jsonl import format_lattice
from neureo.lattice.pos_rules import HEADER, read_rules
from neureo.lattice.settings import LatticeSettings
from neureo.lattice.statistics import lattice_statistics
from neureo.moses.plf import format_plf
from neureo.search.settings import SearchSettings
from neureo.text.sentence import Sentence
from neureo.translator.frontend import Frontend
from neureo.translator.model import Model
from neureo.translator.sentence import with_literals
from neureo.translator.settings import ModelSpec
from neureo.translator.source import SourceReader

MAX_PATHS = 100_000


class LatticeJob(NamedTuple):
    settings: Mapping[str, Any]  # laid over the model's own, if it was trained with the same method
    source: InputSpec
    model: Path | None = None
    chunks: Path | None = None
    links: Path | None = None
    device: str | None = None
    symbols: Path | None = None  # where the symbol table of the format `fst` goes


def lattice_records(job: LatticeJob, output_format: str) -> Iterator[str]:
    """Yield a record for each sentence, as soon as it is read. `rules` and `statistics` are about the whole input."""
    check_input(job.source)
    if job.symbols is not None and output_format != "fst":
        raise NeureoError("--symbols goes with --output-format fst. Add that, or leave it out.")
    # The model's own rewriting, preordering and search play no part.
    model = replace(load_preorderer(job.model, job.device), spec=ModelSpec())
    settings = _settings(job.settings, model, output_format)
    sentences, links = _read(job, model, _has_rules(settings, model)), None
    if job.links is not None:
        corpus = list(sentences)
        sentences, links = iter(corpus), read_alignments(job.links, corpus, source_path=job.source.path)
    builder = _builder(settings, model) if links is None else _builder(settings, model, (corpus, links))
    frontend = Frontend(replace(model, lattice_builder=builder, tagger=None), SearchSettings())
    lattices = (frontend.prepare([sentence])[0].lattice for sentence in tracked(sentences, "lattices", unit="sentence"))
    if output_format == "rules":
        yield from (HEADER, *map(str, builder.rules))
    elif output_format == "statistics":
        built = list(lattices)
        yield json.dumps(lattice_statistics(builder, [each.sentence or Sentence([]) for each in built], links, built))
    else:
        fst = FstWriter()
        write = {"plf": format_plf, "lattice": format_lattice, "fst": fst.format, "paths": _format_paths}[output_format]
        yield from map(write, lattices if links is None else oracle_lattices(builder, corpus, links))
        if job.symbols is not None:
            fst.save_symbols(job.symbols)


def _settings(overrides: Mapping[str, Any], model: Model, output_format: str) -> LatticeSettings:
    own = model.lattice_builder
    base = own.settings.model_dump() if own is not None and own.settings.method == overrides["method"] else {}
    settings = validated(LatticeSettings, merged(base, overrides))
    if run_only := {"training", "input"} & overrides.keys():
        raise NeureoError(f"`{min(run_only)}` is a setting for `neureo run`. For the oracle's order, give --links.")
    if output_format == "rules" and settings.method != "pos-rules":
        raise NeureoError(f"`{settings.method}` has no rules. Use the method pos-rules, or another output format.")
    return settings


def _has_rules(settings: LatticeSettings, model: Model) -> bool:
    """Say whether the lattices take their rules from the model."""
    own = model.lattice_builder
    return own is not None and own.settings.method == settings.method == "pos-rules" and settings.rules.file is None


def _read(job: LatticeJob, model: Model, needs_own_tags: bool) -> Iterator[Sentence]:
    source, frontend = job.source, Frontend(model, SearchSettings(), SourceReader(model).for_tokens())
    if (job.chunks or job.links) and not source.tokenized and source.format == "text":
        raise NeureoError("--chunks and --links count the tokens of tokenised text. Add --tokenized.")
    if job.chunks is None:
        sources = (each for batch in read_batches(source, frontend) for each in batch)
        sentences = (each for each in sources if isinstance(each, Sentence))
    elif source.format == "text":
        sentences = (
            frontend.reader.annotated(each, True) for each in read_sentences(source.path, source.tags, job.chunks)
        )
    else:
        raise NeureoError("--chunks goes with text. In CoNLL-U, write Chunk=B-NP in the last column.")
    tagger, sentences = model.tagger, (with_literals(each) for each in sentences)
    return (tagger.with_own_tags(each) if tagger and (needs_own_tags or not each.tags) else each for each in sentences)


def _builder(
    settings: LatticeSettings, model: Model, corpus: tuple[list[Sentence], Ragged] | None = None
) -> LatticeBuilder:
    if settings.method == "waw" and corpus is not None:
        raise NeureoError("The method `waw` takes no word alignment. For the reference order, use `neureo preorder`.")
    if settings.needs_waw and model.waw is None:
        raise NeureoError("These lattices need a WaW model. Name a model that has one with --model.")
    if settings.method != "pos-rules":
        return LatticeBuilder(settings)
    if settings.rules.file is not None:
        return LatticeBuilder(settings, read_rules(settings.rules.file))
    if model.lattice_builder is not None and _has_rules(settings, model):
        return LatticeBuilder(settings, model.lattice_builder.rules)
    if corpus is None:
        raise NeureoError(
            "There are no rules. Give a --model trained with pos-rules, rules.file=FILE, or --links to learn them from."
        )
    return learn_builder(settings, *corpus)


def _format_paths(lattice: Lattice) -> str:
    texts = [" ".join([lattice.words[edge] for edge in path]) for path in islice(lattice.paths(), MAX_PATHS + 1)]
    if len(texts) > MAX_PATHS:
        notice(f"Only the first {MAX_PATHS:,} paths of {texts[0][:50]!r} are listed. Lower max_new_nodes to get fewer.")
    return json.dumps(texts[:MAX_PATHS] if lattice.words else [], ensure_ascii=False)
