"""Translates a whole document, on every process that `torchrun` started."""

from pathlib import Path
from typing import NamedTuple

from neureo.cli.jobs.streaming import OnFault
from neureo.core.console import progress
from neureo.core.errors import InputError, NeureoError
from neureo.core.sharding import from_first_rank, rank, sharded, world_size
from neureo.data.documents import read_document
from neureo.data.documents.segments import Document, Translated
from neureo.text.sentence import Sentence
from neureo.translator.batching import BatchTranslator, in_batches
from neureo.translator.source import LineError
from neureo.translator.translator import Translator


class _Segment(NamedTuple):
    line: int
    text: str


def translate_file(translator: Translator, path: Path | None, kind: str, on_fault: OnFault | None = None) -> str:
    """Return the translated document, on rank 0, and nothing on the others.

    With `on_fault`, the error of a bad segment goes to it, and the segment stays as it is.
    """
    documents: list[Document] = []  # only rank 0 has it

    def segments() -> list[_Segment]:
        documents.append(document := read_document(path, kind, translator.model.target_text.steps.language))
        return [_Segment(document.line_of(start), text) for text, start in document.starts.items()]

    def read(segment: _Segment) -> Sentence:
        try:
            return translator.frontend.reader.sentence(segment.text, tokenized=False)
        except LineError as error:
            raise InputError(path, segment.line, f"a segment {error.cause}", "Divide it") from None

    def refusal(segment: _Segment, error: NeureoError) -> InputError:
        return InputError(path, segment.line, "a segment cannot be translated", str(error).rstrip("."))

    translations: list[Translated] = []
    job = BatchTranslator(translator, read, lambda _, answers: answers[0], tokenized=False, refusal=refusal)
    with job, progress("translating", unit="segment") as advance:
        for batch in from_first_rank(lambda: in_batches(segments(), sentences=job.batch_size * world_size())):
            for result in sharded(job.translate, batch):
                if isinstance(result, NeureoError):
                    if on_fault is None or not isinstance(result, InputError):
                        raise result
                    if rank() == 0:
                        on_fault(result)
                translations.append(None if isinstance(result, NeureoError) else result)
            advance(len(batch))
    return documents[0].translated(translations) if documents else ""
