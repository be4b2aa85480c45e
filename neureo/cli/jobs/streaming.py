"""Translates a file or a pipe batch by batch, on every process that `torchrun` started."""

import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Literal, NamedTuple

from neureo.cli.jobs.inputs import InputSpec, RawInput, check_input, parse_input, read_raw_batches
from neureo.core.console import progress, status
from neureo.core.errors import InputError, NeureoError
from neureo.core.sharding import from_first_rank, rank, sharded, world_size
from neureo.text.sentence import Sentence
from neureo.translator.batching import BatchTranslator
from neureo.translator.translator import Translator
from neureo.translator.writer import Answer, format_jsonl, format_nbest

OnFault = Callable[[InputError], None]


class OutputSpec(NamedTuple):
    """What is written for each input."""

    format: Literal["text", "jsonl", "nbest"] = "text"
    nbest: int = 1
    distinct: bool = False


class _Record(NamedTuple):
    text: str
    recalled: bool


def translate_stream(
    translator: Translator, source: InputSpec, output: OutputSpec, on_fault: OnFault | None = None
) -> Iterator[list[str]]:
    """Yield batches of output records, one for each input and in its order. Only rank 0 gets any.

    With `on_fault`, the error of a bad input goes to it, and the input is answered as an empty one.
    """
    check_input(source)
    if source.format in ("plf", "lattice"):
        if translator.frontend.reader.constrains:
            raise NeureoError("--xml-input and --glossary go with sentences, not with lattices. Leave them out.")
        translator.features = translator.features.with_lattice()

    def record(raw: RawInput, answers: list[Answer]) -> _Record:
        if output.format == "nbest":
            text = format_nbest(raw.number, answers, translator.features)
        else:
            text = format_jsonl(*answers[0]) if output.format == "jsonl" else answers[0].text
        return _Record(text, answers[0].recalled)

    def refusal(raw: RawInput, error: NeureoError) -> InputError:
        return InputError(source.path, raw.line, f"input {raw.number + 1} cannot be translated", str(error).rstrip("."))

    read, keep_going = partial(parse_input, source, translator.frontend.reader), on_fault is not None
    job = BatchTranslator(
        translator, read, record, source.tokenized, output.nbest, output.distinct, refusal if keep_going else None
    )
    size = job.batch_size * world_size()
    count = recalled = 0
    # On a terminal the translations are the progress, and a bar would run through them.
    quiet = rank() > 0 or sys.stdout.isatty()
    with job, nullcontext(lambda _: None) if quiet else progress("translating", unit="sentence") as advance:
        for batch in from_first_rank(lambda: read_raw_batches(source, size, keep_going)):
            records, fault = [], None
            for raw, result in zip(batch, sharded(job.translate, batch), strict=True):
                if not isinstance(result, NeureoError):
                    records.append(result)
                elif on_fault is None or not isinstance(result, InputError):
                    fault = result
                    break
                elif rank() == 0:
                    on_fault(result)
                    records.append(record(raw, translator.answers([Sentence([])], source.tokenized)[0]))
            if records and rank() == 0:
                recalled += sum(each.recalled for each in records)
                yield [each.text for each in records]
            if fault is not None:
                raise fault
            count += len(batch)
            advance(len(batch))
    if recalled:
        status(f"{recalled:,} of {count:,} lines were recalled from the translation memory, and not searched.")
