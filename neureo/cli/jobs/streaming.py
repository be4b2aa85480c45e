"""Translate a file or a pipe batch by batch, on every process that `torchrun` started."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Literal, NamedTuple

from neureo.cli.jobs.inputs import InputSpec, OnFault, check_input, read_batches
from neureo.core.console import progress, status
from neureo.core.errors import InputError, NeureoError
from neureo.core.sharding import from_first_rank, rank, sharded
from neureo.lattice.graph import Lattice
from neureo.text.sentence import Sentence
from neureo.translator.translator import Translator
from neureo.translator.writer import Answer, format_jsonl, format_nbest


class OutputSpec(NamedTuple):
    format: Literal["text", "jsonl", "nbest"] = "text"
    nbest: int = 1
    distinct: bool = False


class _Record(NamedTuple):
    text: str
    refusal: str | None = None
    recalled: bool = False


def translate_stream(
    translator: Translator, source: InputSpec, output: OutputSpec, on_fault: OnFault | None = None
) -> Iterator[list[str]]:
    """Batches of records, one for each input and in its order. Only rank 0 gets any.

    With `on_fault`, the error of a bad input goes to it, and the input is answered as an empty one.
    """
    check_input(source)
    if source.format in ("plf", "lattice"):
        if translator.frontend.reader.constrains:
            raise NeureoError("--xml-input and --glossary go with sentences, not with lattices. Leave them out.")
        translator.features = translator.features.with_lattice()

    def record(number: int, answers: list[Answer]) -> str:
        if output.format == "nbest":
            return format_nbest(number, answers, translator.features)
        return format_jsonl(*answers[0]) if output.format == "jsonl" else answers[0].text

    def translate(share: Sequence[tuple[int, Sentence | Lattice]]) -> list[_Record]:
        try:
            results = translator.answers([item for _, item in share], source.tokenized, output.nbest, output.distinct)
        except NeureoError as error:
            if on_fault is None or not any(item.words for _, item in share):
                raise
            if len(share) > 1:  # search refused one of them, as too large
                return [answer for numbered in share for answer in translate([numbered])]
            return [_Record(translate([(share[0][0], Sentence([]))])[0].text, str(error))]
        return [
            _Record(record(number, answers), None, answers[0].recalled)
            for (number, _), answers in zip(share, results, strict=True)
        ]

    count = recalled = 0
    # On a terminal the translations are the progress, and a bar would run through them.
    quiet = rank() > 0 or sys.stdout.isatty()
    with nullcontext(lambda _: None) if quiet else progress("translating", unit="sentence") as advance:
        for batch in from_first_rank(
            lambda: read_batches(source, translator.frontend, on_fault, translator.batch_sentences)
        ):
            records = sharded(translate, list(enumerate(batch, count)))
            if rank() == 0:
                for number, each in enumerate(records, count + 1):
                    if on_fault and each.refusal:
                        on_fault(_refusal(source, number, each.refusal))
                recalled += sum(each.recalled for each in records)
                yield [each.text for each in records]
            count += len(batch)
            advance(len(batch))
    if recalled:
        status(f"{recalled:,} of {count:,} lines were recalled from the translation memory, and not searched.")


def _refusal(source: InputSpec, number: int, message: str) -> InputError:
    line = None if source.format == "conllu" else number
    return InputError(source.path, line, f"input {number} cannot be translated", message.rstrip("."))
