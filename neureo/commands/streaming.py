"""Translate a file or a pipe batch by batch, on every process that `torchrun` started."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Literal, NamedTuple

from neureo.commands.inputs import InputSpec, check_input, read_batches
from neureo.commands.outputs import format_jsonl, format_nbest
from neureo.console import progress
from neureo.lattice.graph import Lattice
from neureo.model.translator import Translator
from neureo.search.results import NBest
from neureo.sharding import from_first_rank, rank, sharded
from neureo.text.sentence import Sentence


class OutputSpec(NamedTuple):
    format: Literal["text", "jsonl", "nbest"] = "text"
    nbest: int = 1
    distinct: bool = False


def translate_stream(translator: Translator, source: InputSpec, output: OutputSpec) -> Iterator[list[str]]:
    """Batches of records, one for each input and in its order. Only rank 0 gets any."""
    check_input(source)
    if source.format in ("plf", "lattice"):
        translator.features = translator.features.with_lattice()

    def record(number: int, entries: NBest) -> str:
        texts = [translator.finish(words, source.tokenized) for words in entries.words]
        if output.format == "nbest":
            return format_nbest(number, entries, texts)
        return format_jsonl(texts[0], entries.translation()) if output.format == "jsonl" else texts[0]

    def translate(share: Sequence[tuple[int, Sentence | Lattice]]) -> list[str]:
        inputs = translator.prepare([item for _, item in share])
        results = translator.decode(inputs, output.nbest, distinct=output.distinct)
        return [record(number, entries) for (number, _), entries in zip(share, results, strict=True)]

    count = 0
    # On a terminal the translations are the progress, and a bar would run through them.
    quiet = rank() > 0 or sys.stdout.isatty()
    with nullcontext(lambda _: None) if quiet else progress("translating", unit="sentence") as advance:
        for batch in from_first_rank(lambda: read_batches(source, translator.frontend)):
            records = sharded(translate, list(enumerate(batch, count)))
            count += len(batch)
            advance(len(batch))
            if rank() == 0:
                yield records
